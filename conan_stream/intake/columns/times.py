"""Times as people write them, rewritten as RFC 3339.

A date may have its year last, or be a number: 20220628, or a spreadsheet's count of days. A zone
may be named, as PDT or Europe/Paris is. The time of day may be in a column of its own. What one
cell leaves open, such as the order of day and month, is told from the column as a whole.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
from msgspec.structs import replace

from conan_stream.errors import InputError, quoted
from conan_stream.intake.columns.name_columns import joined
from conan_stream.intake.columns.value_kernels import DECLINED, read_times
from conan_stream.intake.decode import JOINED, time_column
from conan_stream.intake.findings import DOUBT, Blank, Finding, Settings, unreadable
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.table import Chunk
from conan_stream.model.batch import Texts
from conan_stream.model.time import parse_time

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ORDERS = [{"date_order": order} for order in ("ymd", "dmy", "mdy")]
_PART = r"\d\d?|[A-Za-z]{3,9}"
_YEAR_LAST = re.compile(
    rf"({_PART})\.?[-/. ]({_PART})[.,]?[-/. ](\d{{4}}|\d\d)((?:[T, ].*)?)", re.ASCII
)
_NAMES_ZONE = re.compile(r":\d\d.*[A-Za-z]{3}")
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")

_NAMES_BY_OFFSET = {
    "-10:00": "HST",
    "-09:00": "AKST",
    "-08:00": "PST AKDT",
    "-07:00": "PDT MST",
    "-06:00": "MDT",
    "-05:00": "EST CDT",
    "-04:00": "EDT",
    "-03:00": "BRT ART",
    "+00:00": "WET",
    "+01:00": "CET MEZ WEST WAT",
    "+02:00": "CEST MESZ EET SAST CAT",
    "+03:00": "EEST MSK EAT TRT",
    "+05:00": "PKT",
    "+07:00": "WIB ICT",
    "+08:00": "HKT SGT AWST PHT MYT",
    "+09:00": "JST KST",
    "+09:30": "ACST",
    "+10:00": "AEST",
    "+10:30": "ACDT",
    "+11:00": "AEDT",
    "+12:00": "NZST",
    "+13:00": "NZDT",
}
_OFFSETS = {name: offset for offset, names in _NAMES_BY_OFFSET.items() for name in names.split()}
_AMBIGUOUS = {
    "IST": ["Asia/Kolkata", "Europe/Dublin", "Asia/Jerusalem"],
    "CST": ["America/Chicago", "Asia/Shanghai", "America/Havana"],
    "BST": ["Europe/London", "Asia/Dhaka"],
    "AST": ["America/Halifax", "Asia/Riyadh"],
    "GST": ["Asia/Dubai", "Atlantic/South_Georgia"],
}
_NAMED = re.compile(
    r"(?P<local>.*?:\d\d(?:[.,]\d+)?(?:\s*[AaPp][Mm])?)\s*(?P<offset>Z|[-+]\d\d:?\d\d)?\s*[(\[]?"
    r"(?:(?:UTC|GMT)(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?"
    r"|(?P<name>[A-Z]{3,4}|[A-Za-z]+(?:/[A-Za-z_-]+){1,2}))[)\]]?"
)

_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:\.0)?"
    r"(?:(?:[T ]|(?=\d{4}))([0-2]?\d):?([0-5]\d)(?::?([0-5]\d)\.?(\d{3})?)?(?:\.0)?)?"
)
_NUMBER = re.compile(r"[0-9]+([.,][0-9]*)?")
_SERIAL_DAYS = (32_874, 73_051)  # a spreadsheet's numbers for the years 1990 and 2100

MIDNIGHT = r"[T ]0?0:00(?::00(?:\.0+)?)?(?:Z|\+00:?00)?| 12:00(?::00)? AM"
NO_DAY = r"(?:1899-12-3[01]|19[07]0-01-01|0 days)[T ]"  # what programs put before a time of day
_DAY = "year, month and day"
_YEAR = re.compile("[0-9]{4}")
_DATE = re.compile(rf"(.*?)(?:{MIDNIGHT})?", re.DOTALL)
_NO_DAY = re.compile(f"^{NO_DAY}")
_WHOLE = re.compile(r"([0-9]{1,9})(?:\.0)?")
_SHARE_OF_DAY = re.compile(r"0[.,][0-9]{1,20}")
_DOTTED = re.compile(r"([0-9]{1,2})[.h]([0-9]{2})(?:\.([0-9]{2}))?")


def rewrite_dates(
    chunks: list[Chunk], field: str, order: str | None, zone: tzinfo, is_by_program: bool
) -> None:
    """Rewrite dates whose year comes last, so that it comes first, and zones that are named."""
    found, named, size = [], [], sum(len(chunk.lines) for chunk in chunks)
    chunks = [chunk for chunk in chunks if not chunk.rows.typed(field)]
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
        if not is_by_program or 2 * sum(map(len, found)) >= size:
            raise
        order, found = "", [{} for _ in chunks]  # strays among a program's times, to be refused
    for chunk, matches_of, rows in zip(chunks, found, named, strict=True):
        dates = [_year_first(match, order) for match in matches_of.values()]
        texts = chunk.rows.columns[field].patched(list(matches_of), dates)
        rows = [row for row in rows if chunk.rows.verdicts.open[row]]
        dates = [_with_offset(texts.string(row), zone, chunk.lines[row]) for row in rows]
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


def _with_offset(time: str, configured: tzinfo, line: int) -> str:
    """The time with an offset for its zone's name. One that makes no sense is left as it is."""
    if len(time) > 100 or not (match := _NAMED.fullmatch(time)):
        return time
    local, name = match["local"], match["name"]
    if match["offset"] or name in ("UTC", "GMT"):
        return local + (match["offset"] or "Z")
    if not name:
        return f"{local}{match['sign']}{match['hours']:0>2}:{match['minutes'] or '00'}"
    offset = _OFFSETS.get(name)
    with suppress(KeyError, ValueError, OSError, OverflowError):
        wall = datetime(1970, 1, 1) + timedelta(microseconds=parse_time(local))
        zone = ZoneInfo(name) if "/" in name else configured
        # The name tells which of an hour that comes twice is meant, or may be out of season.
        moments = [wall, wall.replace(fold=1), wall + timedelta(182)]
        named = [moment for moment in moments if zone.tzname(moment) == name]
        if named or "/" in name or str(zone) in _AMBIGUOUS.get(name, ()):
            offset = (named or moments)[0].replace(tzinfo=zone).strftime("%z")
    if offset is None and name in _AMBIGUOUS:
        zones = [{"timezone": zone} for zone in _AMBIGUOUS[name]]
        raise unreadable(f"the zone {quoted(name)} is ambiguous;", *zones, row=line)
    return local + offset if offset else time


