"""Dates as people write them. The order of day and month is told from the column as a whole."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np

from conan_stream.errors import InputError, quoted
from conan_stream.readers.files.table import Chunk
from conan_stream.readers.value_kernels import DECLINED, read_times

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_PART = r"\d\d?|[A-Za-z]{3,9}"
_YEAR_LAST = re.compile(
    rf"({_PART})\.?[-/. ]({_PART})[.,]?[-/. ](\d{{4}}|\d\d)((?:[T, ].*)?)", re.ASCII
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:\.0)?"
    r"(?:(?:[T ]|(?=\d{4}))([0-2]?\d):?([0-5]\d)(?::?([0-5]\d)\.?(\d{3})?)?)?"
)
_NUMBER = re.compile(r"[0-9]+([.,][0-9]*)?")
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")
_SERIAL_DAYS = (32_874, 73_051)  # a spreadsheet's numbers for the years 1990 and 2100


def rewrite_dates(chunks: list[Chunk], field: str, order: str | None) -> None:
    """Rewrite dates whose year comes last, so that it comes first."""
    found = []
    for chunk in chunks:
        texts = chunk.rows.columns[field]
        rows = chunk.rows.verdicts.among(read_times(texts, 0, True) == DECLINED)
        cells = texts.take(np.array(rows, np.int64)).strings()
        for row, cell in zip(rows, cells, strict=True):
            if _ROUNDED.fullmatch(cell):
                chunk.rows.verdicts.refuse(row, f"a spreadsheet has rounded the time to {cell}")
        matches = zip(rows, map(_YEAR_LAST.fullmatch, cells), strict=True)
        found.append({row: match for row, match in matches if match})
    order = order or _order(chunks, found)
    for chunk, matches_of in zip(chunks, found, strict=True):
        dates = [_year_first(match, order) for match in matches_of.values()]
        chunk.rows.columns[field] = chunk.rows.columns[field].patched(list(matches_of), dates)


def _order(chunks: list[Chunk], found: list[dict[int, re.Match[str]]]) -> str:
    orders, doubtful = set(), None
    for chunk, matches in zip(chunks, found, strict=True):
        for row, match in matches.items():
            if re.match(r"\d\d-\d\d-\d\d(?!\d)", match[0]):
                where = f"line {chunk.lines[row]}: the date {quoted(match[0])}"
                raise InputError(
                    f"{where} may begin or end with its year; pass --date-order ymd, dmy or mdy"
                )
            if match[1].isdigit() and match[2].isdigit():
                first, second = int(match[1]), int(match[2])
                if max(first, second) <= 12 and first != second:
                    doubtful = doubtful or f"line {chunk.lines[row]}: the date {quoted(match[0])}"
                elif min(first, second) <= 12 < max(first, second):
                    orders.add("dmy" if first > 12 else "mdy")
    if len(orders) == 2 or (doubtful and not orders):
        fault = "some dates put the day first and some the month"
        if not orders:
            fault = f"{doubtful} can be read two ways, and the other dates do not settle it"
        raise InputError(f"{fault}; pass --date-order dmy or --date-order mdy")
    return orders.pop() if orders else "dmy"


def _year_first(match: re.Match[str], order: str) -> str:
    first, second, year, rest = match.groups()
    if order == "ymd" and len(year) == 2 and first.isdigit():
        first, year = year, first.zfill(2)
    is_day_first = second.isalpha() or (order != "mdy" and first.isdigit())
    day, month = (first, second) if is_day_first else (second, first)
    if month[:3].lower() in _MONTHS:
        month = str(_MONTHS.index(month[:3].lower()) + 1)
    if not (day + month).isdigit():
        return match[0]
    century = "" if len(year) == 4 else "19" if year >= "69" else "20"
    return f"{century}{year}-{month:0>2}-{day:0>2}{rest}".replace("\u202f", " ")


def rewrite_date_numbers(chunks: list[Chunk], field: str) -> str | None:
    """If the column's numbers are dates in disguise, rewrite them and return a note."""
    sample = []
    for chunk in chunks:
        texts = chunk.rows.columns[field]
        sample += texts.take(np.s_[:: 1 + len(chunks) * len(texts.starts) // 1000]).strings()
    numbers = [cell for cell in sample if _NUMBER.fullmatch(cell) or _COMPACT.fullmatch(cell)]
    for rewrite, least_share, what in (
        (_from_compact, 0.6, "20220628 were read as dates"),
        (_from_serial, 0.99, "44740.5 were read as spreadsheet dates"),
    ):
        dated = [rewrite(cell) is not None for cell in numbers if cell.strip("0")]
        if dated and sum(dated) >= least_share * len(dated):
            for chunk in chunks:
                _rewrite_all(chunk, field, rewrite)
            return f"times such as {what}; if they are epoch numbers, pass --time-unit"
    return None


def _rewrite_all(chunk: Chunk, field: str, rewrite: Callable[[str], str | None]) -> None:
    texts, dates = chunk.rows.columns[field], {}
    for row, cell in enumerate(texts.strings()):
        if date := rewrite(cell):
            dates[row] = date
        elif _NUMBER.fullmatch(cell):
            chunk.rows.verdicts.refuse(row, f"time {quoted(cell)} is not a date like the others")
    chunk.rows.columns[field] = texts.patched(list(dates), list(dates.values()))


def _from_compact(cell: str) -> str | None:
    match = _COMPACT.fullmatch(cell)
    return "{}-{}-{} {}:{}:{}.{}".format(*match.groups("00")) if match else None


def _from_serial(cell: str) -> str | None:
    days = Decimal(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else 0
    if not _SERIAL_DAYS[0] <= days < _SERIAL_DAYS[1]:
        return None
    return str(datetime(1899, 12, 30) + timedelta(milliseconds=round(days * 86_400_000)))
