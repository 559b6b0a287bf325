"""First-in-first-out push-relabel within one side of the cut, for when much has to move.

It pushes whichever there is less of, excess or deficit, so that little gets stuck. A "load" is
that imbalance and a "target" is a node with the opposite one. What does get stuck is handed back
to the terminals, so that again no other node has any.
"""

from typing import NamedTuple

from conan_stream.densest.maxflow.graph import OPEN, TWIN_OPEN, head_of, prefetch_arcs, push
from conan_stream.densest.maxflow.pseudoflow import (
    BACKWARD,
    FORWARD,
    WORK,
    Pseudoflow,
    flow_value,
    must_stop,
    split_zone,
)
from conan_stream.densest.network.compress import Component
from conan_stream.jit.arrays import Int32s, Records
from conan_stream.jit.kernels import inner_kernel, kernel

STOPPED = -1
_UNREACHED, _ELSEWHERE = 2**30, 2**30 + 1


class _Pushing(NamedTuple):
    way: int
    sign: int  # a node's load is its excess times this
    labels: Int32s  # no more than the number of arcs from a node to a target
    active: Int32s  # a ring of the nodes that have a load


@kernel
def push_relabel(flow: Pseudoflow, part: Component, zone: int, keep: bool) -> int:
    """The maximum flow, or STOPPED. If it is stopped, or not to `keep`, the flow is put back."""
    graph, nodes = flow.graph, slice(part.first_node, part.last_node)
    arcs = slice(graph.first_arcs[part.first_node], graph.first_arcs[part.last_node])
    links, residuals = graph.links[arcs].copy(), graph.residuals[arcs].copy()
    excesses, balance = flow.excesses[nodes].copy(), 0
    for node in flow.nodes[part.first : part.last]:
        balance += flow.excesses[node] if flow.sides[node] == zone else 0
    way = FORWARD if balance <= 0 else BACKWARD
    pushing = _Pushing(way, 1 - 2 * way, flow.scratch.paths[0], flow.scratch.queues[way])
    value, labelled = flow_value(flow, part), 0
    while True:
        began = flow.meter[WORK]
        labelled, loaded = _label_all(flow, part, zone, pushing)
        if loaded == 0 or must_stop(flow.meter):
            break
        farthest = pushing.labels[flow.scratch.queues[1 - way, labelled - 1]]
        value += _discharge_all(flow, pushing, loaded, flow.meter[WORK] - began, 2 * farthest + 10)
    if loaded == 0:
        split_zone(flow, part, zone, 1 - way, labelled)
    if loaded == 0 and keep:
        _hand_back(flow, part, pushing)
    else:
        restore(graph.links[arcs], links)
        restore(graph.residuals[arcs], residuals)
        restore(flow.excesses[nodes], excesses)
    flow.meter[WORK] += len(links) // 4
    return value if loaded == 0 else STOPPED


@inner_kernel
def restore(array: Records, saved: Records) -> None:
    for item in range(len(saved)):
        array[item] = saved[item]


@inner_kernel
def _label_all(flow: Pseudoflow, part: Component, zone: int, pushing: _Pushing) -> tuple[int, int]:
    """Exact labels, by a search from the targets. Returns how many nodes it reached, and how
    many of those have a load."""
    first_arcs, links, labels = flow.graph.first_arcs, flow.graph.links, pushing.labels
    queue = flow.scratch.queues[1 - pushing.way]
    usable = TWIN_OPEN if pushing.way == FORWARD else OPEN
    for node in range(part.first_node, part.last_node):
        labels[node] = _UNREACHED if flow.sides[node] == zone else _ELSEWHERE
    start = end = loaded = 0
    for node in flow.nodes[part.first : part.last]:
        if flow.sides[node] == zone and flow.excesses[node] * pushing.sign < 0:
            labels[node], queue[end] = 0, node
            end += 1
    work = (part.last_node - part.first_node) // 8
    while start < end:
        node = queue[start]
        prefetch_arcs(flow.graph, queue, start, end)
        start += 1
        flow.scratch.current_arcs[node], next_label = first_arcs[node], labels[node] + 1
        work += 1 + first_arcs[node + 1] - first_arcs[node]
        for arc in range(first_arcs[node], first_arcs[node + 1]):
            other = head_of(links, arc)
            is_new = (links[arc] & usable != 0) & (labels[other] == _UNREACHED)
            labels[other] += is_new * (next_label - _UNREACHED)
            queue[end] = other
            end += is_new
    for place in range(end - 1, -1, -1):  # farthest first, so that loads merge on their way
        if flow.excesses[queue[place]] * pushing.sign > 0:
            pushing.active[loaded] = queue[place]
            loaded += 1
    flow.meter[WORK] += work
    return end, loaded


