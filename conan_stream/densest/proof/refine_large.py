"""Refining a component of hundreds or thousands of terminals.

There, proposals alone bring the bound down slowly, and are poor groups. So a sweep first collects
the cuts that the bound needs, and exchanges improve the best group.
"""

import numpy as np

from conan_stream.densest.curve import Curve
from conan_stream.densest.maxflow.cuts import ComponentPayments
from conan_stream.densest.maxflow.pseudoflow import WORK, WORK_LIMIT, Pseudoflow
from conan_stream.densest.maxflow.settle import STOPPED
from conan_stream.densest.network.compress import Component
from conan_stream.densest.peel_dc import peeling_order
from conan_stream.densest.proof.branch import Effort
from conan_stream.densest.proof.refine import Refiner
from conan_stream.jit.arrays import Bools, Int64s

LARGE = 100  # terminals; with more, branch and bound rarely ends within the budget
# In 64ths. They are closer together at the ends, where a small step in weight is a large one in
# the limit from which a terminal is switched on.
_SWEEP_WEIGHTS = (1, 4, 12, 24, 40, 52, 60, 63)
# Exchanges go on while each closes a 200th of the gap. Slower than that, proposals do better.
_LEAST_GAIN_OF_GAP = 200
# Without peeling, those let in are judged all together, so only a 20th of the group is exchanged.
_EXCHANGED_WITHOUT_PEELING = 20
_PASSES_TO_PEEL_ONE = 60  # work for each terminal peeled, in units of the component's payments
_NO_BRANCHING = Effort(0, 0)


class LargeRefiner(Refiner):
    def __init__(
        self, flow: Pseudoflow, part: Component, curve: Curve, payments: ComponentPayments
    ) -> None:
        super().__init__(flow, part, curve, payments)
        self._is_tight[:] = True  # it would take a solve for each terminal
        self._prices_swept: list[int] = []
        self._tried = np.zeros(len(self._limits), np.bool_)
        self._supports_tried: set[bytes] = set()
        self._exchanges_pay = True

    def refine(self, size: int, need: int) -> None:
        relaxed = self._propose(size, need, _NO_BRANCHING)
        prices = relaxed.blend[:-1] >> self._shift
        if self._curve.ceilings[size] < need or self._sweep(int(np.sort(prices)[-size])):
            return
        before = int(self._curve.flows[size])
        if self._exchanges_pay:
            self._exchange(size, prices)
        elif relaxed.support.tobytes() not in self._supports_tried:
            # Rounded to the size, it would lose the hubs of which it needs only a part.
            self._supports_tried.add(relaxed.support.tobytes())
            self.evaluate(relaxed.support)
        else:
            super().refine(size, need)
        gain = int(self._curve.flows[size]) - before
        self._exchanges_pay = gain * _LEAST_GAIN_OF_GAP > self._curve.ceilings[size] - before

    def _sweep(self, price: int) -> bool:
        """Collect the cuts that bound the flow best, if a place in the group costs `price`.

        A cut charges either for a source or for the sinks that it feeds, and a blend of cuts
        charges each terminal a fraction of its limit, its weight. A terminal is worth a place
        when limit times weight reaches the price. So this evaluates one group for each weight,
        with sources at that weight and sinks at the rest. As the weight rises, sources only come
        on and sinks only go off, so the warm flow does all the steps in about one solve.

        Returns False if a price within a factor of two has been swept: its cuts would be alike.
        """
        if any(max(price, done) <= 2 * min(price, done) for done in self._prices_swept):
            return False
        self._prices_swept.append(price)
        for weight in _SWEEP_WEIGHTS:
            weights = np.where(self._is_source, weight, 64 - weight)
            self.evaluate(self._limits // 64 >= price // weights)
        return True

    def _exchange(self, size: int, prices: Int64s) -> None:
        """Let in the most promising outsiders, and drop as many: by peeling where that is cheap
        enough, else those that carry least."""
        flow, group = self._flow, self._curve.group(size)
        if self.evaluate(group) == STOPPED:
            return
        if (group | self._tried).all():
            self._tried[:] = False
        peeling_work = _PASSES_TO_PEEL_ONE * size * len(self._payments.amounts)
        # A third of what is left at most, so that one exchange does not end the search.
        may_peel = 3 * peeling_work < flow.meter[WORK_LIMIT] - flow.meter[WORK]
        promise = np.minimum(self._cuts[-2:, :-1].max(axis=0) >> self._shift, prices)
        outsiders = (~group & ~self._tried).nonzero()[0]
        count = size if may_peel else size // _EXCHANGED_WITHOUT_PEELING + 1
        entering = outsiders[(-promise[outsiders]).argsort(kind="stable")[:count]]
        group[entering] = self._tried[entering] = True
        if self.evaluate(group) != STOPPED and may_peel:
            self._curve.offer_peeling(group, *peeling_order(flow, self._part, group, size, True))

    def evaluate(self, group: Bools) -> int:
        value = super().evaluate(group)
        if value != STOPPED:
            self._curve.offer_carried(self._flow, self._part, group, value)
        return value
