"""numpy's times as RFC 3339, which no rule about numbers can take for something else."""

import functools
from datetime import UTC, date, datetime, time, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conan_stream.intake.sources.frames.column import Cells
from conan_stream.intake.sources.frames.numbers import digits
from conan_stream.intake.sources.frames.values import NO_DATES, Use
from conan_stream.jit.arrays import Int64s
from conan_stream.model.batch import Texts
from conan_stream.model.time import NANOSECONDS_IN

_DAY = 86_400  # seconds
_FIRST_DAY, _LAST_DAY = (int(np.datetime64(day).astype(int)) for day in (date.min, date.max))
_DATE_WIDTH = 10


def time_cells(values: NDArray[Any], is_utc: bool, use: Use) -> Cells:
    """`values` are datetime64. Unless they are in UTC, they are as a clock in the zone shows."""
    if np.datetime_data(values.dtype)[0] not in NANOSECONDS_IN:
        values = values.astype("M8[s]")
    tick = NANOSECONDS_IN[np.datetime_data(values.dtype)[0]]
    ticks, missing = values.view(np.int64), np.isnat(values)
    seconds = ticks // (10**9 // tick)
    micros, days = (ticks - seconds * (10**9 // tick)) * tick // 1000, seconds // _DAY
    seconds -= days * _DAY
    unfit = missing | (days < _FIRST_DAY) | (days > _LAST_DAY)
    if unfit.any():
        days[unfit], micros[unfit] = days[~unfit].min(initial=_LAST_DAY), 0
    distinct, which = _distinct(days)
    dates = distinct.astype("M8[D]")
    is_zoned = use.kind == "time" and use.zone is not UTC
    zones = [
        "Z" if is_utc else _offset(day, use.zone) if is_zoned else "" for day in dates.tolist()
    ]
    texts = _written(dates, np.array(zones, "S"), which, seconds, micros)
    is_half = use.kind == "other"  # it may be half of the time
    if is_half and np.isin(dates, np.array(NO_DATES, "M8[D]")).all():
        texts = Texts(texts.data, texts.starts + _DATE_WIDTH + 1, texts.ends - is_utc)
    elif is_half or not (is_utc or use.keeps_point):  # this type cannot tell a date from midnight
        at_midnight = (seconds == 0) & (micros == 0)
        texts.ends[at_midnight] = texts.starts[at_midnight] + _DATE_WIDTH
    outside = (unfit & ~missing).nonzero()[0].tolist()
    faults = dict.fromkeys(outside, "is outside the years 1 to 9999")
    return Cells(Cells(texts, {}).without(unfit).texts, faults)


def _distinct(days: Int64s) -> tuple[Int64s, Int64s]:
    if len(days) and days.max() - days.min() < len(days) // 20:
        return np.arange(days.min(), days.max() + 1), days - days.min()
    return np.unique(days, return_inverse=True)


def _offset(day: date, zone: tzinfo) -> str:
    """Empty on a day when the clocks change: its times are then read one by one."""
    first, last = (datetime.combine(day, clock, zone) for clock in (time.min, time.max))
    offset = first.isoformat()[len("2000-01-01T00:00:00") :]
    return offset if first.utcoffset() == last.utcoffset() and len(offset) == 6 else ""


def _written(
    dates: NDArray[Any], zones: NDArray[Any], which: Int64s, seconds: Int64s, micros: Int64s
) -> Texts:
    fraction = 7 if micros.any() else 0
    width = 19 + fraction + zones.itemsize
    layouts = np.zeros((len(dates), width), np.uint8)
    layouts[:, :20] = dates.astype("M8[ms]").astype("S23").view(np.uint8).reshape(-1, 23)[:, :20]
    layouts[:, 19 + fraction :] = zones.view(np.uint8).reshape(-1, zones.itemsize)
    cells = layouts.take(which, axis=0)
    cells[:, 11:19].view(np.uint64)[:, 0] = _clocks().take(seconds)
    if fraction:
        cells[:, 20:26].view("V6")[:] = digits(micros, 6).view("V6")
    starts = np.arange(len(which)) * width
    return Texts(cells.ravel(), starts, starts + (19 + fraction + np.char.str_len(zones))[which])


@functools.cache
def _clocks() -> NDArray[np.uint64]:
    """The eight bytes of each second of the day."""
    second = np.arange(_DAY)
    clocks = np.full((_DAY, 8), ord(":"), np.uint8)
    for at, part in ((0, second // 3600), (3, second // 60 % 60), (6, second % 60)):
        clocks[:, at : at + 2] = digits(part, 2)
    return clocks.view(np.uint64).ravel()
