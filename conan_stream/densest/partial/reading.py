"""Reading a few payments of an account at a time.

What is read never depends on the order in which payments arrived: those of one instant are taken
all or none.
"""

import math
import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from conan_stream.densest.network import walker
from conan_stream.densest.network.reach import BACKWARD, FORWARD, Pass, Scope
from conan_stream.densest.network.reduce import Reduced, tabulate
from conan_stream.densest.network.trim import total_of, totals_by
from conan_stream.densest.network.walker import RouteRules, WindowView, walking
from conan_stream.densest.partial.chain_slices import Request, Slices, Visits, take_next
from conan_stream.densest.partial.dead_ends import Following, follow_payments
from conan_stream.densest.partial.levels import Level, LevelSearch, next_level
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Bools, Bytes, Int32s, Int64s
from conan_stream.jit.second_core import both
from conan_stream.rtfn.frozen import no_bits, set_bits
from conan_stream.rtfn.state import NEVER, WindowState

NO_SLOTS = np.zeros(0, np.int32)
_MOST_AT_A_VISIT = 8  # so that a busy account does not use up what small ones need
_MOST_LEVELS = 40  # each costs some Python, and longer routes are left to the exhaustive walks
BUSY_ACCOUNT = 64  # payouts to come; twice as many cost ten times the reading, for the same bound
_LONGEST_TRAIL = 2**13  # payments, which hold the lock for a few milliseconds
# Where one account has this part of a walk's limit, the whole is nearly always far over it.
_SHARE_OF_BUSIEST = 32
_MOST_FOLLOWED = 1_500_000  # payments looked at each way, in about a second
_FAILING_IS_CHEAPER = 4  # than walking to the limit
_WALKING_IS_CHEAPER = 8  # than building a network, for each payment
_SECONDS_TO_TABULATE = 5e-7  # each payment, with the sweeps over the table that follow
WORTH_A_THREAD = 30_000  # payments to read each way; with fewer, both mostly wait for the GIL

Result = TypeVar("Result")


def distinct(*parts: Int32s) -> Int32s:
    """Sorted. `np.unique` hashes, which is ten times slower."""
    slots = np.sort(np.concatenate(parts))
    once: Int32s = slots[np.diff(slots, prepend=-1) != 0]
    return once


def table_in_time(state: WindowState, slots: Int32s, named: Int64s, ignore_time: bool) -> Reduced:
    """Gives up first if there is no time for it."""
    time_budget.check(len(slots) * _SECONDS_TO_TABULATE)
    return tabulate(state, slots, named, ignore_time)


