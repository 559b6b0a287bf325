"""Improving the best group and proving it, with the cuts that each evaluation leaves.

Merging the components' ceilings shows the one way of sharing out a size that could still beat
the best group by most. One of its components is then refined at its share: either the cuts rule
the share out and its ceiling falls, or they propose a group, whose evaluation adds a cut.
"""

from conan_stream.flow.cuts import payments_of
from conan_stream.flow.pseudoflow import STOP, WORK, WORK_LIMIT
from conan_stream.search.curve import Curve
from conan_stream.search.merge import choose
from conan_stream.search.problem import Problem
from conan_stream.search.refine import ROUND_WORK, Refiner
from conan_stream.search.refine_large import LARGE, LargeRefiner


class Proof:
    def __init__(self, problem: Problem, curves: list[Curve]) -> None:
        self._problem, self._curves = problem, curves
        self._refiners: dict[int, Refiner] = {}

    def advance(self) -> None:
        """Go on until no group can beat the best, or the meter says stop."""
        reduced, network, flow, k, idle = self._problem
        meter, curves, terminals = flow.meter, self._curves, len(flow.limits)
        largest = max(len(curve.flows) for curve in curves)
        while not meter[STOP] and meter[WORK] <= meter[WORK_LIMIT]:
            meter[WORK] += ROUND_WORK + 200 * len(curves) + terminals * (terminals - largest) // 4
            best = choose([curve.flows for curve in curves], k, idle)
            hope = choose([curve.ceilings for curve in curves], k, idle)
            surplus = hope.flow - best.least_to_beat(hope.size)
            if surplus < 0:
                return
            gaps = [c.ceilings[n] - c.flows[n] for c, n in zip(curves, hope.shares, strict=True)]
            widest = gaps.index(max(gaps))
            curve, size = curves[widest], hope.shares[widest]
            if widest not in self._refiners:
                part = network.components[widest]
                payments = payments_of(reduced, flow, part, network.terminals.accounts)
                kind = LargeRefiner if part.last - part.first > LARGE else Refiner
                self._refiners[widest] = kind(flow, part, curve, payments)
            need = max(curve.ceilings[size] - surplus, curve.flows[size] + 1)
            self._refiners[widest].refine(size, int(need))
