"""Finding the time, where it may be split over a date, a time of day and a zone."""

import re
from collections.abc import Container
from itertools import islice

from conan_stream.intake.columns.column_names import plain, plays
from conan_stream.intake.columns.values.clocks import MIDNIGHT, NO_DAY
from conan_stream.intake.table import Table

_EVENT = (
    "(post(ing|ed)?|value|val|book(ing|ed)?|trade|settle(ment|d)?|entry|effective|execution|local"
    "|process(ed)?|operation|payment|transfer|transaction|trans|tran|txn|tx|trx|event|block"
    "|created?|creation|completed|started)?"
)
_DATE_NAME = re.compile(f"{_EVENT}(date|dt|day)|datum|buchungs(tag|datum)|fecha")
_CLOCK_NAME = re.compile(f"{_EVENT}(time|tm)|timeofday|hour|(uhr)?zeit|heure|hora")
_TIME_NAME = re.compile(f"(unix|epoch|{_EVENT})(date)?(time|timestamp)(utc|ms)?|dateutc|epoch")
_ZONE_NAME = re.compile("timezone|tz|utcoffset")
_DAY = re.compile(
    r"(?!0+\D)(\d{1,4}[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{1,4}|[A-Za-z]{3,9}\.? \d\d?,? \d{4}"
    rf"|(19|20)\d\d[01]\d[0-3]\d(\.0)?|[34]\d{{4}}(\.0)?)({MIDNIGHT})?"
)
_DIGITS = re.compile(r"\d+(\.0)?")
_NUMBER = re.compile(r"\d{1,6}(\.0)?")
_CLOCK = re.compile(rf"({NO_DAY})?\d\d?:\d\d.*|\d\d?[.h]\d\d(\.\d\d)?|0[.,]\d+|{_NUMBER.pattern}")
_CLOCK_NUMBER = re.compile(r"(([01]?\d|2[0-3])?[0-5]\d([0-5]\d)?|\d)(\.0)?")
_ZONE = re.compile(r"[A-Z]{3,4}|(UTC|GMT)?[-+]\d\d?(:?\d\d)?|[A-Za-z]+/[A-Za-z_/-]+")
_LOCAL_TIME = re.compile(r".{6,}\d:\d\d(\.\d+)?( ?[AP]M)?(?<![-+]\d\d:\d\d)")


def guess_time(table: Table, free: list[int], named: list[int]) -> tuple[list[int], bool]:
    """The columns that make up the time, or else those that each could be it.

    `named` are those whose name says `time` most plainly.
    """
    names = {place: plain(table.columns[place].rpartition(".")[2]) for place in free}
    alike = [place for place in free if plays("time", table.columns[place])]
    days = [p for p in free if _DATE_NAME.fullmatch(names[p]) and _all(table, p, _DAY)]
    clocks = [p for p in free if _CLOCK_NAME.fullmatch(names[p]) and _all(table, p, _CLOCK)]
    dates = [place for place in alike if names[place].endswith("date")]
    usual_clocks = [place for place in clocks if place in alike]
    if len(dates) == len(usual_clocks) == 1:
        return dates + usual_clocks + _zones(table, free), True
    if dates and usual_clocks:
        return alike, False
    calendar = [p for unit in ("year", "month", "day") for p in free if names[p] == unit]
    if len(calendar) == 3 and all(p in clocks and _is_clock(table, p) for p in named):
        return calendar + (named or [p for p in clocks if names[p] != "hour"])[:1], True
    found = named or [p for p in free if _TIME_NAME.fullmatch(names[p])] or days
    if len(found) == 2 and len({re.sub("date|time(stamp)?", "", names[p]) for p in found}) == 1:
        found = [place for place in found if place not in days] or found  # block_date, block_time
    if len(found) != 1:
        return found, False
    [place] = found
    if place in clocks and _is_clock(table, place):
        is_sure = not all(re.fullmatch(r"[1-9][\d.]*|0(\.\d+)?", c) for c in table.sampled(place))
        days = days or [p for p in free if is_sure and _is_day(table, p) and p != place]
        if len(days) > 1:
            return days + found, False
        return (days + found + _zones(table, free) if days else found), True
    clocks = [p for p in clocks if p != place and (_is_clock(table, p) or names[p] == "hour")]
    if place in days and len(clocks) == 1:
        return found + clocks + _zones(table, free), True
    return found, True


def rest_of_time(table: Table, place: int, read: Container[str]) -> tuple[str, str] | None:
    """What a column of times lacks: its "day" or "zone", with the column that seems to hold that.
    A "clock" is a time of day with no such column. Those in `read` have another use."""
    name = table.columns[place]
    others = [p for p, other in enumerate(table.names) if p != place and other not in read]
    if _CLOCK_NAME.fullmatch(plain(name)) and _all(table, place, _NUMBER):
        for day in (table.columns[p] for p in others if _is_day(table, p)):
            return "day", day
        if any(re.match(r"0\d{3}", cell) for cell in table.sampled(place)):
            return "clock", ""
    zones = _zones(table, others)
    return ("zone", table.columns[zones[0]]) if zones and _all(table, place, _LOCAL_TIME) else None


def _all(table: Table, place: int, pattern: re.Pattern[str], stray_one_in: int = 3) -> bool:
    """But for a few strays, such as a row of totals."""
    cells = table.sampled(place)
    strays = (cell for cell in cells if not pattern.fullmatch(cell[:100]))
    return bool(cells) and next(islice(strays, len(cells) // stray_one_in, None), None) is None


def _is_day(table: Table, place: int) -> bool:
    is_named = re.search("date|day|dt$", plain(table.columns[place]))
    return _all(table, place, _DAY) and bool(is_named or not _all(table, place, _DIGITS))


def _is_clock(table: Table, place: int) -> bool:
    """Not the steps of a simulation."""
    if not _all(table, place, _NUMBER):
        return True
    is_long = any(len(cell.removesuffix(".0")) > 2 for cell in table.sampled(place))
    return is_long and _all(table, place, _CLOCK_NUMBER, 20)


def _zones(table: Table, places: list[int]) -> list[int]:
    named = (place for place in places if _ZONE_NAME.fullmatch(plain(table.columns[place])))
    return [place for place in named if _all(table, place, _ZONE)][:1]
