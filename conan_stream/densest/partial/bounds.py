"""A query's lower and upper network, and reading on until a group's flows in the two meet."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from conan_stream.densest.maxflow.pseudoflow import STOP
from conan_stream.densest.maxflow.settle import STOPPED
from conan_stream.densest.maxflow.solvable import Solvable
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.partial.frontier import read_on
from conan_stream.densest.partial.lower import Lower, routes_among, solve_lower
from conan_stream.densest.partial.reading import NO_SLOTS, OwnPayments, Reader, distinct
from conan_stream.densest.partial.upper import around_terminals, upper_network
from conan_stream.errors import CapacityError
from conan_stream.jit.arrays import Bools, Int32s, Int64s

FIRST_BUDGET = 2000  # payments for each side in a round; fewer cost no less, for the Python
_FIRST_BUDGET_FOR_EACH_OWN = 8  # enough for two levels of the search, below which it finds nothing
_LARGE_BUDGET = 4  # times the first budget, where the first levels have been followed already
_ROWS_FOR_EACH_READ = 3  # in the upper network: the payment, and two with the stand-in
# Payments that carry nothing give the next search more to meet, but past this many they slow each
# solve by more than that saves.
MOST_IDLE = 80_000
# Cuts are prepared at the moments between this many parts of the accounts' own payments. A flow
# needs more of them, since its routes must be nearly the quickest.
_PARTS_FOR_UPPER, _PARTS_FOR_LOWER = 10, 20
_MOST_THINNINGS = 40  # each costs a pass over the network

Ends = tuple[Int64s, Int64s]


class Bounded(NamedTuple):
    flow: int  # that real payments carry
    is_exact: bool


class Bounds:
    """A group is a mask over the query's accounts, of which the first are the sources."""

    _TIGHTENS_MIDWAY = True  # with what a round has read, before the flow is known to be exact

    def __init__(self, reader: Reader, own: OwnPayments, capacity: int, meter: Int64s) -> None:
        """No network gets more payments than `capacity`."""
        self.reader, self.own, self._capacity, self._meter = reader, own, capacity, meter
        self.lower_slots = NO_SLOTS  # enough for every flow that has been found
        self.has_upper = _ROWS_FOR_EACH_READ * own.count <= capacity
        self.is_full = False
        self._upper_slots = NO_SLOTS
        self.upper: Solvable | None = None  # also if it has no route at all

    def open_upper(self) -> None:
        """Read the small accounts around the query's own."""
        spare = self._capacity // _ROWS_FOR_EACH_READ - self.own.count
        self.has_upper = self._tighten(distinct(*self.own.slots, *self._near(spare)))

    def _near(self, spare: int) -> list[Int32s]:
        return [around_terminals(self.reader, self.own.slots[w], w, spare // 2) for w in (0, 1)]

    def _head_start(self, own: list[Int32s], budget: int) -> tuple[list[Int32s], int]:
        """What to read before the rounds for the group searched, and the first round's budget."""
        return [], budget

    def _upper_flow(self, members: Bools) -> int:
        return 0 if self.upper is None else self.upper.evaluate(members)

    def close(
        self,
        members: Bools,
        may_go_on: Callable[[int], bool],
        tightens: bool = False,
        enough: int = 2**62,
    ) -> Bounded:
        """Read on until the group's flow is exact, or is `enough`, or it may not go on with the
        flow so far. If it `tightens` the upper network, that then has the exact flow too."""
        ends, own = self.own.of(members)
        if min(map(len, own)) == 0:
            return Bounded(0, True)
        tightens = tightens and self.has_upper
        most = self._upper_flow(members) if tightens else STOPPED
        budget = max(FIRST_BUDGET, _FIRST_BUDGET_FOR_EACH_OWN * min(map(len, own)))
        ahead, budget = self._head_start(own, budget) if tightens else ([], budget)
        start = distinct(self.lower_slots, *ahead)
        lower = self._solve(routes_among(self.reader, start, *ends), ends, None)
        tries_upper = tightens and self._TIGHTENS_MIDWAY
        gain, was_exhaustive, fresh = 0, False, NO_SLOTS
        while lower.flow != most and 0 <= lower.flow < enough:
            if self._meter[STOP] or self.is_full or not may_go_on(lower.flow):
                break
            fresh, is_exhaustive = read_on(self.reader, lower, own, self.own.extent, budget)
            if (
                tries_upper
                and is_exhaustive
                and was_exhaustive
                and self._proves(fresh, members, lower)
            ):
                most = lower.flow
                break
            before, lower = lower, self._extend(lower, fresh, ends, may_drop=gain > 0)
            if is_exhaustive and not self.is_full and _is_unchanged(before, lower, self._meter):
                most = lower.flow
                if tightens:
                    self._proves(fresh, members, lower)
            if not is_exhaustive and 2 * (lower.flow - before.flow) <= gain:
                budget *= 2
            gain, was_exhaustive = lower.flow - before.flow, is_exhaustive
        if tries_upper and was_exhaustive and lower.flow != most and not self._meter[STOP]:
            self._tighten(fresh)  # not exact, but near it
        self.lower_slots = distinct(self.lower_slots, lower.carrying)
        return Bounded(max(lower.flow, 0), lower.flow == most != STOPPED)

    def _proves(self, fresh: Int32s, members: Bools, lower: Lower) -> bool:
        """Whether these bring the upper network down to the lower. Only then does it keep them."""
        before = self._upper_slots, self.upper
        if self._tighten(fresh) and self._upper_flow(members) == lower.flow:
            return True
        self._upper_slots, self.upper = before
        return False

    def _tighten(self, fresh: Int32s) -> bool:
        """Add these to the upper network. Returns whether their number and their amounts fit."""
        own, slots = self.own, distinct(self._upper_slots, fresh)
        if _ROWS_FOR_EACH_READ * len(slots) > self._capacity:
            return False
        try:
            reduced = upper_network(self.reader, slots, own.named, own.counts[0])
        except CapacityError:  # the stand-in may join huge payments that no real route does
            return False
        self._upper_slots, self.upper = slots, Solvable.of(reduced, own.counts, True, self._meter)
        return True

    def _extend(self, before: Lower, fresh: Int32s, ends: Ends, may_drop: bool) -> Lower:
        """Or `before`, if that is the best that time and memory allow."""
        is_wasteful = len(before.slots) - len(before.carrying) > MOST_IDLE
        kept = before.carrying if may_drop and is_wasteful else before.slots
        reduced = routes_among(self.reader, distinct(kept, fresh), *ends)
        if len(reduced.slots) > self._capacity:
            self.is_full, reduced = True, self._thinned(reduced, ends, before)
        if len(reduced.slots) > self._capacity:
            return before
        lower = self._solve(reduced, ends, before)
        return lower if lower.flow >= before.flow else before

    def _solve(self, reduced: Reduced, ends: Ends, before: Lower | None) -> Lower:
        return solve_lower(self.reader, reduced, *ends, self._meter, before)

    def _thinned(self, reduced: Reduced, ends: Ends, before: Lower) -> Reduced:
        """Keep the flow so far. Of the rest, the account with the most payouts loses the smaller
        half, again and again, which always leaves a route."""
        for _ in range(_MOST_THINNINGS):
            spare = (~np.isin(reduced.slots, before.carrying)).nonzero()[0]
            if len(reduced.slots) <= self._capacity or len(spare) == 0:
                break
            rows = spare[reduced.payers[spare] == np.bincount(reduced.payers[spare]).argmax()]
            smaller = rows[reduced.amounts[rows].argsort(kind="stable")[: len(rows) // 2]]
            reduced = routes_among(self.reader, np.delete(reduced.slots, smaller), *ends)
        return reduced


class SweptBounds(Bounds):
    """For a large group, whose cut lies at one moment and has the dead ends up to then on its
    sides."""

    _TIGHTENS_MIDWAY = False  # what a round reads would swamp the upper network

    def _near(self, spare: int) -> list[Int32s]:
        return self._followed(self.own.slots, _PARTS_FOR_UPPER, spare, keeps_routes=False)

    def _head_start(self, own: list[Int32s], budget: int) -> tuple[list[Int32s], int]:
        spare = self._capacity - len(self.lower_slots) - len(self._upper_slots)
        routes = self._followed(own, _PARTS_FOR_LOWER, spare, keeps_routes=True)
        return [self._upper_slots, *routes], budget * _LARGE_BUDGET

    def _followed(
        self, own: list[Int32s], parts: int, most: int, keeps_routes: bool
    ) -> list[Int32s]:
        """From either end up to each of several moments."""
        reader, moments = self.reader, self.own.moments(parts)
        return [
            *reader.both_ways(
                lambda way: reader.follow(own[way], way, moments, keeps_routes, max(0, most // 2)),
                parts * min(map(len, own)),
            )
        ]


def _is_unchanged(before: Lower, after: Lower, meter: Int64s) -> bool:
    """If nothing that the two sides reach is on a new route, the flow is the window's maximum."""
    return not meter[STOP] and len(distinct(before.slots, after.slots)) == len(before.slots)
