"""The paper's approximations: PEEL, PEEL*, PEEL-DC and PEEL-DC*.

Peeling starts with all of the query's accounts, and drops the one whose loss costs the least flow,
again and again. The paper calls that loss the account's peeling flow.

We depart from the paper in three ways.

- Each maximum flow is repaired from the one before it, and not solved from nothing.
- Pruning uses the bounds of Section 6.2, and also those that minimum cuts give. It never changes
  the answer, because every method gives a tie to the account with the least volume.
- We do not claim the factor of 3 of Section 6.1, which docs/how-it-works.md refutes. An answer
  carries its own bound instead.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.curve import Curve
from conan_stream.densest.maxflow.pseudoflow import UNLIMITED, WORK, Pseudoflow, is_across, switch
from conan_stream.densest.maxflow.settle import STOPPED, flow_without, settle
from conan_stream.densest.network.compress import Component
from conan_stream.densest.problem import Found, Problem, Search
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.model.query_kinds import Method


def peel(problem: Problem) -> Found:
    """PEEL (Section 6.1, Algorithm 2): solve every peeling flow at each step."""
    [whole_network] = problem.network.components
    return problem.densest_of([_peeled(problem, whole_network, prune=False)])


def peel_star(problem: Problem) -> Found:
    """PEEL* (Section 6.2, Algorithm 3): solve only the peeling flows that can be the least."""
    [whole_network] = problem.network.components
    return problem.densest_of([_peeled(problem, whole_network, prune=True)])


def peel_dc(problem: Problem) -> Found:
    """PEEL-DC (Section 6.3): run PEEL on each component, and merge the results."""
    components = problem.network.components
    return problem.densest_of([_peeled(problem, part, prune=False) for part in components])


def peel_dc_star(problem: Problem) -> Found:
    """PEEL-DC* (Section 6.3): run PEEL* on each component, and merge the results."""
    components = problem.network.components
    return problem.densest_of([_peeled(problem, part, prune=True) for part in components])


PEELING_METHODS: dict[Method, Search] = {
    "peel": Search(peel, decomposes=False),
    "peel*": Search(peel_star, decomposes=False),
    "peel-dc": Search(peel_dc, decomposes=True),
    "peel-dc*": Search(peel_dc_star, decomposes=True),
}


def _peeled(problem: Problem, part: Component, prune: bool) -> Curve:
    curve = problem.new_curve(part)
    peel_into(curve, problem.flow, part, prune)
    return curve


def peel_into(curve: Curve, flow: Pseudoflow, part: Component, prune: bool) -> None:
    """Peel a whole component, and offer its curve the group of each size."""
    everyone = np.ones(part.last - part.first, np.bool_)
    order, flows = peeling_order(flow, part, everyone, 0, prune)
    if flows[-1] != STOPPED:
        curve.cap(int(flows[-1]))
    curve.offer_peeling(everyone, order, flows)


class _Losses(NamedTuple):
    """For each terminal, what is known of the flow that would be lost without it."""

    least: Int64s
    is_exact: Bools
    # The cut from its last trial: what that allows the others now, and whom it passes through.
    allowed: Int64s
    across: Bools


@kernel
def peeling_order(
    flow: Pseudoflow, part: Component, group: Bools, down_to: int, prune: bool
) -> tuple[Int64s, Int64s]:
    """Returns the order of peeling the group, and the flow for each size, or STOPPED where that
    was not reached.

    With `prune`, a terminal is tried only while a lower bound on its peeling flow is the least.
    Either way a tie goes to the first terminal, which has the least volume.
    """
    count = part.last - part.first
    order, flows = np.empty(count, np.int64), np.full(count + 1, STOPPED)
    cuts = np.full(count, UNLIMITED), np.empty((count, count), np.bool_)
    losses = _Losses(np.zeros(count, np.int64), np.zeros(count, np.bool_), *cuts)
    whole = 0
    for member, on in enumerate(group):
        switch(flow, part.first + member, on)
        whole += on
    for peeled in range(whole - down_to):
        size = whole - peeled
        if peeled == 0 or flows[size] > 0:
            flows[size] = settle(flow, part, True)
        if flows[size] <= 0:
            return order[:peeled], flows
        _bound_losses(flow, part, losses, flows[size], prune)
        member = _least(flow, part, losses)
        while not losses.is_exact[member]:
            without = flow_without(flow, part, part.first + member, losses.across[member])
            if without == STOPPED:
                return order[:peeled], flows
            losses.least[member], losses.is_exact[member] = flows[size] - without, True
            losses.allowed[member] = without
            member = _least(flow, part, losses)
        order[peeled], flows[size - 1] = member, flows[size] - losses.least[member]
        _drop(flow, part, losses, member)
    return order[: whole - down_to], flows


@inner_kernel
def _bound_losses(
    flow: Pseudoflow, part: Component, losses: _Losses, value: int, prune: bool
) -> None:
    supply = demand = 0
    for terminal in range(part.first, part.last):
        supply += flow.limits[terminal] * (flow.is_on[terminal] and flow.is_source[terminal])
        demand += flow.limits[terminal] * (flow.is_on[terminal] and not flow.is_source[terminal])
    for member, terminal in enumerate(range(part.first, part.last)):
        # Behind a minimum cut, nobody can stand in for a terminal.
        losses.is_exact[member] = prune and is_across(flow, terminal)
        if losses.is_exact[member]:
            losses.least[member] = flow.limits[terminal]
        elif prune:
            others = (supply if flow.is_source[terminal] else demand) - flow.limits[terminal]
            losses.least[member] = max(
                losses.least[member], value - min(others, losses.allowed[member])
            )
        else:
            losses.least[member] = -1


@inner_kernel
def _least(flow: Pseudoflow, part: Component, losses: _Losses) -> int:
    found = -1
    for member, loss in enumerate(losses.least):
        if flow.is_on[part.first + member] and (found == -1 or loss < losses.least[found]):
            found = member
    flow.meter[WORK] += len(losses.least) // 4
    return found


@inner_kernel
def _drop(flow: Pseudoflow, part: Component, losses: _Losses, dropped: int) -> None:
    """Switch a terminal off, and keep the others' lower bounds valid.

    Those on its own side have lost one that could stand in for them, so their losses can only
    grow. Those on the other side have lost a partner, so theirs fall by at most its own loss.
    """
    terminal = part.first + dropped
    switch(flow, terminal, False)
    for member in range(len(losses.least)):
        if flow.is_source[part.first + member] != flow.is_source[terminal]:
            losses.least[member] = max(0, losses.least[member] - losses.least[dropped])
        if losses.allowed[member] != UNLIMITED and losses.across[member, dropped]:
            losses.allowed[member] -= flow.limits[terminal]