def rewrite_date_numbers(chunks: list[Chunk], field: str, may_count_days: bool) -> Finding | None:
    """If the column's numbers are dates in disguise, rewrite them and return a note."""
    if not any(_from_compact(cell) or _from_serial(cell) for cell in _numbers(chunks, field, 30)):
        return None
    numbers = _numbers(chunks, field, 1000)
    for rewrite, least_share, what in (
        (_from_compact, 0.6, "20220628 were read as dates"),
        (_from_serial, 0.99, "44740.5 were read as spreadsheet dates"),
    )[: 1 + may_count_days]:
        dated = [rewrite(cell) is not None for cell in numbers]
        if dated and sum(dated) >= least_share * len(dated):
            for chunk in chunks:
                _rewrite_all(chunk, field, rewrite)
            text = f"times such as {what}; to confirm that, or if they are epoch numbers,"
            remedy: list[Settings] = [{"date_order": "ymd"}, {"time_unit": Blank("UNIT")}]
            return Finding(DOUBT, text, remedy, columns=[field])
    return None


def _numbers(chunks: list[Chunk], field: str, about: int) -> list[str]:
    sample = []
    for chunk in chunks:
        texts = chunk.rows.typed(field) or chunk.rows.columns[field]
        step = 1 + len(chunks) * len(chunk.lines) // about
        sample += (texts.take(np.s_[::step]) if step > 1 else texts).strings()
    return [c for c in sample if c.strip("0") and (_NUMBER.fullmatch(c) or _COMPACT.fullmatch(c))]


def _rewrite_all(chunk: Chunk, field: str, rewrite: Callable[[str], str | None]) -> None:
    texts, dates = chunk.rows.columns[field], {}
    for row, cell in enumerate(texts.strings()):
        if date := rewrite(cell):
            dates[row] = date
        elif _NUMBER.fullmatch(cell):
            chunk.rows.verdicts.refuse(
                row, f"time {quoted(cell)} is not a date like the others", field
            )
    chunk.rows.columns[field] = texts.patched(list(dates), list(dates.values()))


