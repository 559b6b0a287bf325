"""The most money that can have reached each of many accounts, each taken alone.

That is one maximum flow for each. The search runs backward from the account, so it sees only the
payments that lead there, and its flow is taken out again before the next.
"""

import math
from typing import NamedTuple

import numpy as np

from conan_stream.densest.maxflow.graph import (
    TWIN_OPEN,
    Graph,
    build_graph,
    head_of,
    push,
    spare_nodes,
)
from conan_stream.densest.network.compress import compress
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.trim import PLENTY, fitted, totals_by, trimmed_amounts
from conan_stream.errors import CapacityError
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel

# Arcs looked at, for all the accounts together: about a second. It is counted in work and not in
# time, so that the same payments give the same answer.
WORK_BUDGET = 10**8
_SECONDS_TO_BUILD = 5e-7  # for each payment
_UNSEEN, _ORIGIN = -1, -2


class Reaching(NamedTuple):
    amounts: Int64s
    is_exact: Bools  # otherwise the amount is only an upper bound


def upper_bounds(reduced: Reduced, source_count: int) -> Int64s:
    amounts = trimmed_amounts(reduced, source_count, None)
    amounts = np.where(amounts < PLENTY, amounts, reduced.amounts)
    return totals_by(reduced.payees, amounts, len(reduced.accounts))


def most_reaching(reduced: Reduced, source_count: int, accounts: Int64s) -> Reaching:
    """The sources are the network's first accounts."""
    bounds = upper_bounds(reduced, source_count)[accounts]
    is_exact = np.zeros(len(accounts), np.bool_)
    try:
        reduced = fitted(reduced, source_count, None)
    except CapacityError:
        return Reaching(bounds, is_exact)
    if len(accounts):
        time_budget.check(len(reduced.slots) * _SECONDS_TO_BUILD)
        network = compress(reduced, source_count, 0, split=False)
        graph = build_graph(network, trimmed_amounts(reduced, source_count, None))
        order = (-bounds).argsort(kind="stable")  # the largest matter most
        targets = (network.first_nodes + network.node_counts - 1)[accounts[order]]
        flows = bounds[order]
        budget, now = time_budget.current(), time_budget.now()
        seconds = min(budget.slice_ends - now, (budget.for_answer - now) / 8)
        work = int(WORK_BUDGET * min(1.0, seconds))
        solved = _solve_each(graph, spare_nodes(network), targets, flows, work)
        if solved < len(targets) and work != WORK_BUDGET and budget.slice_ends < math.inf:
            raise time_budget.TimeSliceOver
        bounds[order], is_exact[order[:solved]] = flows, True
    return Reaching(bounds, is_exact)


@kernel
def _solve_each(graph: Graph, origins: Int64s, targets: Int64s, flows: Int64s, work: int) -> int:
    """Lower each bound in `flows` to the target's maximum flow. Returns how many were solved."""
    count = len(graph.first_arcs)
    onward, queue = np.full(count, _UNSEEN, np.int32), np.empty(count, np.int32)
    used, used_count = np.empty(len(graph.links), np.int32), np.zeros(1, np.int64)
    is_used = np.zeros(len(graph.links), np.bool_)
    for node in origins:
        onward[node] = _ORIGIN
    for item, target in enumerate(targets):
        value, sent = 0, 1
        while sent and value < flows[item]:
            if work < 0:
                return item
            trail = _Trail(onward, queue, used, is_used, used_count)
            sent, spent = _draw(graph, trail, target, flows[item] - value)
            value, work = value + sent, work - spent
        flows[item] = value
        for arc in used[: used_count[0]]:
            is_used[arc] = False
            if graph.residuals[arc] < graph.capacities[arc]:
                push(graph, graph.twins[arc], graph.capacities[arc] - graph.residuals[arc])
        used_count[0] = 0
    return len(targets)


class _Trail(NamedTuple):
    onward: Int32s  # for each node of the search, its arc toward the target
    queue: Int32s
    used: Int32s  # the arcs that have been pushed over
    is_used: Bools
    used_count: Int64s


@inner_kernel
def _draw(graph: Graph, trail: _Trail, target: int, wanted: int) -> tuple[int, int]:
    """One breadth-first search, which sends what it can wherever it meets a source. Returns the
    flow sent and the work."""
    trail.queue[0], trail.onward[target] = target, 0
    start, end, sent, work = 0, 1, 0, 0
    while start < end and sent < wanted:
        node = trail.queue[start]
        start += 1
        work += 1 + graph.first_arcs[node + 1] - graph.first_arcs[node]
        for arc in range(graph.first_arcs[node], graph.first_arcs[node + 1]):
            other = head_of(graph.links, arc)
            if graph.links[arc] & TWIN_OPEN and trail.onward[other] == _UNSEEN:
                trail.onward[other], trail.queue[end] = graph.twins[arc], other
                end += 1
            elif graph.links[arc] & TWIN_OPEN and trail.onward[other] == _ORIGIN:
                amount, steps = _send(graph, trail, graph.twins[arc], target)
                sent, work = sent + amount, work + steps
    for node in trail.queue[:end]:
        trail.onward[node] = _UNSEEN
    return sent, work


@inner_kernel
def _send(graph: Graph, trail: _Trail, first_arc: int, target: int) -> tuple[int, int]:
    amount, node, steps = graph.residuals[first_arc], head_of(graph.links, first_arc), 1
    while node != target and amount:
        amount = min(amount, graph.residuals[trail.onward[node]])
        node, steps = head_of(graph.links, trail.onward[node]), steps + 1
    arc = first_arc
    while amount:
        push(graph, arc, amount)
        if not trail.is_used[arc]:
            trail.is_used[arc], trail.used[trail.used_count[0]] = True, arc
            trail.used_count[0] += 1
        if head_of(graph.links, arc) == target:
            break
        arc = trail.onward[head_of(graph.links, arc)]
    return amount, steps
