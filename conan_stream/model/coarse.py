"""Times that were written too coarsely to be one moment. Each is held as its earliest reading."""

import functools
from bisect import bisect_left
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.model.time import HOUR, SECOND

DAY, MINUTE, WHOLE_SECOND, REPEATED_HOUR = "day", "minute", "second", "repeated hour"
LONGEST = 25 * HOUR  # a day on which the clocks go back

_QUARTER = HOUR // 4  # every zone's midnight is on one
_YEAR = 365 * 24 * HOUR
FIRST_DATE = _YEAR  # earlier times are a simulation's steps
_CALENDAR = (FIRST_DATE, 230 * _YEAR)


class Coarse(NamedTuple):
    """A payment does not say how its time was written. So if the window holds a bare date, any
    time at midnight is taken for one, and likewise for the other kinds."""

    kinds: frozenset[str] = frozenset()
    zone: tzinfo = UTC
    are_uneven: bool = False  # or else two times that may be swapped are equal

    def latest(self, times: Int64s) -> Int64s:
        """The last moment that each may stand for."""
        widths = np.ones(len(times), np.int64)
        for kind, width in (WHOLE_SECOND, SECOND), (MINUTE, 60 * SECOND):
            if kind in self.kinds:
                widths[times % width == 0] = width
        if DAY in self.kinds:
            dates = are_midnight(times, self.zone)
            days, which = np.unique(times[dates], return_inverse=True)
            widths[dates] = np.array([_length(day, self.zone) for day in days.tolist()])[which]
        if REPEATED_HOUR in self.kinds:
            widths += repeats_after(times, self.zone)
        return times + widths - 1


def are_midnight(times: Int64s, zone: tzinfo) -> Bools:
    found: Bools = (times % _QUARTER == 0) & (times > _CALENDAR[0]) & (times < _CALENDAR[1])
    moments, which = np.unique(times[found], return_inverse=True)
    offsets = np.array([_offset(moment, zone) for moment in moments.tolist()], np.int64)
    found[found] = ((moments + offsets) % (24 * HOUR) == 0)[which]
    return found


def repeats_after(times: Int64s, zone: tzinfo) -> Int64s:
    """How much later the clocks show each time again, or 0."""
    shifts = np.zeros(len(times), np.int64)
    if zone is not UTC and len(times):
        first, last = np.clip([times.min(), times.max() + LONGEST], *_CALENDAR) // _YEAR
        for year in range(first, last + 1):
            for moment, shift in _set_back(zone, year):
                shifts[(moment - shift <= times) & (times < moment)] = shift
    return shifts


@functools.cache
def _set_back(zone: tzinfo, year: int) -> list[tuple[int, int]]:
    """When the clocks go back in these 365 days since 1970, and by how much."""
    found = []
    for day in range(year * _YEAR, (year + 1) * _YEAR, 24 * HOUR):
        before, after = _offset(day, zone), _offset(day + 24 * HOUR, zone)
        if after < before:
            moments = range(day, day + 24 * HOUR + 1, _QUARTER)
            place = bisect_left(moments, -after, key=lambda moment: -_offset(moment, zone))
            found.append((moments[place], before - after))
    return found


def _length(day: int, zone: tzinfo) -> int:
    return 24 * HOUR + _offset(day, zone) - _offset(day + 24 * HOUR, zone)


def _offset(moment: int, zone: tzinfo) -> int:
    offset = datetime.fromtimestamp(moment // SECOND, zone).utcoffset() or timedelta()
    return offset // timedelta(microseconds=1)
