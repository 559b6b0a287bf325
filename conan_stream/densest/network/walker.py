"""Walks over a frozen window. Each holds the lock for a few milliseconds at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from conan_stream.densest.network import reach
from conan_stream.densest.network.reach import BACKWARD, FORWARD, Marks, Pass, Scope
from conan_stream.jit import patience
from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.model.time import EARLIEST, LATEST
from conan_stream.rtfn.frozen import Frozen
from conan_stream.rtfn.state import NEVER
from conan_stream.rtfn.window import SlidingWindow

NO_ACCOUNTS = np.zeros(0, np.int64)
_NO_MARK = np.zeros(1, "V32")  # a whole row as one item, which numpy writes faster
_FIRST_STEP_WORK = 2**10  # steps double, so that a long walk is known for one early
_SECONDS_FOR_EACH_ENTRY = 5e-7  # about what its payment will cost to solve
STEP_WORK = 2**16  # chain entries; each may miss the cache twice, which makes a few milliseconds

# Kept between walks, so that a query never pays for the window's size.
_SPARE_MARKS: WeakKeyDictionary[SlidingWindow, list[Marks]] = WeakKeyDictionary()


class Routes(NamedTuple):
    """Where money may go. Accounts are given by their numbers in the window."""

    window: SlidingWindow
    frozen: Frozen
    scope: Scope = Scope(EARLIEST, LATEST, False)
    excluded: Int64s = NO_ACCOUNTS
    hub_limit: int = 0
    named: Int64s = NO_ACCOUNTS  # these relay even if they are hubs
    direct: tuple[Int64s, Int64s] = (
        NO_ACCOUNTS,
        NO_ACCOUNTS,
    )  # no payment from the one to the other counts
    hubs: Int64s = NO_ACCOUNTS  # known ones, whatever their counterparties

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


class Walker:
    def __init__(self, routes: Routes, marks: Marks) -> None:
        self._routes, self.marks = routes, marks
        start = max(routes.scope.start, routes.frozen.sight.horizon)
        self.scope = routes.scope._replace(start=start)
        marks.tally[:] = 0
        marks.tally[reach.HUBS_SINCE] = NEVER
        for numbers, bit in (
            (routes.excluded, reach.EXCLUDED),
            (routes.named, reach.RELAYS),
            (routes.known_stops, reach.STOPS),
            (routes.direct[0], reach.DIRECT),
            (routes.direct[1], reach.DIRECT << 1),
        ):
            if len(numbers):
                reach.flag(marks, numbers, bit)

    @property
    def touched(self) -> Int32s:
        return self.marks.touched[: self.marks.tally[reach.TOUCHED_COUNT]]

    def spread(
        self, seeds: Int64s, how: Pass, times: Int64s | None = None, most: float = math.inf
    ) -> Iterator[Int32s]:
        """From these times on, or from the near end of the timespan. Yields after each step."""
        window, frozen = self._routes[:2]
        if times is None:
            times = np.full(len(seeds), self.scope[how.way])
        reach.seed(self.marks, seeds, how.way, times)
        may_give_up = most < STEP_WORK or patience.ends_at() < math.inf
        work = _FIRST_STEP_WORK if may_give_up else STEP_WORK
        while self.marks.tally[reach.HEAD] != self.marks.tally[reach.TAIL]:
            patience.check(work * _SECONDS_FOR_EACH_ENTRY)
            work = min(2 * work, STEP_WORK)
            with window.lock.shared():
                slots = reach.step(window.state, frozen.sight, self.marks, self.scope, how, work)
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
        if since != NEVER or len(self._routes.hubs):
            hubs = self.touched[self.marks.of[self.touched, reach.FLAGS] & reach.STOPS != 0]
            hubs = hubs[self.marks.of[hubs, : BACKWARD + 1].any(axis=1)].astype(np.int64)
        return Reach(slots, hubs, since, (high << 32) + low)


@contextmanager
def walking(routes: Routes) -> Iterator[Walker]:
    spare, count = _SPARE_MARKS.setdefault(routes.window, []), routes.frozen.account_count
    try:
        marks = spare.pop()
    except IndexError:
        marks = Marks.for_accounts(0)
    if len(marks.touched) < count:
        marks = Marks.for_accounts(2 * count)  # pages cost no memory until they are written
    walker = Walker(routes, marks)
    try:
        yield walker
    finally:
        marks.of.view("V32").ravel().put(walker.touched, _NO_MARK)
        spare.append(marks)


def between(routes: Routes, sources: Int64s, sinks: Int64s) -> Reach:
    """The payments that lie between their payer's earliest arrival and their payee's latest
    departure."""
    with walking(routes) as walker:
        walker.collect(sources, Pass(FORWARD, routes.hub_limit, False, False))
        return walker.result(walker.collect(sinks, Pass(BACKWARD, 0, True, True)))


def between_if_near(routes: Routes, sources: Int64s, sinks: Int64s, most: int) -> Reach | None:
    """None if the sources' money can be in more payments than that."""
    with walking(routes) as walker:
        ahead = Pass(FORWARD, routes.hub_limit, False, True)
        if walker.collect_at_most(most, sources, ahead) is None:
            return None
        return walker.result(walker.collect(sinks, Pass(BACKWARD, 0, True, True)))


def reached(routes: Routes, seeds: Int64s, way: int) -> Reach:
    """Every payment that their money can be in, or that can have brought them money."""
    with walking(routes) as walker:
        return walker.result(walker.collect(seeds, Pass(way, routes.hub_limit, False, True)))


def up_to_hubs(routes: Routes, sources: Int64s) -> Reach:
    """The payments on routes from the sources to the hubs that stop their money."""
    with walking(routes) as walker:
        ahead = walker.result(
            walker.collect(sources, Pass(FORWARD, routes.hub_limit, False, False))
        )
        return walker.result(walker.collect(ahead.hubs, Pass(BACKWARD, 0, True, True)))


def hubs_among(routes: Routes, accounts: Int64s, limit: int) -> Reach:
    """Whether or not they are named."""
    nowhere = Routes(*routes[:2], Scope(LATEST, EARLIEST, False), hubs=routes.hubs)
    with walking(nowhere) as walker:
        return walker.result(walker.collect(accounts, Pass(FORWARD, limit, False, False)))
