"""Improving the best group and proving it, with the cuts that each evaluation leaves.

Merging the components' ceilings shows the one way of sharing out a size that could still beat
the best group by most. One of its components is then refined at its share: either the cuts rule
the share out and its ceiling falls, or they propose a group, whose evaluation adds a cut.
"""

import numpy as np

from conan_stream.arrays import Bools, Int64s
from conan_stream.flow.cuts import read_cut
from conan_stream.flow.pseudoflow import STOP, WORK, WORK_LIMIT, Pseudoflow
from conan_stream.flow.settle import STOPPED, evaluate
from conan_stream.network.compress import Component
from conan_stream.search.branch import Effort, propose
from conan_stream.search.curve import Curve, rank_by_limit
from conan_stream.search.merge import choose
from conan_stream.search.tighten import tighten

_ROUND_WORK = 30_000  # the Python of one round, in arcs
_FIRST_BRANCHING_WORK = 2_000_000


class Refiner:
    """One component's cuts. A row is n prices and a constant, all shifted left by `_shift` bits
    so that blending them loses next to nothing to rounding."""

    def __init__(self, flow: Pseudoflow, part: Component, curve: Curve) -> None:
        self._flow, self._part, self._curve = flow, part, curve
        self._limits = flow.limits[part.first : part.last]
        self._is_source = flow.is_source[part.first : part.last]
        self._shift = max(0, 60 - int(self._limits.sum()).bit_length())
        sides = np.array([self._is_source, ~self._is_source])
        self._cuts = np.pad(sides * self._limits, ((0, 0), (0, 1))) << self._shift
        self._is_tight = np.zeros(len(self._limits), np.bool_)
        first_arcs = flow.graph.first_arcs
        self._arcs = int(first_arcs[part.last_node] - first_arcs[part.first_node])
        self._effort = Effort(_FIRST_BRANCHING_WORK, 0)

    def refine(self, size: int, need: int) -> None:
        """Work toward finding a group of this size that moves `need`, or ruling one out."""
        curve, shift = self._curve, self._shift
        proposal = propose(self._cuts, size, need << shift, self._effort, self._flow.meter)
        self._cap_with(proposal.blend)
        if proposal.finished:
            curve.cap(proposal.allowed >> shift, up_to_size=size)
        if proposal.allowed >> shift < need:
            if not proposal.finished:
                self._effort = self._effort._replace(most=2 * self._effort.most)
        elif not self._tighten(proposal.group):
            self._evaluate(proposal.group)

    def _tighten(self, group: Bools) -> bool:
        """Returns whether a limit fell, which may change the proposal."""
        members = (group & ~self._is_tight).nonzero()[0]
        if len(members) == 0:
            return False
        before = self._limits.sum()
        tighten(self._flow, self._part, members, self._arcs // 4 + 50 * len(group) + 1000)
        self._is_tight[members] = True
        if self._limits.sum() == before:
            return False
        # No terminal adds more to any group than its limit.
        np.minimum(self._cuts[:, :-1], self._limits << self._shift, out=self._cuts[:, :-1])
        self._curve.cap(rank_by_limit(self._limits, self._is_source)[1])
        return True

    def _evaluate(self, group: Bools) -> None:
        flow = self._flow
        began = int(flow.meter[WORK])
        value = evaluate(flow, self._part, group)
        if value != STOPPED:
            cut = np.empty(len(group) + 1, np.int64)
            cut[-1] = read_cut(flow, self._part, cut)
            cut <<= self._shift
            self._cuts = np.concatenate((self._cuts, cut[None]))
            self._cap_with(cut)
            self._curve.offer_group(group, value)
            # Choosing a group deserves about as much work as evaluating one.
            self._effort = self._effort._replace(enough=int(flow.meter[WORK]) - began + _ROUND_WORK)

    def _cap_with(self, cut: Int64s) -> None:
        highest_first = np.append(cut[-1], np.sort(cut[:-1])[::-1])
        self._curve.cap(highest_first.cumsum() >> self._shift)


class Proof:
    def __init__(
        self, flow: Pseudoflow, parts: list[Component], curves: list[Curve], k: int, idle: int
    ) -> None:
        self._flow, self._parts, self._curves = flow, parts, curves
        self._k, self._idle = k, idle
        self._refiners: dict[int, Refiner] = {}

    def advance(self) -> None:
        """Go on until no group can beat the best, or the meter says stop."""
        meter, curves = self._flow.meter, self._curves
        terminals = len(self._flow.limits)
        largest = max(len(curve.flows) for curve in curves)
        while not meter[STOP] and meter[WORK] <= meter[WORK_LIMIT]:
            meter[WORK] += _ROUND_WORK + 200 * len(curves) + terminals * (terminals - largest) // 4
            best = choose([curve.flows for curve in curves], self._k, self._idle)
            hope = choose([curve.ceilings for curve in curves], self._k, self._idle)
            surplus = hope.flow - best.least_to_beat(hope.size)
            if surplus < 0:
                return
            gaps = [c.ceilings[n] - c.flows[n] for c, n in zip(curves, hope.shares, strict=True)]
            widest = gaps.index(max(gaps))
            curve, size = curves[widest], hope.shares[widest]
            if widest not in self._refiners:
                self._refiners[widest] = Refiner(self._flow, self._parts[widest], curve)
            need = max(curve.ceilings[size] - surplus, curve.flows[size] + 1)
            self._refiners[widest].refine(size, int(need))
