"""Walks over a frozen window. Each holds the lock for a few milliseconds at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from conan_stream.densest.network import reach
from conan_stream.densest.network.reach import BACKWARD, FORWARD, Pass, Scope, WalkMarks
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.model.time import EARLIEST, LATEST
from conan_stream.rtfn.frozen import Frozen
from conan_stream.rtfn.state import NEVER
from conan_stream.rtfn.window import SlidingWindow

NO_ACCOUNTS = np.zeros(0, np.int64)
# A second pass, from the sinks, over only what the first pass could use.
RETRACE = Pass(BACKWARD, 0, True, True)
_NO_MARK = np.zeros(1, "V32")  # a whole row as one item, which numpy writes faster
_FIRST_STEP_WORK = 2**10  # steps double, so that a long walk is known for one early
_SECONDS_FOR_EACH_ENTRY = 5e-7  # about what its payment will cost to solve
STEP_WORK = 2**16  # chain entries; each may miss the cache twice, which makes a few milliseconds

# Kept between walks, so that a query never pays for the window's size.
_SPARE_MARKS: WeakKeyDictionary[SlidingWindow, list[WalkMarks]] = WeakKeyDictionary()


class WindowView(NamedTuple):
    """The payments of a timespan, as they stood at one moment. The window must stay pinned."""

    window: SlidingWindow
    frozen: Frozen
    timespan: Scope = Scope(EARLIEST, LATEST, False)

    @property
    def scope(self) -> Scope:
        """The timespan, less what had expired."""
        return self.timespan._replace(start=max(self.timespan.start, self.frozen.visible.horizon))


class RouteRules(NamedTuple):
    """Where money may go. Accounts are given by their numbers in the window."""

    excluded: Int64s = NO_ACCOUNTS
    hub_limit: int = 0
    named: Int64s = NO_ACCOUNTS  # these relay even if they are hubs
    # No payment from one of the first to one of the second counts.
    direct: tuple[Int64s, Int64s] = NO_ACCOUNTS, NO_ACCOUNTS
    hubs: Int64s = NO_ACCOUNTS  # known ones, whatever their counterparties

    def outward(self, way: int = FORWARD, collects: bool = True) -> Pass:
        """A first pass, which stops at hubs."""
        return Pass(way, self.hub_limit, False, collects)

    @property
    def known_stops(self) -> Int64s:
        return np.setdiff1d(self.hubs, self.named) if len(self.hubs) else self.hubs

    @property
    def stops_at_hubs(self) -> bool:
        return bool(self.hub_limit or len(self.hubs))


class Reach(NamedTuple):
    slots: Int32s
    hubs: Int64s  # at which the walk stopped
    hubs_since: int  # they are sure to stay hubs until a payment of this time expires
    skipped: int  # the amount of the direct payments that it passed over


def levels_of(way: int, times: Int64s) -> Int64s:
    """`reach.py` says what a level is."""
    return reach.ORIGIN + (2 * way - 1) * times


def times_at(way: int, levels: Int64s) -> Int64s:
    return (2 * way - 1) * (levels - reach.ORIGIN)


class Walker:
    """It remembers how far it has got, so each pass may build on those before it."""

    def __init__(self, view: WindowView, rules: RouteRules, marks: WalkMarks) -> None:
        self._view, self._rules, self.marks, self.scope = view, rules, marks, view.scope
        marks.tally[:] = 0
        marks.tally[reach.HUBS_SINCE] = NEVER
        for numbers, bit in (
            (rules.excluded, reach.EXCLUDED),
            (rules.named, reach.RELAYS),
            (rules.known_stops, reach.STOPS),
            (rules.direct[0], reach.DIRECT),
            (rules.direct[1], reach.DIRECT << 1),
        ):
            if len(numbers):
                reach.flag(marks, numbers, bit)

    @property
    def touched(self) -> Int32s:
        return self.marks.touched[: self.marks.tally[reach.TOUCHED_COUNT]]

    def are_stops(self, accounts: Int32s | Int64s) -> Bools:
        """Whether each is a hub that money cannot pass, as far as the walk has found out."""
        are_stops: Bools = self.marks.of[accounts, reach.FLAGS] & reach.STOPS != 0
        return are_stops

    def levels(self, accounts: Int32s | Int64s, way: int) -> Int64s:
        levels: Int64s = self.marks.of[accounts, way]
        return levels

    def let_relay(self, accounts: Int64s, way: int) -> None:
        """The hubs among them count as not yet reached, so that a later pass walks them."""
        hubs = accounts[self.are_stops(accounts)]
        self.marks.of[hubs, way] = 0
        self.marks.of[hubs, reach.FLAGS] &= ~reach.STOPS
        reach.flag(self.marks, accounts.copy(), reach.RELAYS)

    def spread(
        self, seeds: Int64s, how: Pass, times: Int64s | None = None, most: float = math.inf
    ) -> Iterator[Int32s]:
        """From these times on, or from the near end of the timespan. Yields after each step."""
        window, frozen = self._view[:2]
        if times is None:
            times = np.full(len(seeds), self.scope[how.way])
        reach.seed(self.marks, seeds, how.way, times)
        may_give_up = most < STEP_WORK or time_budget.current().slice_ends < math.inf
        work = _FIRST_STEP_WORK if may_give_up else STEP_WORK
        while self.marks.tally[reach.HEAD] != self.marks.tally[reach.TAIL]:
            time_budget.check(work * _SECONDS_FOR_EACH_ENTRY)
            work = min(2 * work, STEP_WORK)
            with window.lock.shared():
                slots = reach.step(window.state, frozen.visible, self.marks, self.scope, how, work)
            yield slots

    def collect(self, seeds: Int64s, how: Pass, times: Int64s | None = None) -> Int32s:
        return np.concatenate([np.zeros(0, np.int32), *self.spread(seeds, how, times)])

    def collect_at_most(
        self, most: float, seeds: Int64s, how: Pass, times: Int64s | None = None
    ) -> Int32s | None:
        """None if there are more."""
        parts, count = [np.zeros(0, np.int32)], 0
        for slots in self.spread(seeds, how, times, most):
            parts.append(slots)
            count += len(slots)
            if count > most or self.marks.tally[reach.GAVE_UP]:
                return None
        return np.concatenate(parts)

    def result(self, slots: Int32s) -> Reach:
        hubs = NO_ACCOUNTS
        since, high, low = self.marks.tally[reach.HUBS_SINCE : reach.GAVE_UP].tolist()
        if since != NEVER or len(self._rules.hubs):
            hubs = self.touched[self.are_stops(self.touched)].astype(np.int64)
            hubs = hubs[self.marks.of[hubs, : BACKWARD + 1].any(axis=1)]
        return Reach(slots, hubs, since, (high << 32) + low)


@contextmanager
def walking(view: WindowView, rules: RouteRules) -> Iterator[Walker]:
    spare, count = _SPARE_MARKS.setdefault(view.window, []), view.frozen.account_count
    try:
        marks = spare.pop()
    except IndexError:
        marks = WalkMarks.for_accounts(0)
    if len(marks.touched) < count:
        marks = WalkMarks.for_accounts(2 * count)  # pages cost no memory until they are written
    walker = Walker(view, rules, marks)
    try:
        yield walker
    finally:
        marks.of.view("V32").ravel().put(walker.touched, _NO_MARK)
        spare.append(marks)


def hubs_among(view: WindowView, accounts: Int64s, rules: RouteRules) -> Reach:
    """Whether or not they are named. The walk has an empty timespan, so it only counts."""
    nowhere = view._replace(timespan=Scope(LATEST, EARLIEST, False))
    with walking(nowhere, RouteRules(hubs=rules.hubs)) as walker:
        return walker.result(walker.collect(accounts, rules.outward(collects=False)))
