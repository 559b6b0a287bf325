"""Zones that are named after a time, such as PDT or Europe/Paris."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from conan_stream.errors import quoted
from conan_stream.intake.findings import (
    unreadable,
)
from conan_stream.model.time import parse_time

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


def with_offset(time: str, configured: tzinfo, line: int) -> str:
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