class Reader:
    def __init__(self, view: WindowView, rules: RouteRules) -> None:
        self._view, self.rules, self.scope = view, rules, view.scope
        self.unusable = NO_SLOTS  # payments that the rules leave out
        self.handled = 0  # payments read, and put into networks: the measure of work
        self._charging = threading.Lock()
        self._excluded = no_bits(view.frozen.account_count)
        set_bits(self._excluded, rules.excluded[rules.excluded >= 0])

    @property
    def state(self) -> WindowState:
        return self._view.window.state

    def charge(self, payments: int) -> None:
        with self._charging:
            self.handled += payments

    def both_ways(self, read: Callable[[int], Result], payments: int) -> tuple[Result, Result]:
        """Forward and backward, where each reads about that many payments."""
        if payments < WORTH_A_THREAD or self._view.window.lock.is_mine:
            return read(FORWARD), read(BACKWARD)
        return both(lambda: read(FORWARD), lambda: read(BACKWARD))

    def bits(self, slots: Int32s) -> Bytes:
        bits = no_bits(self._view.frozen.visible.slot_count)
        set_bits(bits, slots)
        return bits

    def passing(self, slots: Int32s) -> Bytes:
        return self.bits(np.concatenate((slots, self.unusable)))

    def table(self, slots: Int32s, named: Int64s) -> Reduced:
        self.charge(len(slots))
        return table_in_time(self.state, slots, named, self.scope.ignore_time)

    def from_the_start(self, accounts: Int64s, way: int) -> Visits:
        present = accounts[accounts >= 0]
        return Visits(present, np.full(len(present), self.scope[way]))

    def across(self, slots: Int32s, way: int) -> Visits:
        """Where these payments lead."""
        payments = self.state.payments
        accounts = payments["payer" if way else "payee"][slots].astype(np.int64)
        if self.scope.ignore_time:
            return self.from_the_start(accounts, way)
        return Visits(accounts, payments["time"][slots])

    def take(self, visits: Visits, way: int, count: int, passed: Bytes) -> Slices:
        """For each visit the next `count` payouts, or going backward receipts, not yet `passed`.
        Of visits that would take the same, only one does."""
        order = np.lexsort((visits.times * (1 - 2 * way), visits.accounts))
        slots, owners, in_order = self._take_in_order(visits.only(order), way, count, passed)
        resume = np.empty_like(in_order)
        resume[order] = in_order
        return Slices(slots, order[owners].astype(np.int32), resume)

    def _take_in_order(self, visits: Visits, way: int, count: int, passed: Bytes) -> Slices:
        request = Request(way, count, self.scope[1 - way], passed, self._excluded)
        window, frozen = self._view[:2]
        slots, owners = [NO_SLOTS], [NO_SLOTS]
        resume, done = np.empty(len(visits.times), np.int64), 0
        while done < len(resume):
            time_budget.check()
            with window.lock.shared():
                found, takers, done = take_next(
                    window.state, frozen.visible, request, visits, resume, done, walker.STEP_WORK
                )
            slots.append(found)
            owners.append(takers)
        return Slices(np.concatenate(slots), np.concatenate(owners), resume)

    def all_of(self, accounts: Int64s, way: int, most: float = math.inf) -> Int32s:
        """Their payouts or receipts, in pieces that hold the lock briefly. It stops past `most`."""
        parts, visits = [NO_SLOTS], self.from_the_start(accounts, way)
        while len(visits.accounts) and sum(map(len, parts)) <= most:
            taken = self.take(visits, way, walker.STEP_WORK, self.passing(NO_SLOTS))
            parts.append(taken.slots)
            visits = Visits(visits.accounts, taken.resume).only(taken.resume != NEVER)
        return np.concatenate(parts)

    def breadth_first(
        self, seeds: Visits, way: int, passed: Bytes, shares: Int64s, goal: Visits
    ) -> Int32s:
        """About its share of payments onward from each seed, but none from a visit that the goal
        has already. They are added to `passed`."""
        goal = goal.only(np.lexsort((goal.times * (2 * way - 1), goal.accounts)))
        search = LevelSearch(
            way, self.scope.ignore_time, self.scope[way], passed, shares.copy(), goal
        )
        parts, level = [NO_SLOTS], Level(*seeds, np.arange(len(seeds.times)))
        while len(level.seeds) and len(parts) <= _MOST_LEVELS:
            taken = self._take_in_order(Visits(*level[:2]), way, _MOST_AT_A_VISIT, passed)
            slots, level = next_level(self.state.payments, search, level, taken)
            parts.append(slots)
        return np.concatenate(parts)

    def follow(
        self, slots: Int32s, way: int, moments: Int64s, keeps_routes: bool, capacity: int
    ) -> Int32s:
        """Where the money of these gets stuck by each moment, or else the routes that it finds.
        The largest go first, until `capacity` payments are found."""
        window, frozen = self._view[:2]
        slots = slots[(-self.state.payments["amount"][slots]).argsort(kind="stable")]
        moments = moments[::-1].copy() if way else moments
        how = Following.of(way, moments, BUSY_ACCOUNT, keeps_routes, self._excluded, _LONGEST_TRAIL)
        parts, found = [NO_SLOTS], np.empty(2 * _LONGEST_TRAIL, np.int32)
        passed, done, spent = self.passing(NO_SLOTS), 0, 0
        while done < len(slots) * len(moments) and spent < _MOST_FOLLOWED:
            time_budget.check()
            with window.lock.shared():
                done, count, work = follow_payments(
                    window.state, frozen.visible, how, slots, done, passed, found
                )
            spent, capacity = spent + work, capacity - count
            if capacity < 0:
                break
            parts.append(found[:count].copy())
        self.charge(spent)
        return np.concatenate(parts)

    def exhaust(
        self, visits: Visits, way: int, until: int, full: Bytes, most: int
    ) -> Int32s | None:
        """All payments onward from the visits up to that time, or None if there are too many."""
        start, end, ignore_time = self.scope
        scope = Scope(until, end, ignore_time) if way else Scope(start, until, ignore_time)
        visits = visits.only(visits.times >= until if way else visits.times <= until)
        with walking(self._view._replace(timespan=scope), self.rules) as walk:
            how = Pass(way, 0, False, True, full, max(BUSY_ACCOUNT, most // _SHARE_OF_BUSIEST))
            slots = walk.collect_at_most(most, visits.accounts, how, visits.times)
        self.charge(
            (most // _FAILING_IS_CHEAPER if slots is None else len(slots)) // _WALKING_IS_CHEAPER
        )
        return slots


class OwnPayments:
    """The sources' payouts and the sinks' receipts, from which all reading starts. `slots` has
    both kinds, each in an order that does not depend on how they arrived."""

    def __init__(self, reader: Reader, named: Int64s, source_count: int) -> None:
        """It also tells the reader which payments are direct."""
        self.named, self.counts = named, (source_count, len(named) - source_count)
        payers, payees = reader.rules.direct
        payouts = reader.all_of(payers, FORWARD)
        reader.unusable = payouts[np.isin(reader.across(payouts, FORWARD).accounts, payees)]
        self.skipped = total_of(reader.state.payments["amount"][reader.unusable])
        sides = named[:source_count], named[source_count:]
        self._tables = [
            reader.table(reader.all_of(side, way), named) for way, side in enumerate(sides)
        ]
        self._owners = [self._tables[0].payers, self._tables[1].payees]
        self.slots = [table.slots for table in self._tables]
        self.count = sum(map(len, self.slots))
        self._times = times = np.sort(reader.state.payments["time"][np.concatenate(self.slots)])
        self.extent = (int(times[0]), int(times[-1])) if self.count else (0, 0)

    def moments(self, parts: int) -> Int64s:
        """Those that cut the payments into equal parts."""
        places = np.arange(1, parts if self.count else 1) * self.count // parts
        return np.unique(self._times[places])

    def of(self, members: Bools) -> tuple[tuple[Int64s, Int64s], list[Int32s]]:
        """A group's sources and sinks, and their payments."""
        is_source = np.arange(len(members)) < self.counts[0]
        ends = self.named[members & is_source], self.named[members & ~is_source]
        return ends, [
            s[members[owners]] for s, owners in zip(self.slots, self._owners, strict=True)
        ]

    def volumes(self) -> Int64s:
        paid, received = (
            totals_by(owners, table.amounts, len(self.named))
            for owners, table in zip(self._owners, self._tables, strict=True)
        )
        return paid + received
