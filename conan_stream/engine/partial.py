"""Searching the upper network, and reading the window only as far as the proof needs."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from conan_stream.densest.curve import rank_by_limit
from conan_stream.densest.maxflow.pseudoflow import MAX_FLOWS, STOP, WORK, new_meter
from conan_stream.densest.maxflow.settle import STOPPED
from conan_stream.densest.maxflow.solvable import Solvable
from conan_stream.densest.merge import choose
from conan_stream.densest.methods import search
from conan_stream.densest.network.components import IDLE
from conan_stream.densest.network.reduce import MAX_TOTAL, Reduced
from conan_stream.densest.network.routes import on_routes, ring_labels
from conan_stream.densest.network.trim import fitted
from conan_stream.densest.partial.bounds import Bounds, SweptBounds
from conan_stream.densest.partial.reading import NO_SLOTS, OwnPayments, Reader
from conan_stream.densest.problem import Problem
from conan_stream.densest.proof.refine_large import LARGE
from conan_stream.engine.ledger import Ledger
from conan_stream.engine.search import Chosen, Rival, Task, deadline_doubt, members_of, stop_at
from conan_stream.engine.settings import EngineSettings
from conan_stream.errors import CapacityError
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.jit.second_core import both
from conan_stream.model.coverage import Doubt

# In payments handled. Like the search's own budget, it ends the reading before the deadline does.
READING_BUDGET = 20 * 10**6
_EXTRA_FOR_FIRST_FLOW = 1.6  # times the budget, as an exact flow is worth more than a second group
_ARCS_FOR_EACH_PAYMENT = 100  # the search looks at this many arcs while one payment is handled
_EFFORT_FOR_EACH_SEARCH = 0.3  # a large query is never proven, and the reading needs the time
_READING_SHARE = 0.8  # of the time to the deadline; the rest is for the bound and the evidence


class Unread(NamedTuple):
    """A network of which only the sources' payouts and the sinks' receipts have been read."""

    reader: Reader
    own: OwnPayments
    is_by_choice: bool  # or else the whole of it is known to be too large


class _Best(NamedTuple):
    members: Bools
    flow: int
    is_exact: bool

    @property
    def density(self) -> Fraction:
        return Fraction(self.flow, max(1, int(self.members.sum())))

    @property
    def rank(self) -> tuple[Fraction, int, bool]:
        return self.density, -int(self.members.sum()), self.is_exact


class PartialSearch:
    def __init__(
        self, task: Task, ledger: Ledger, unread: Unread, settings: EngineSettings
    ) -> None:
        self._task, self._ledger, self._settings, self._meter = task, ledger, settings, task.meter
        self.is_large, deadline = len(task.sides.numbers) > LARGE, time_budget.current().for_search
        kind = SweptBounds if self.is_large and not unread.reader.scope.ignore_time else Bounds
        capacity = min(settings.capacity, settings.payments_in_time)
        self._bounds = bounds = kind(unread.reader, unread.own, capacity, task.meter)
        now = time_budget.now()
        self._deadline, self._reading_ends = deadline, now + (deadline - now) * _READING_SHARE
        self._search_ends = (self._reading_ends + deadline) / 2  # leaves time for the evidence
        self._budget, self.timed_out = READING_BUDGET * task.effort, False
        self._tried: set[bytes] = set()
        self._best, self._bound = self._by_volume()
        if bounds.has_upper:
            bounds.open_upper()

    @property
    def is_proven(self) -> bool:
        return self._best.density >= self._bound

    def _by_volume(self) -> tuple[_Best, Fraction]:
        """The best group and a bound, if only the accounts' own payments held money back."""
        own = self._bounds.own
        volumes = np.minimum(own.volumes(), 2 * MAX_TOTAL // len(own.named)).astype(np.int64)
        ranking, flows = rank_by_limit(volumes, np.arange(len(volumes)) < own.counts[0])
        members, ceiling = np.zeros(len(volumes), np.bool_), choose([flows], self._task.k, 0)
        members[ranking[: ceiling.size]] = True
        sides = np.split(own.volumes(), [own.counts[0]])
        is_clipped = bool((volumes != own.volumes()).any())
        most = min(sum(side.tolist()) for side in sides)
        bound = Fraction(most, self._task.k) if is_clipped else Fraction(ceiling.flow, ceiling.size)
        return _Best(members, 0, False), bound

    def _may_go_on(self, flow: int = 1) -> bool:
        """Until some flow is found there is no answer, so only the stop flag ends the reading."""
        if flow == 0 and self._best.flow == 0:
            return True
        self.timed_out |= time_budget.now() > self._reading_ends
        extra = _EXTRA_FOR_FIRST_FLOW if self.is_large and self._best.flow == 0 else 1
        return not self.timed_out and self._bounds.reader.handled < self._budget * extra

    def _can_afford(self, payments: int) -> bool:
        return self._may_go_on() and self._bounds.reader.handled + payments < self._budget

    def advance(self, most_handled: float) -> None:
        """Alternate between searching the upper network and making it exact for the group found.
        Once the densest group there is exact, no other can be denser in the window."""
        bounds, budget, last_cost = self._bounds, self._budget, 0
        self._budget = min(budget, most_handled)
        while not (last_cost and self._best.flow and not self._can_afford(last_cost)):
            members = self._search() if bounds.has_upper else self._best.members
            is_open = self._best.flow == 0 or self._can_afford(last_cost)
            if members is None or members.tobytes() in self._tried or not is_open:
                break
            began, searched = bounds.reader.handled, bounds.upper
            last_moment = self._deadline if self._best.flow else time_budget.current().for_answer
            with stop_at(last_moment, self._meter):
                candidate = _Best(members, *bounds.close(members, self._may_go_on, tightens=True))
                self.timed_out |= bool(self._meter[STOP])
            self._best = max(self._best, candidate, key=lambda best: best.rank)
            last_cost = (bounds.reader.handled - began) * self.is_large
            if not candidate.is_exact:
                if bounds.upper is not searched:
                    self._search()
                break
            self._tried.add(members.tobytes())
            if candidate.density >= self._bound:
                break
        self._budget = budget

    def _search(self) -> Bools | None:
        """Lowers the bound. Returns the densest group of the upper network, if it has a route."""
        upper, names, meter = self._bounds.upper, self._task.sides.names, self._meter
        if upper is None:
            self._bound = Fraction(0)
            return None
        problem = Problem(*upper, self._task.k, len(names) - len(upper.flow.limits))
        start = self._best.members if self.is_large and self._best.flow else None
        effort = self._task.effort * (_EFFORT_FOR_EACH_SEARCH if self.is_large else 1)
        meter[WORK] = 0
        with stop_at(self._search_ends, meter):
            found = search(problem, "auto", effort, start)
            self.timed_out |= bool(meter[STOP])
        self._bounds.reader.charge(int(meter[WORK]) // _ARCS_FOR_EACH_PAYMENT)
        self._bound = min(self._bound, Fraction(*found.ceiling[:2]))
        return members_of(found, upper, self._task)

    def _flow_of(self, members: Bools) -> Rival:
        try:
            with stop_at(self._deadline, self._meter):
                flow, is_exact = self._bounds.close(members, self._may_go_on)
                is_exact = is_exact and self._join_rings(members)
        except CapacityError:
            return Rival(None)
        is_known = is_exact and IDLE not in self._labels(members)[members]
        return Rival(flow if is_known else None, self._ledger.oldest_of(self._bounds.lower_slots))

    def finish(self) -> Chosen:
        bounds, best, doubts = self._bounds, self._best, []
        if best.flow == 0 and self._bound > 0 and bounds.is_full:
            is_for_time = self._settings.payments_in_time < self._settings.capacity
            raise time_budget.out_of_time() if is_for_time else self._settings.too_large()
        marginals, read = np.full(len(best.members), STOPPED), bounds.lower_slots
        solvable = self._lower(best.members) if best.flow else None
        with stop_at(self._search_ends, self._meter):
            if solvable is not None and best.is_exact:
                marginals = self._marginals(solvable)
            if best.flow and not best.is_exact:
                message = (
                    "not all payments on the group's routes could be read. Those in `paths` carry "
                    "`flow`, but more may have moved, and members listed apart may be joined"
                )
                doubts.append(Doubt("flow_not_maximal", message))
            elif best.flow and best.members.sum() > 2 and not self._join_rings(best.members):
                message = "routes that were not read may join some `rings`, or reach the `padding`"
                doubts.append(Doubt("rings_unproven", message))
            self.timed_out |= bool(self._meter[STOP])
        if len(bounds.lower_slots) > len(read):
            solvable = self._lower(best.members)
        doubts[:0] = [deadline_doubt()] * self.timed_out
        chosen = Chosen(
            solvable, best.members, self._bound, lambda: marginals, self._flow_of, [], doubts, False
        )
        if not self.is_proven:
            return chosen
        # No other payment's expiry can make a denser group.
        shown = solvable.reduced.slots[:1] if solvable else NO_SLOTS
        return chosen._replace(oldest=self._ledger.oldest_of(shown))

    def _lower(self, members: Bools) -> Solvable | None:
        sides, read = self._task.sides, self._read()
        reduced = fitted(read.only(on_routes(read, *sides.parted(members))), *sides.counts)
        return Solvable.of(reduced, sides.counts, True, self._meter)

    def _marginals(self, lower: Solvable) -> Int64s:
        """The flow without a member is exact where the two networks agree on it."""
        members, flow, _ = self._best
        upper, is_known = self._bounds.upper, np.zeros(len(members), np.bool_)
        if upper is not None and upper.evaluate(members) == flow:
            with stop_at(self._search_ends, meter := new_meter()):  # one each, for two threads
                lower = lower._replace(flow=lower.flow._replace(meter=meter))
                marginals, above = both(
                    lambda: lower.marginals(members), lambda: upper.marginals(members)
                )
            self._meter[MAX_FLOWS] += meter[MAX_FLOWS]
            self.timed_out |= bool(meter[STOP])
            is_known = marginals == above
        else:
            marginals = lower.marginals(members)
        for account in (members & ~is_known & (marginals != 0)).nonzero()[0].tolist():
            others, marginals[account] = members.copy(), STOPPED
            others[account] = False
            if not self.is_large and self._may_go_on():
                without, is_exact = self._bounds.close(others, lambda _: self._may_go_on(), True)
                marginals[account] = flow - without if is_exact else STOPPED
        return marginals

    def _labels(self, members: Bools) -> Int64s:
        return ring_labels(self._read(), members, self._task.sides.counts[0])

    def _read(self) -> Reduced:
        return self._ledger.table(self._bounds.lower_slots, self._task.sides.numbers)

    def _join_rings(self, members: Bools) -> bool:
        """Look for a route between each ring but the largest and the rest. Returns whether the
        rings are now known to be all apart."""
        is_source = np.arange(len(members)) < self._bounds.own.counts[0]
        apart, labels = np.zeros(len(members), np.bool_), self._labels(members)
        while True:
            labels = np.where(labels == IDLE, -2 - np.arange(len(labels)), labels)
            found, first, sizes = np.unique(labels[members & ~apart], True, return_counts=True)
            if len(found) <= 1:
                return True
            ring = members & (labels == found[np.lexsort((first, sizes))[0]])
            for side in (is_source, ~is_source):
                group = (ring & side) | (members & ~ring & ~apart & ~side)
                flow, is_exact = self._bounds.close(group, lambda _: self._may_go_on(), enough=1)
                if flow:
                    labels = self._labels(members)
                    break
                if not is_exact:
                    return False
            else:
                apart |= ring
