"""Improving the best group and proving it, with the cuts that each evaluation leaves.

Each component has a ceiling for each size: no group of that many of its terminals moves more. A
whole group takes some number of terminals, its share, from each component. Merging the ceilings
gives the shares with the highest density still possible. If that does not beat the best group
found, the best is proven.

Otherwise the component whose ceiling lies furthest above its known flow is refined at its share.
Either its cuts show that no group of that size moves enough, and the ceiling falls; or they
propose a group, whose evaluation adds a cut.
"""

from conan_stream.densest.curve import Curve
from conan_stream.densest.maxflow.cuts import payments_of
from conan_stream.densest.maxflow.pseudoflow import STOP, WORK, WORK_LIMIT
from conan_stream.densest.merge import choose
from conan_stream.densest.problem import Problem
from conan_stream.densest.proof.refine import ROUND_WORK, Refiner
from conan_stream.densest.proof.refine_large import LARGE, LargeRefiner
from conan_stream.jit.arrays import Bools

_WORK_FOR_EACH_CURVE = 200  # the Python that a round spends on each component, in arcs


class Proof:
    def __init__(self, problem: Problem, curves: list[Curve]) -> None:
        self._problem, self._curves = problem, curves
        self._refiners: dict[int, Refiner] = {}

    def begin_with(self, group: Bools) -> None:
        """Take the cuts of a group that is known to be good. It costs none of the budget."""
        for number, part in enumerate(self._problem.network.components):
            if group[part.first : part.last].any():
                self._refiner(number).evaluate(group[part.first : part.last])
        self._problem.flow.meter[WORK] = 0

    def advance(self) -> None:
        """Go on until no group can beat the best, or the meter says stop."""
        _, _, flow, k, idle = self._problem
        meter, curves, terminals = flow.meter, self._curves, len(flow.limits)
        largest = max(len(curve.flows) for curve in curves)
        while not meter[STOP] and meter[WORK] <= meter[WORK_LIMIT]:
            merging = terminals * (terminals - largest) // 4  # a quick step for each pair of sizes
            meter[WORK] += ROUND_WORK + _WORK_FOR_EACH_CURVE * len(curves) + merging
            best = choose([curve.flows for curve in curves], k, idle)
            ceiling = choose([curve.ceilings for curve in curves], k, idle)
            surplus = ceiling.flow - best.least_to_beat(ceiling.size)
            if surplus < 0:
                return
            gaps = [c.ceilings[n] - c.flows[n] for c, n in zip(curves, ceiling.shares, strict=True)]
            widest = gaps.index(max(gaps))
            curve, size = curves[widest], ceiling.shares[widest]
            need = max(curve.ceilings[size] - surplus, curve.flows[size] + 1)
            self._refiner(widest).refine(size, int(need))

    def _refiner(self, number: int) -> Refiner:
        if number not in self._refiners:
            reduced, network, flow = self._problem[:3]
            part = network.components[number]
            payments = payments_of(reduced, flow, part, network.terminals.accounts)
            kind = LargeRefiner if part.last - part.first > LARGE else Refiner
            self._refiners[number] = kind(flow, part, self._curves[number], payments)
        return self._refiners[number]
