"""Choosing what to read next, from the two sides of the lower network's minimum cut.

A route that the lower network lacks leaves the source side, enters the sink side, and is somewhere
at every moment between. So first look for a moment up to which all that follows from the source
side can be read, and down to which all that leads to the sink side. That finds every such route.
If there is no such moment, both sides have got among busy accounts, where routes are many, and a
broad search finds some.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Int32s
from conan_stream.network.reach import BACKWARD, FORWARD
from conan_stream.partial.lower import Lower
from conan_stream.partial.reading import Reader

_EXHAUSTIVE_FACTOR = 2  # walking is cheap, and success may end the reading


class Fresh(NamedTuple):
    slots: Int32s
    is_exhaustive: bool


def read_on(
    reader: Reader, lower: Lower, own: list[Int32s], extent: tuple[int, int], budget: int
) -> Fresh:
    """`own` are the sources' payouts and the sinks' receipts, all within the `extent`."""
    # Smallest first: any moment within the limit will do, and what it reads must then be solved.
    moments = extent[0] - 1, extent[1] + 1
    for divisor in (32, 4, 1):
        moment, slots = _exhaust(reader, lower, moments, _EXHAUSTIVE_FACTOR * budget // divisor)
        moments = moment, moment  # to bisect again would cost more than a better one saves
        if slots is not None:
            return Fresh(slots, True)
    parts = list(own)
    for way in (FORWARD, BACKWARD):
        parts.append(_after_spare_money(reader, lower, own[way], way, budget))
        if lower.flow and len(lower.sides[way].times) <= len(lower.sides[1 - way].times):
            parts.append(_beyond_side(reader, lower, moment, way, budget))
    return Fresh(np.concatenate(parts), False)


def _exhaust(
    reader: Reader, lower: Lower, moments: tuple[int, int], most: int
) -> tuple[int, Int32s | None]:
    """Bisect for a moment at which both sides are small. Give up at one where both are large."""
    (ahead, behind), full = lower.sides, reader.bits(lower.full)
    start, end, ignore_time = reader.scope
    if ignore_time:
        slots = reader.exhaust(ahead, FORWARD, end, full, most)
        return end, reader.exhaust(behind, BACKWARD, start, full, most) if slots is None else slots
    low, high = moments
    while True:
        moment = (low + high) // 2
        early = reader.exhaust(ahead, FORWARD, min(moment, end), full, most)
        if early is None and moment <= low:  # the other side could change nothing
            return moment, None
        late = reader.exhaust(behind, BACKWARD, max(moment + 1, start), full, most)
        if early is not None and late is not None:
            return moment, np.concatenate((early, late))
        low, high = (low, moment - 1) if early is None else (moment + 1, high)
        if (early is None and late is None) or low > high:
            return moment, None


def _after_spare_money(reader: Reader, lower: Lower, own: Int32s, way: int, budget: int) -> Int32s:
    """From each of the group's own payments, in proportion to the room that it has left."""
    room = reader.state.payments["amount"][own] - lower.carried_by(own)
    own, weights = own[room > 0], room[room > 0].astype(float)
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
