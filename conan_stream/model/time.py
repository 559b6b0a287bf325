"""Times and durations, both held as integer microseconds."""

import math
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from fractions import Fraction
from typing import Literal

from conan_stream.errors import InputError, quoted

EpochUnit = Literal["auto", "d", "h", "m", "s", "ms", "us", "ns"]

SECOND = 1_000_000
HOUR = 3600 * SECOND
EARLIEST = -62_135_596_800 * SECOND  # the start of year 1
LATEST = 253_402_300_800 * SECOND - 1  # the end of year 9999
NANOSECONDS_IN = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
NANOSECONDS_IN |= {"m": 60 * 10**9, "h": 3600 * 10**9, "d": 86_400 * 10**9}

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NUMBER = re.compile(r"[+-]?\d{1,30}(?:\.\d{0,30})?(?:[eE][+-]?\d{1,2})?", re.ASCII)
_DATE_TIME = re.compile(
    r"""(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)
    (?:(?:T|,?\s+)(?P<hour>\d\d?):(?P<minute>\d\d)
       (?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,30}))?)?
       (?:\s*(?P<half>[AP])M)?
       \s*(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?[0-5]\d)?)?)?""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
_DURATION = re.compile(r"(\d{1,12}(?:\.\d{1,6})?)\s*(ms|s|m|h|d|w)", re.ASCII)
_MICROSECONDS_IN = {
    "ms": 1000,
    "s": SECOND,
    "m": 60 * SECOND,
    "h": HOUR,
    "d": 24 * HOUR,
    "w": 168 * HOUR,
}


def parse_time(text: str, unit: EpochUnit = "auto", zone: tzinfo = UTC) -> int:
    """Read RFC 3339, a year-first date or an epoch number. `zone` is for times without one."""
    if _NUMBER.fullmatch(text):
        moment = _from_epoch(Fraction(text), unit)
    elif match := _DATE_TIME.fullmatch(text):
        try:
            moment = _from_calendar(match, zone)
        except (ValueError, OverflowError) as error:
            raise InputError(f"time {quoted(text)} does not exist: {error}") from None
    else:
        raise InputError(f"time {quoted(text)} is neither RFC 3339 nor a Unix epoch number")
    if not EARLIEST <= moment <= LATEST:
        raise InputError(f"time {quoted(text)} is outside the years 1 to 9999")
    return moment


def _from_epoch(number: Fraction, unit: EpochUnit) -> int:
    if unit == "auto":
        # 10^11 seconds is the year 5138, and 10^11 milliseconds is 1973.
        size = abs(number)
        unit = "s" if size < 10**11 else "ms" if size < 10**14 else "us" if size < 10**17 else "ns"
    return math.floor(number * NANOSECONDS_IN[unit] / 1000)


def _from_calendar(match: re.Match[str], zone: tzinfo) -> int:
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    microsecond = int((match["fraction"] or "")[:6].ljust(6, "0"))
    if second == 60:  # a leap second keeps its place in the order
        second, microsecond = 59, SECOND - 1
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("with AM or PM the hour must be in 1..12")
        hour = hour % 12 + (12 if match["half"] in "Pp" else 0)
    if written := match["zone"]:
        zone = UTC
        if written[0] in "+-":
            minutes = int(written[1:3]) * 60 + int(written[3:].lstrip(":") or 0)
            zone = timezone(timedelta(minutes=-minutes if written[0] == "-" else minutes))
    moment = datetime(year, month, day, hour, minute, second, microsecond, zone)
    return (moment - _EPOCH) // _MICROSECOND


def format_time(moment: int) -> str:
    """RFC 3339 in UTC, with a fraction only where there is one."""
    return (_EPOCH + timedelta(0, 0, moment)).isoformat()[:-6] + "Z"


def parse_duration(text: str) -> int:
    """Read `500ms`, `10s` or `1h30m`. The other units are `d` and `w`."""
    parts = _DURATION.findall(text)
    if not parts or _DURATION.sub("", text).strip():
        raise InputError(f"{quoted(text)} is not a duration such as 500ms, 10s, 5m, 12h or 7d")
    duration = int(sum(Fraction(number) * _MICROSECONDS_IN[unit] for number, unit in parts))
    if not 0 < duration <= LATEST:
        raise InputError(f"the duration {quoted(text)} must be above zero and below 8,000 years")
    return duration
