"""Dates as people write them. The order of day and month is told from the column as a whole."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np

from conan_stream.errors import InputError, quoted
from conan_stream.payments.files.table import Chunk
from conan_stream.payments.scan import DECLINED, scan_times
from conan_stream.payments.time import SECOND

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_PART = r"\d\d?|[A-Za-z]{3,9}"
_YEAR_LAST = re.compile(
    rf"({_PART})\.?[-/. ]({_PART})[.,]?[-/. ](\d{{4}}|\d\d)((?:[T, ].*)?)", re.ASCII
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:([0-2]\d)([0-5]\d)([0-5]\d))?")
_SERIAL_DAYS = (32_874, 73_051)  # a spreadsheet's numbers for the years 1990 and 2100


def rewrite_dates(chunks: list[Chunk], field: str, order: str | None) -> None:
    """Rewrite dates whose year comes last, so that it comes first."""
    found = []
    for chunk in chunks:
        texts = chunk.rows.columns[field]
        rows = chunk.rows.verdicts.among(scan_times(texts, 0, True) == DECLINED)
        cells = texts.take(np.array(rows, np.int64)).strings()
        matches = zip(rows, map(_YEAR_LAST.fullmatch, cells), strict=True)
        found.append({row: match for row, match in matches if match})
    day_first = (order or _order(chunks, found)) == "dmy"
    for chunk, matches_of in zip(chunks, found, strict=True):
        dates = [_year_first(match, day_first) for match in matches_of.values()]
        chunk.rows.columns[field] = chunk.rows.columns[field].patched(list(matches_of), dates)


def _order(chunks: list[Chunk], found: list[dict[int, re.Match[str]]]) -> str:
    orders, doubtful = set(), None
    for chunk, matches in zip(chunks, found, strict=True):
        for row, match in matches.items():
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


def _year_first(match: re.Match[str], day_first: bool) -> str:
    first, second, year, rest = match.groups()
    is_day_first = second.isalpha() or (day_first and first.isdigit())
    day, month = (first, second) if is_day_first else (second, first)
    if month[:3].lower() in _MONTHS:
        month = str(_MONTHS.index(month[:3].lower()) + 1)
    if not (day + month).isdigit():
        return match[0]
    century = "" if len(year) == 4 else "19" if year >= "69" else "20"
    return f"{century}{year}-{month:0>2}-{day:0>2}{rest}".replace("\u202f", " ")


def rewrite_date_numbers(chunks: list[Chunk], field: str) -> str | None:
    """If every number in the column is a date in disguise, rewrite them and return a note."""
    numbers = []
    for chunk in chunks:
        times = scan_times(chunk.rows.columns[field], 10**3, True)  # each number as it stands
        numbers.append(times[times != DECLINED])
    values = np.concatenate(numbers)
    if len(values) == 0 or values.max() >= 21 * 10**6 * SECOND:
        return None
    low, high = values.min(), values.max()
    if low >= 19 * 10**6 and _rewrite_all(chunks, field, _from_compact):
        return "times such as 20220628 were read as dates; for epoch numbers, pass --time-unit"
    if _SERIAL_DAYS[0] <= low <= high < _SERIAL_DAYS[1] and _rewrite_all(
        chunks, field, _from_serial
    ):
        return "times such as 44740.5 were read as spreadsheet dates; if not, pass --time-unit s"
    return None


def _rewrite_all(chunks: list[Chunk], field: str, rewrite: Callable[[str], str | None]) -> bool:
    columns = []
    for chunk in chunks:
        texts = chunk.rows.columns[field]
        cells = texts.strings()
        rows = [row for row, cell in enumerate(cells) if re.fullmatch(r"[0-9]+(\.[0-9]*)?", cell)]
        dates = [date for row in rows if (date := rewrite(cells[row]))]
        if len(dates) < len(rows):
            return False
        columns.append(texts.patched(rows, dates))
    for chunk, texts in zip(chunks, columns, strict=True):
        chunk.rows.columns[field] = texts
    return True


def _from_compact(cell: str) -> str | None:
    match = _COMPACT.fullmatch(cell)
    return "{}-{}-{} {}:{}:{}".format(*match.groups("00")) if match else None


def _from_serial(cell: str) -> str | None:
    days = Decimal(cell)
    if days >= _SERIAL_DAYS[1]:
        return None
    return str(datetime(1899, 12, 30) + timedelta(milliseconds=round(days * 86_400_000)))
