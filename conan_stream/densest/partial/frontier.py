"""Choosing what to read next, from the two sides of the lower network's minimum cut.

A route that the lower network lacks leaves the source side, enters the sink side, and is somewhere
at every moment between. So first look for a moment up to which all that follows from the source
side can be read, and down to which all that leads to the sink side. That finds every such route.
If there is no such moment, both sides have got among busy accounts, where routes are many, and a
broad search finds some.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from conan_stream.densest.network.reach import BACKWARD, FORWARD
from conan_stream.densest.partial.lower import Lower
from conan_stream.densest.partial.reading import Reader
from conan_stream.jit.arrays import Int32s

_EXHAUSTIVE_FACTOR = 2  # walking is cheap, and success may end the reading
# The limit is divided by each of these in turn, so that the smallest reading is tried first: every
# moment finds the same routes, and all that is read must then be solved.
_DIVISORS = (32, 8, 1)


class Fresh(NamedTuple):
    slots: Int32s
    is_exhaustive: bool


def read_on(
    reader: Reader, lower: Lower, own: list[Int32s], extent: tuple[int, int], budget: int
) -> Fresh:
    """`own` are the sources' payouts and the sinks' receipts, all within the `extent`."""
    meeting = _Meeting(reader, lower, extent)
    for divisor in _DIVISORS:
        slots = meeting.exhaust(_EXHAUSTIVE_FACTOR * budget // divisor)
        if slots is not None:
            return Fresh(slots, True)

    def search(way: int) -> list[Int32s]:
        parts = [own[way], _after_spare_money(reader, lower, own[way], way, budget)]
        if lower.flow and len(lower.sides[way].times) <= len(lower.sides[1 - way].times):
            parts.append(_beyond_side(reader, lower, meeting.moment, way, budget))
        return parts

    ahead, behind = reader.both_ways(search, budget)
    return Fresh(np.concatenate(ahead + behind), False)


class _Meeting:
    """The bisection for a moment at which both sides are small. What it has learnt under one
    limit holds under the next, and no walk that came to an end is made again."""

    def __init__(self, reader: Reader, lower: Lower, extent: tuple[int, int]) -> None:
        self._reader, self._sides, self._full = reader, lower.sides, reader.bits(lower.full)
        self._low, self._high = extent[0] - 1, extent[1] + 1
        self.moment = (self._low + self._high) // 2
        self._found: dict[tuple[int, int], Int32s | None] = {}

    def exhaust(self, most: int) -> Int32s | None:
        """All that follows from the source side up to the moment, and that leads to the sink side
        after it. It gives up at a moment where both are more than `most`, or once it has read as
        many in vain."""
        start, end, ignore_time = self._reader.scope
        if ignore_time:
            slots = self._walk(FORWARD, end, most)
            return self._walk(BACKWARD, start - 1, most) if slots is None else slots
        spent = 0
        while True:
            walk = partial(self._walk, moment=self.moment, most=most)
            early, late = self._reader.both_ways(walk, most)
            if early is not None and late is not None:
                return np.concatenate((early, late))
            small = late if early is None else early
            spent += 0 if small is None else len(small)
            if small is None or spent > most or self._low >= self._high:
                return None
            if early is None:
                self._high = max(self._low, self.moment - 1)
            else:
                self._low = self.moment + 1
            self.moment = (self._low + self._high) // 2

    def _walk(self, way: int, moment: int, most: int) -> Int32s | None:
        if self._found.get((way, moment)) is None:
            start, end, _ = self._reader.scope
            until = max(moment + 1, start) if way else min(moment, end)
            slots = self._reader.exhaust(self._sides[way], way, until, self._full, most)
            self._found[way, moment] = slots
        return self._found[way, moment]


def _after_spare_money(reader: Reader, lower: Lower, own: Int32s, way: int, budget: int) -> Int32s:
    """From each of the group's own payments, in proportion to its residual capacity."""
    residuals = reader.state.payments["amount"][own] - lower.carried_by(own)
    own, weights = own[residuals > 0], residuals[residuals > 0].astype(float)
    shares = (weights / max(1.0, weights.sum()) * budget).astype(np.int64)
    seeds, passed = reader.across(own, way), reader.passing(lower.full)
    return reader.breadth_first(seeds, way, passed, shares, lower.sides[1 - way])


def _beyond_side(reader: Reader, lower: Lower, moment: int, way: int, budget: int) -> Int32s:
    """From each account of the smaller side, which is where the flow is stuck."""
    seeds = lower.sides[way]
    if not reader.scope.ignore_time:
        seeds = seeds.only(seeds.times >= moment if way else seeds.times <= moment)
    shares = np.full(len(seeds.times), budget // max(1, len(seeds.times)))
    passed = reader.passing(lower.slots)
    return reader.breadth_first(seeds, way, passed, shares, lower.sides[1 - way])
