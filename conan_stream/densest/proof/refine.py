"""Refining what is known of one component at one size."""

import numpy as np

from conan_stream.densest.curve import Curve, rank_by_limit
from conan_stream.densest.maxflow.cuts import ComponentPayments, read_cuts
from conan_stream.densest.maxflow.pseudoflow import WORK, WORK_LIMIT, Pseudoflow
from conan_stream.densest.maxflow.settle import STOPPED, evaluate
from conan_stream.densest.network.compress import Component
from conan_stream.densest.proof.branch import Effort, Proposal, propose
from conan_stream.jit.arrays import Bools, Int64s

ROUND_WORK = 30_000  # the Python of one round, in arcs
# A few milliseconds, in which most trees end. It doubles whenever one is left undecided.
_FIRST_BRANCHING_WORK = 2_000_000
# A terminal may take about one pass over the payments to tighten. This much more lets a small
# component always finish.
_LEAST_TIGHTENING_WORK = 5000


class Refiner:
    """Keeps the component's cuts. A row is n prices and a constant, all shifted left by `_shift`
    bits so that blending them loses next to nothing to rounding."""

    def __init__(
        self, flow: Pseudoflow, part: Component, curve: Curve, payments: ComponentPayments
    ) -> None:
        self._flow, self._part, self._curve, self._payments = flow, part, curve, payments
        self._limits = flow.limits[part.first : part.last]
        self._is_source = flow.is_source[part.first : part.last]
        self._shift = max(0, 60 - int(self._limits.sum()).bit_length())
        self._cuts = np.zeros((2, len(self._limits) + 1), np.int64)
        self._cuts[:, :-1] = (
            self._limits * np.array([self._is_source, ~self._is_source]) << self._shift
        )
        self._is_tight = np.zeros(len(self._limits), np.bool_)
        self._effort = Effort(_FIRST_BRANCHING_WORK, 0)

    def refine(self, size: int, need: int) -> None:
        """Work toward finding a group of this size that moves `need`, or ruling one out."""
        proposal = self._propose(size, need, self._effort)
        if self._is_promising(proposal, need) and not self._tighten(proposal.group):
            self.evaluate(proposal.group)

    def _propose(self, size: int, need: int, effort: Effort) -> Proposal:
        proposal = propose(self._cuts, size, need << self._shift, effort, self._flow.meter)
        self._cap_with(proposal.blend)
        if proposal.finished:
            self._curve.cap(proposal.allowed >> self._shift, up_to_size=size)
        return proposal

    def _is_promising(self, proposal: Proposal, need: int) -> bool:
        promising = proposal.allowed >> self._shift >= need
        if not (promising or proposal.finished):
            self._effort = self._effort._replace(most=2 * self._effort.most)
        return promising

    def _tighten(self, group: Bools) -> bool:
        """Returns whether a limit fell, which may change the proposal."""
        members = (group & ~self._is_tight).nonzero()[0]
        if len(members) == 0:
            return False
        before = self._limits.sum()
        work_for_each = len(self._payments.amounts) + _LEAST_TIGHTENING_WORK
        _lower_limits(self._flow, self._part, members, work_for_each)
        self._is_tight[members] = True
        if self._limits.sum() == before:
            return False
        # No terminal adds more to any group than its limit.
        np.minimum(self._cuts[:, :-1], self._limits << self._shift, out=self._cuts[:, :-1])
        self._curve.cap(rank_by_limit(self._limits, self._is_source)[1])
        return True

    def evaluate(self, group: Bools) -> int:
        flow = self._flow
        began = int(flow.meter[WORK])
        value = evaluate(flow, self._part, group)
        if value != STOPPED:
            cuts = read_cuts(flow, self._part, self._payments) << self._shift
            self._cuts = np.concatenate((self._cuts, cuts))
            for cut in cuts:
                self._cap_with(cut)
            self._curve.offer_group(group, value)
            # Choosing a group deserves about as much work as evaluating one.
            spent = int(flow.meter[WORK]) - began + ROUND_WORK
            self._effort = self._effort._replace(enough=spent)
        return value

    def _cap_with(self, cut: Int64s) -> None:
        ordered = cut.copy()
        ordered[:-1].sort()
        self._curve.cap(ordered[::-1].cumsum() >> self._shift)


def _lower_limits(flow: Pseudoflow, part: Component, members: Int64s, work_for_each: int) -> None:
    """Lower each terminal's limit to what it moves with the whole other side to itself.

    One that takes more work keeps its limit. Those are the hubs, which gain least.
    """
    meter, work_limit = flow.meter, flow.meter[WORK_LIMIT]
    is_source = flow.is_source[part.first : part.last]
    for member in sorted(members.tolist(), key=is_source.__getitem__):
        group = is_source != is_source[member]
        group[member] = True
        meter[WORK_LIMIT] = min(work_limit, meter[WORK] + work_for_each)
        most = evaluate(flow, part, group)
        if most != STOPPED:
            terminal = part.first + member
            unusable = flow.limits[terminal] - most
            flow.limits[terminal] = most
            flow.excesses[flow.nodes[terminal]] -= unusable if is_source[member] else -unusable
    meter[WORK_LIMIT] = work_limit