@inner_kernel
def _discharge_all(flow: Pseudoflow, pushing: _Pushing, end: int, budget: int, ceiling: int) -> int:
    """Push until the labels are due to be made afresh. Returns how much reached a target.

    A node whose label passes the ceiling waits for those.
    """
    graph, excesses, current_arcs = flow.graph, flow.excesses, flow.scratch.current_arcs
    labels, active, sign = pushing.labels, pushing.active, pushing.sign
    usable = OPEN if pushing.way == FORWARD else TWIN_OPEN
    start = work = delivered = 0
    while start != end and work < budget:
        node = active[start]
        prefetch_arcs(graph, active, start, end)
        start = start + 1 if start + 1 < len(active) else 0
        arc, last = current_arcs[node], graph.first_arcs[node + 1]
        while excesses[node] != 0 and labels[node] < _UNREACHED:
            if arc == last:
                arc = graph.first_arcs[node]
                _relabel(flow, labels, node, usable, ceiling)
                work += 2 + last - arc
            other = head_of(graph.links, arc)
            if graph.links[arc] & usable and labels[other] == labels[node] - 1:
                carrier = arc if pushing.way == FORWARD else graph.twins[arc]
                amount = min(excesses[node] * sign, graph.residuals[carrier])
                held = excesses[other] * sign
                push(graph, carrier, amount)
                excesses[node] -= amount * sign
                excesses[other] += amount * sign
                delivered += min(amount, max(0, -held))
                if held <= 0 < held + amount:
                    active[end] = other
                    end = end + 1 if end + 1 < len(active) else 0
                work += 3
            arc += excesses[node] != 0
            work += 1
        current_arcs[node] = arc
    flow.meter[WORK] += work
    return delivered


@inner_kernel
def _relabel(flow: Pseudoflow, labels: Int32s, node: int, usable: int, ceiling: int) -> None:
    links, least = flow.graph.links, _UNREACHED
    for arc in range(flow.graph.first_arcs[node], flow.graph.first_arcs[node + 1]):
        least = min(least, labels[head_of(links, arc)] + (links[arc] & usable == 0) * _UNREACHED)
    labels[node] = least + 1 if least < ceiling else _UNREACHED


@inner_kernel
def _hand_back(flow: Pseudoflow, part: Component, pushing: _Pushing) -> None:
    """Cancel the flow that brought each stuck load, all the way back to a terminal."""
    graph, current_arcs = flow.graph, flow.scratch.current_arcs
    places, trail = flow.scratch.ranks, flow.scratch.paths[1]
    for node in range(part.first_node, part.last_node):
        current_arcs[node] = graph.first_arcs[node]
    for node in flow.nodes[part.first : part.last]:
        places[node] = -1
    for start in range(part.first_node, part.last_node):
        while places[start] == 0 and flow.excesses[start] != 0:
            node, length = start, 0
            while places[node] == 0:  # until a terminal, or a node already on the trail
                places[node] = length + 1
                trail[length], node = _step_back(flow, pushing.way, node)
                length += 1
            is_circle = places[node] > 0
            cancelled = trail[places[node] - 1 if is_circle else 0 : length]
            amount = graph.residuals[cancelled[0]] if is_circle else abs(flow.excesses[start])
            for arc in cancelled:
                amount = min(amount, graph.residuals[arc])
            for arc in cancelled:
                push(graph, arc, amount)
            if not is_circle:
                flow.excesses[start] -= amount * pushing.sign
                flow.excesses[node] += amount * pushing.sign
            for arc in trail[:length]:
                tail = arc if pushing.way == BACKWARD else graph.twins[arc]
                places[head_of(graph.links, tail)] = 0
            flow.meter[WORK] += 4 * length
    for node in flow.nodes[part.first : part.last]:
        places[node] = 0


@inner_kernel
def _step_back(flow: Pseudoflow, way: int, node: int) -> tuple[int, int]:
    """An arc that cancels flow into the node (out of it, for a deficit), and its other end."""
    graph, arc = flow.graph, flow.scratch.current_arcs[node]
    usable = OPEN if way == FORWARD else TWIN_OPEN
    while not (graph.links[arc] & usable and (graph.capacities[arc] == 0) == (way == FORWARD)):
        arc += 1
    flow.scratch.current_arcs[node] = arc
    return (arc if way == FORWARD else graph.twins[arc]), head_of(graph.links, arc)
