"""The plan: between which accounts the flow is sought, and on which payments.

A query is solved on its whole reduced network, or by reading only as much as the proof needs. This
file alone chooses between the two, and falls back from one to the other.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from conan_stream.densest.maxflow.pseudoflow import WORK, new_meter
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.trim import fitted
from conan_stream.densest.network.walker import (
    NO_ACCOUNTS,
    Reach,
)
from conan_stream.densest.partial.reading import OwnPayments, Reader
from conan_stream.densest.proof.refine_large import LARGE
from conan_stream.engine.asked import Asked, Sides, resolve
from conan_stream.engine.ledger import Ledger
from conan_stream.engine.partial import PartialSearch, Unread
from conan_stream.engine.search import Chosen, Task, search_whole, stop_at
from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.trace import Trail, follow
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Int64s
from conan_stream.model.coverage import Doubt
from conan_stream.model.query import Query
from conan_stream.model.time import EARLIEST
from conan_stream.rings.split import in_both_roles, split_suspects
from conan_stream.rtfn.table import ABSENT

_LEAST_SECONDS_PER_PAYMENT = 1e-6  # to build a network and solve it once
_TABLES_IN_A_NETWORK = 3  # a table of payments takes this many times less memory than a network

# `auto` takes the whole network if the sources' money can be in no more payments than this, which
# it then solves in tenths of a second. For a large query, whose bound is closer on the whole
# network, the limit is what it can solve within a default deadline.
NEAR, AFFORDABLE = 100_000, 3_000_000
# Reading on handles about this many payments for each of the accounts' own, so with busy accounts
# the whole network is cheaper.
READ_FOR_EACH_OWN = 200


class Basis(NamedTuple):
    """What an answer rests on, so that a watch knows when to look again."""

    oldest: int  # the time of the oldest such payment
    relays: Int64s = NO_ACCOUNTS  # the accounts whose payments off the routes bear on it too


class Plan(NamedTuple):
    ledger: Ledger
    settings: EngineSettings
    asked: Asked
    sides: Sides
    network: Reduced | Unread
    skipped: int  # the amount of the direct payments that were left out
    basis: Basis
    doubts: tuple[Doubt, ...] = ()
    trail: Trail | None = None  # of a trace
    unsplit: Reduced | None = None  # of `suspects`: the routes from any of them to any

    @property
    def k(self) -> int:
        query, everyone = self.asked.query, max(1, self.sides.account_count)
        may_be_fewer = query.is_trace or query.screen
        return min(query.k or everyone, everyone) if may_be_fewer else query.k or everyone

    def query_as_run(self, is_in_doubt: bool) -> Query:
        """The sides of `suspects` are given only where asking with them comes to the same."""
        query, (sources, sinks, _) = replace(self.asked.query, k=self.k), self.sides
        if _is_like_its_sides(query, self.sides) and not is_in_doubt:
            return replace(query, sources=tuple(sources), sinks=tuple(sinks), suspects=())
        return query


def _is_like_its_sides(query: Query, sides: Sides) -> bool:
    """Where a score decides, each suspect may have either part in a lead, whatever its side."""
    has_both = query.suspects and sides.sources and sides.sinks
    return bool(has_both) and not (query.skip_direct or query.screen) and query.min_score is None


def make_plan(ledger: Ledger, query: Query, settings: EngineSettings) -> Plan:
    return plan_for(ledger, resolve(ledger, query, settings), settings)


def plan_for(ledger: Ledger, asked: Asked, settings: EngineSettings) -> Plan:
    planner = _Planner(ledger, asked, settings)
    if asked.query.is_trace:
        with stop_at(time_budget.current().for_answer, meter := new_meter()):
            return planner.for_trace(meter)
    if not asked.query.suspects:
        return planner.for_sides()
    return planner.for_both_roles() if asked.query.screen else planner.for_suspects()


def choose(plan: Plan, meter: Int64s) -> Chosen:
    """Search as planned. If reading on proves nothing for what the whole network would have cost,
    that is read after all."""
    ledger, settings, query, network = plan.ledger, plan.settings, plan.asked.query, plan.network
    has_no_choice = (query.is_trace or query.screen) and plan.k == plan.sides.account_count
    task = Task(plan.sides, plan.k, query.method, settings.effort, meter, has_no_choice)
    if isinstance(network, Reduced):
        return search_whole(task, network)
    partial = PartialSearch(task, ledger, network, settings)
    if network.is_by_choice and not partial.is_large:
        partial.advance(ledger.seen.payments)
        if partial.is_proven or partial.timed_out:
            return partial.finish()
        most = min(AFFORDABLE, settings.payments_in_time)
        found = ledger.between_if_near(plan.asked.rules, *plan.sides.by_side, most)
        if found is not None and len(found.slots) <= settings.capacity:
            meter[WORK] = 0
            whole = ledger.table(found.slots, plan.sides.numbers)
            return search_whole(task, fitted(whole, *plan.sides.counts))
    partial.advance(math.inf)
    return partial.finish()


class _Planner:
    def __init__(self, ledger: Ledger, asked: Asked, settings: EngineSettings) -> None:
        self._ledger, self._asked, self._settings = ledger, asked, settings
        self._rules, self._named = asked.rules, asked.named
        self._most = min(settings.capacity, settings.payments_in_time)
        self._may_choose = asked.query.method == "auto" and not asked.rules.hub_limit
        self._near = min(NEAR if len(asked.named.numbers) <= LARGE else AFFORDABLE, self._most)

    def for_sides(self) -> Plan:
        rules, sides, found = self._rules, self._named, None
        if self._may_choose:
            found = self._ledger.between_if_near(rules, *sides.by_side, self._near)
            if found is None and not self._is_busy(sides):
                return self._unread(sides)
        found = found or self._ledger.between(rules, *sides.by_side)
        if len(found.slots) > self._most:
            return self._unread(sides, found)
        table = self._table(found, self._most)
        return self._whole(sides, fitted(table, *sides.counts), found, table)

    def for_suspects(self) -> Plan:
        """Which suspects are sources can be told only from all the routes between them."""
        names, numbers = self._named.names, self._named.numbers
        found = self._ledger.between(self._rules, numbers, numbers)
        unsplit = self._table(found, self._settings.capacity * _TABLES_IN_A_NETWORK)
        is_source, slots = split_suspects(unsplit, len(names))
        sources, sinks = is_source.nonzero()[0], (~is_source).nonzero()[0]
        sides = Sides(
            [names[row] for row in sources],
            [names[row] for row in sinks],
            numbers[np.concatenate((sources, sinks))],
        )
        if len(slots) > self._most:
            plan = self._unread(sides, found)
        elif self._may_choose and len(slots) > self._near and not self._is_busy(sides):
            plan = self._unread(sides)
        else:
            network = fitted(self._ledger.table(slots, sides.numbers), *sides.counts)
            plan = self._whole(sides, network, found, unsplit)
        if _is_like_its_sides(self._asked.query, sides):  # so that asking again gives these leads
            plan = plan._replace(asked=self._asked._replace(listed=sides))
        return plan._replace(unsplit=unsplit)

    def for_both_roles(self) -> Plan:
        """Each suspect's payouts are those of a source, and its receipts those of a sink."""
        names, numbers = self._named.names, self._named.numbers
        found = self._ledger.between(self._rules, numbers, numbers)
        table = self._table(found, self._settings.capacity)
        sides = Sides(names, names, np.tile(numbers, 2))
        return self._whole(
            sides, fitted(in_both_roles(table, len(names)), *sides.counts), found, table
        )

    def for_trace(self, meter: Int64s) -> Plan:
        """Where a trace ends can be told only from all that its money reaches."""
        found = self._ledger.reached(self._rules, self._named.numbers, self._asked.way)
        table = self._table(found, self._settings.capacity)
        trail = follow(self._ledger, self._asked, table, found.hubs, meter)
        plan = self._whole(trail.sides, trail.network, found, table)
        basis = plan.basis._replace(oldest=min(plan.basis.oldest, trail.oldest))
        return plan._replace(skipped=trail.skipped, basis=basis, doubts=trail.doubts, trail=trail)

    def _table(self, found: Reach, most: int) -> Reduced:
        if len(found.slots) > most:
            raise self._settings.too_large(len(found.slots))
        time_budget.check(len(found.slots) * _LEAST_SECONDS_PER_PAYMENT)
        return self._ledger.table(found.slots, self._named.numbers)

    def _whole(self, sides: Sides, network: Reduced, found: Reach, read: Reduced) -> Plan:
        basis = Basis(
            min(found.hubs_since, self._asked.hubs_since, self._ledger.oldest_of(read.slots[:1]))
        )
        if self._rules.hub_limit or self._asked.query.is_trace:
            is_relay = (read.accounts != ABSENT) & ~np.isin(read.accounts, found.hubs)
            basis = basis._replace(relays=read.accounts[is_relay])
        return self._plan(sides, network, found.skipped, basis)

    def _reader(self, hubs: Int64s) -> Reader:
        """A reader cannot tell a hub, so those that stop money are excluded."""
        rules = self._rules
        excluded = np.concatenate((rules.excluded, rules.known_stops, hubs))
        return self._ledger.reader(rules._replace(excluded=excluded, hub_limit=0, hubs=NO_ACCOUNTS))

    def _is_busy(self, sides: Sides) -> bool:
        reader, most = self._reader(NO_ACCOUNTS), self._ledger.seen.payments / READ_FOR_EACH_OWN
        own = (reader.all_of(side, way, most) for way, side in enumerate(sides.by_side))
        return sum(map(len, own)) > most

    def _unread(self, sides: Sides, too_large: Reach | None = None) -> Plan:
        reader = self._reader(too_large.hubs if too_large else NO_ACCOUNTS)
        own = OwnPayments(reader, sides.numbers, len(sides.sources))
        # The basis is the whole timespan, until the search narrows it. Under the hub rule it is the
        # whole window, since any payment may make a hub.
        basis = Basis(EARLIEST - 1 if self._rules.hub_limit else reader.scope.start)
        network, doubts = Unread(reader, own, too_large is None), []
        if (method := self._asked.query.method) != "auto":
            limit = "max_network_mib" if self._most == self._settings.capacity else "deadline"
            message = (
                f"the network does not fit `{limit}`, so `auto` answered from part of it, in "
                f"place of `{method}`"
            )
            doubts.append(Doubt("method_replaced", message))
        return self._plan(sides, network, own.skipped, basis)._replace(doubts=(*doubts,))

    def _plan(self, sides: Sides, network: Reduced | Unread, skipped: int, basis: Basis) -> Plan:
        return Plan(self._ledger, self._settings, self._asked, sides, network, skipped, basis)
