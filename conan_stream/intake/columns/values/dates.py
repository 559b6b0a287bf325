"""Dates as people write them. The order of day and month is told from the column as a whole."""

import re
from datetime import tzinfo

import numpy as np

from conan_stream.errors import InputError, quoted
from conan_stream.intake.columns.value_kernels import DECLINED, read_times
from conan_stream.intake.columns.values.zones import with_offset
from conan_stream.intake.findings import (
    unreadable,
)
from conan_stream.intake.table import Chunk

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ORDERS = [{"date_order": order} for order in ("ymd", "dmy", "mdy")]
_PART = r"\d\d?|[A-Za-z]{3,9}"
_YEAR_LAST = re.compile(
    rf"({_PART})\.?[-/. ]({_PART})[.,]?[-/. ](\d{{4}}|\d\d)((?:[T, ].*)?)", re.ASCII
)
_NAMES_ZONE = re.compile(r":\d\d.*[A-Za-z]{3}")
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")


def rewrite_dates(
    chunks: list[Chunk], field: str, order: str | None, zone: tzinfo, is_typed: bool
) -> None:
    """Rewrite dates whose year comes last, so that it comes first, and zones that are named."""
    found, named = [], []
    unread = [read_times(chunk.rows.columns[field], 0, True) == DECLINED for chunk in chunks]
    if not any(map(np.count_nonzero, unread)):
        return
    for chunk, declined in zip(chunks, unread, strict=True):
        texts = chunk.rows.columns[field]
        declined[list(chunk.rows.verdicts.refused)] = False  # a skipped row still shows the order
        rows = declined.nonzero()[0].tolist()
        cells = dict(zip(rows, texts.take(declined).strings(), strict=True))
        for row, cell in cells.items():
            if _ROUNDED.fullmatch(cell):
                chunk.rows.verdicts.refuse(
                    row, f"a spreadsheet has rounded the time to {cell}", field
                )
        matches = zip(rows, map(_YEAR_LAST.fullmatch, cells.values()), strict=True)
        found.append({row: match for row, match in matches if match})
        named.append([row for row, cell in cells.items() if _NAMES_ZONE.search(cell)])
    try:
        order = order or _order(chunks, found)
    except InputError:
        if not is_typed or 2 * sum(map(len, found)) >= sum(len(chunk.lines) for chunk in chunks):
            raise
        order, found = "", [{} for _ in chunks]  # strays among a program's times, to be refused
    for chunk, matches_of, rows in zip(chunks, found, named, strict=True):
        dates = [_year_first(match, order) for match in matches_of.values()]
        texts = chunk.rows.columns[field].patched(list(matches_of), dates)
        rows = [row for row in rows if chunk.rows.verdicts.open[row]]
        dates = [with_offset(texts.string(row), zone, chunk.lines[row]) for row in rows]
        chunk.rows.columns[field] = texts.patched(rows, dates)


def _order(chunks: list[Chunk], found: list[dict[int, re.Match[str]]]) -> str:
    orders, doubtful = set(), None
    for chunk, matches in zip(chunks, found, strict=True):
        for row, match in matches.items():
            if re.match(r"\d\d-\d\d-\d\d(?!\d)", match[0]):
                fault = f"the date {quoted(match[0])} may begin or end with its year;"
                raise unreadable(fault, *_ORDERS, row=chunk.lines[row])
            if match[1].isdigit() and match[2].isdigit():
                first, second = int(match[1]), int(match[2])
                if max(first, second) <= 12 and first != second:
                    doubtful = doubtful or (chunk.lines[row], match[0])
                elif min(first, second) <= 12 < max(first, second):
                    orders.add("dmy" if first > 12 else "mdy")
    if len(orders) == 2:
        raise unreadable("some dates put the day first and some the month;", *_ORDERS[1:])
    if doubtful and not orders:
        line, date = doubtful
        fault = (
            f"the date {quoted(date)} can be read two ways, and the other dates do not settle it;"
        )
        raise unreadable(fault, *_ORDERS[1:], row=line)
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
