"""Taking a flow apart into chains of payments."""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.maxflow.graph import Graph, head_of
from conan_stream.densest.network.reduce import Reduced
from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel

_MOST_HOPS_KEPT = 2**25


class FlowPaths(NamedTuple):
    """Path i carries `amounts[i]` over the payments `hops[bounds[i]:bounds[i + 1]]`.

    Past `_MOST_HOPS_KEPT` hops in all, further paths are left out. `carried` counts them all.
    """

    amounts: Int64s
    bounds: Int64s
    hops: Int32s
    carried: Int64s  # for each payment


@kernel
def decompose(graph: Graph, reduced: Reduced, source_nodes: Int64s) -> FlowPaths:
    """No path visits an account twice: money that would come back waits there instead."""
    left = graph.capacities - graph.residuals
    payment_of = np.full(len(left), -1, np.int32)
    for payment, arc in enumerate(graph.payment_arcs):
        payment_of[arc] = payment
    current_arcs = graph.first_arcs.copy()
    places, trail = np.zeros(len(current_arcs), np.int32), np.empty(len(current_arcs), np.int32)
    amounts, bounds = np.empty(len(left), np.int64), np.zeros(len(left) + 1, np.int64)
    hops, carried = np.empty(256, np.int32), np.zeros(len(graph.payment_arcs), np.int64)
    visits = np.zeros(len(reduced.accounts), np.int32)
    count = 0
    for source in source_nodes:
        while True:
            length = _follow(graph, left, current_arcs, places, trail, source)
            if length == 0:
                break
            amount, end = _take_least(left, trail[:length]), bounds[count]
            if end + length > len(hops):
                hops = np.concatenate((hops[:end], np.empty(end + length, np.int32)))
            end += _list_payments(reduced, payment_of, trail[:length], visits, hops[end:])
            for payment in hops[bounds[count] : end]:
                carried[payment] += amount
            if end <= _MOST_HOPS_KEPT:
                amounts[count], bounds[count + 1] = amount, end
                count += 1
    return FlowPaths(amounts[:count], bounds[: count + 1], hops, carried)


@inner_kernel
def _follow(
    graph: Graph, left: Int64s, current_arcs: Int32s, places: Int32s, trail: Int32s, node: int
) -> int:
    """Follow the flow to a sink. `places` holds how many arcs lead to each node of the trail."""
    length = 0
    while True:
        arc, last = current_arcs[node], graph.first_arcs[node + 1]
        while arc < last and left[arc] <= 0:
            arc += 1
        current_arcs[node] = arc
        if arc == last:
            break
        trail[length], node = arc, head_of(graph.links, arc)
        length += 1
        circle_start = places[node]
        if circle_start:
            _take_least(left, trail[circle_start:length])
            for arc in trail[circle_start:length]:
                places[head_of(graph.links, arc)] = 0
            length = circle_start
        places[node] = length
    for arc in trail[:length]:
        places[head_of(graph.links, arc)] = 0
    return length


@inner_kernel
def _list_payments(
    reduced: Reduced, payment_of: Int32s, arcs: Int32s, visits: Int32s, hops: Int32s
) -> int:
    """Write the payments of these arcs into `hops`, less any round trip. Returns how many."""
    count = 0
    for arc in arcs:
        payment = payment_of[arc]
        if payment != -1:
            hops[count] = payment
            count += 1
            visits[reduced.payers[payment]] = count
            while visits[reduced.payees[payment]]:
                count -= 1
                visits[reduced.payers[hops[count]]] = 0
    for payment in hops[:count]:
        visits[reduced.payers[payment]] = 0
    return count


@inner_kernel
def _take_least(left: Int64s, arcs: Int32s) -> int:
    amount: int = left[arcs[0]]
    for arc in arcs:
        amount = min(amount, left[arc])
    for arc in arcs:
        left[arc] -= amount
    return amount