def _from_compact(cell: str) -> str | None:
    """The date in a number such as 20220628, with only as much of a time as it has."""
    match = _COMPACT.fullmatch(cell)
    if not match:
        return None
    layout = "{}-{}-{}" + " {}:{}" * bool(match[4]) + ":{}.{}" * bool(match[6])
    return layout.format(*match.groups("00"))


def _from_serial(cell: str) -> str | None:
    days = Decimal(cell.replace(",", ".")) if len(cell) < 40 and _NUMBER.fullmatch(cell) else 0
    if not _SERIAL_DAYS[0] <= days < _SERIAL_DAYS[1]:
        return None
    moment = datetime(1899, 12, 30) + timedelta(milliseconds=round(days * 86_400_000))
    return str(moment if days % 1 else moment.date())


def join_times(chunks: list[Chunk], form: PaymentFormat) -> Finding | None:
    """Give each chunk the column `JOINED`. Returns a note if that took a doubtful guess."""
    date, clock, *rest = parts = form.parts("time")
    if rest and any(map(_YEAR.fullmatch, chunks[0].rows.columns[date].take(np.s_[:9]).strings())):
        for rows, _ in chunks:
            year, month, day = (rows.columns[name] for name in parts[:3])
            rows.columns[_DAY] = joined(joined(year, month, ord("-")), day, ord("-"))
        if len(parts) == 3:
            for rows, _ in chunks:
                rows.columns[JOINED] = rows.columns[_DAY]
            return None
        date, clock = _DAY, parts[3]
        form = replace(form, fields=form.fields | {"time": [date, *parts[3:]]})
    as_written = [time_column(chunk.rows, form) for chunk in chunks]
    note = None
    if any((read_times(texts, 0, True) == DECLINED).any() for texts in as_written):
        clocks = set[str]().union(*(chunk.rows.columns[clock].strings() for chunk in chunks))
        if any(cell[:1].isdigit() for cell in clocks):  # or it is a zone
            as_clock, note = _clock_reader(clocks, clock)
            for chunk in chunks:
                columns = chunk.rows.columns
                dated = {date: _each(columns[date], _date), clock: _each(columns[clock], as_clock)}
                columns[JOINED] = time_column(chunk.rows._replace(columns=columns | dated), form)
    for chunk, texts in zip(chunks, as_written, strict=True):
        chunk.rows.columns.setdefault(JOINED, texts)
    return note


def _each(texts: Texts, rewrite: Callable[[str], str]) -> Texts:
    cells = texts.strings()
    rewritten = {cell: rewrite(cell) for cell in set(cells)}
    return Texts.of(list(map(rewritten.__getitem__, cells)))


def _date(cell: str) -> str:
    day = match[1] if len(cell) < 50 and (match := _DATE.fullmatch(cell)) else cell
    written = _from_compact(day) or _from_serial(day)
    return written[:10] if written and not written[11:19].strip("0:") else day


def _clock_reader(cells: set[str], name: str) -> tuple[Callable[[str], str], Finding | None]:
    """A number has lost its leading zeros, so the longest tells whether 1500 is 00:15:00."""
    numbers = [match[1] for match in map(_WHOLE.fullmatch, cells) if match]
    longest = max(map(len, numbers), default=0)
    width = 9 if longest > 6 else 6 if longest > 4 else 4
    if 0 < longest <= 2 and max(map(int, numbers)) < 24:
        width = 2
    shares = list(filter(_SHARE_OF_DAY.fullmatch, cells))
    are_shares = bool(shares) and len(shares) == len(cells - {"", "0"})
    form = "a share of a day" if are_shares else "HHMMSSmmm"[:width]
    is_doubtful = are_shares or 0 < longest < 4
    note = Finding(DOUBT, f"the numbers in `{name}` were read as a time of day, in the form {form}")
    return partial(_clock, width=width, are_shares=are_shares), note if is_doubtful else None


def _clock(cell: str, width: int, are_shares: bool) -> str:
    if are_shares and cell:
        seconds = min(round(Decimal(cell.replace(",", ".")) * 86_400), 86_399)
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if whole := _WHOLE.fullmatch(cell):
        digits = whole[1].zfill(width).ljust(9, "0")
        return f"{digits[:2]}:{digits[2:4]}" + f":{digits[4:6]}.{digits[6:]}" * (width > 4)
    if dotted := _DOTTED.fullmatch(cell):
        return ":".join(filter(None, dotted.groups()))
    return _NO_DAY.sub("", cell)
