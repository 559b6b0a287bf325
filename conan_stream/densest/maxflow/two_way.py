"""Augmenting paths, found from both ends at once. It is the quick way when little has to move.

A phase grows one breadth-first search from the excess and one from the deficits, always the
smaller, and sends flow wherever they meet. In a network of hubs they meet after touching a
small part of it. A search that ends without meeting the other has found a minimum cut.
"""

from conan_stream.densest.maxflow.graph import OPEN, TWIN_OPEN, head_of, prefetch_arcs, push
from conan_stream.densest.maxflow.pseudoflow import (
    BACKWARD,
    FORWARD,
    STOP,
    WORK,
    Pseudoflow,
    split_zone,
)
from conan_stream.densest.network.compress import Component
from conan_stream.jit.kernels import inner_kernel


@inner_kernel
def two_way_phase(flow: Pseudoflow, part: Component, zone: int) -> bool:
    """Search within one side of the cut. Returns whether nothing could move."""
    ranks, queues, meter = flow.scratch.ranks, flow.scratch.queues, flow.meter
    ahead_end, ahead_arcs, excess = _plant(flow, part, zone, FORWARD)
    behind_end, behind_arcs, deficit = _plant(flow, part, zone, BACKWARD)
    ahead = behind = moved = 0
    wanted, began, enough = min(excess, deficit), meter[WORK], 2**62
    while ahead < ahead_end and behind < behind_end and moved < wanted and meter[WORK] < enough:
        if ahead_arcs <= behind_arcs:
            ahead, ahead_end, arcs, sent = _grow(
                flow, zone, FORWARD, ahead, ahead_end, wanted - moved
            )
            ahead_arcs += arcs
        else:
            behind, behind_end, arcs, sent = _grow(
                flow, zone, BACKWARD, behind, behind_end, wanted - moved
            )
            behind_arcs += arcs
        if sent and not moved:
            enough = meter[WORK] + (meter[WORK] - began) * 3 // 2
        moved += sent
    stuck = not moved and not meter[STOP]
    if stuck:
        way, end = (FORWARD, ahead_end) if ahead == ahead_end else (BACKWARD, behind_end)
        split_zone(flow, part, zone, way, end)
    for node in queues[FORWARD, :ahead_end]:
        ranks[node] = 0
    for node in queues[BACKWARD, :behind_end]:
        ranks[node] = 0
    return stuck


@inner_kernel
def _plant(flow: Pseudoflow, part: Component, zone: int, way: int) -> tuple[int, int, int]:
    """Queue a search's roots. Returns their number, their arcs and their total imbalance."""
    first_arcs, sign = flow.graph.first_arcs, 1 - 2 * way
    end = arcs = total = 0
    for node in flow.nodes[part.first : part.last]:
        if flow.sides[node] == zone and flow.excesses[node] * sign > 0:
            flow.scratch.ranks[node], flow.scratch.queues[way, end] = sign, node
            end += 1
            arcs += first_arcs[node + 1] - first_arcs[node]
            total += flow.excesses[node] * sign
    return end, arcs, total


@inner_kernel
def _grow(
    flow: Pseudoflow, zone: int, way: int, start: int, end: int, wanted: int
) -> tuple[int, int, int, int]:
    """Grow a search by one layer, sending flow over each arc that meets the other search.

    Returns the queue's new start and end, the arcs of the new layer, and the flow sent.
    """
    first_arcs, links, sides = flow.graph.first_arcs, flow.graph.links, flow.sides
    ranks, current_arcs = flow.scratch.ranks, flow.scratch.current_arcs
    queue = flow.scratch.queues[way]
    sign, usable = 1 - 2 * way, OPEN if way == FORWARD else TWIN_OPEN
    layer_end, work, sent = end, 0, 0
    while start < layer_end and sent < wanted:
        node = queue[start]
        prefetch_arcs(flow.graph, queue, start, layer_end)
        start += 1
        work += 1 + first_arcs[node + 1] - first_arcs[node]
        for arc in range(first_arcs[node], first_arcs[node + 1]):
            # Without branches, which the processor could not predict.
            other, is_usable = head_of(links, arc), links[arc] & usable != 0
            rank = ranks[other]
            is_new = is_usable & (rank == 0) & (sides[other] == zone)
            queue[end] = other
            end += is_new
            ranks[other] = rank + is_new * sign * (end + 1)
            if is_usable & (rank * sign < 0):
                sent += _send_over(flow, arc if way == FORWARD else flow.graph.twins[arc])
    new_arcs = 0
    for node in queue[layer_end:end]:
        current_arcs[node] = first_arcs[node]
        new_arcs += first_arcs[node + 1] - first_arcs[node]
    flow.meter[WORK] += work
    return start, end, new_arcs, sent


@inner_kernel
def _send_over(flow: Pseudoflow, bridge: int) -> int:
    """Send all that can go from the excess, over this arc, to the deficits."""
    graph, paths, sent = flow.graph, flow.scratch.paths, 0
    tail, head = head_of(graph.links, graph.twins[bridge]), head_of(graph.links, bridge)
    while graph.residuals[bridge] > 0 and not flow.meter[STOP]:
        giver, steps_in = _descend(flow, FORWARD, tail)
        if giver == -1:
            break
        taker, steps_out = _descend(flow, BACKWARD, head)
        if taker == -1:
            break
        amount = min(graph.residuals[bridge], flow.excesses[giver], -flow.excesses[taker])
        for step in range(steps_in):
            paths[FORWARD, step] = graph.twins[paths[FORWARD, step]]
            amount = min(amount, graph.residuals[paths[FORWARD, step]])
        for step in range(steps_out):
            amount = min(amount, graph.residuals[paths[BACKWARD, step]])
        push(graph, bridge, amount)
        for step in range(steps_in):
            push(graph, paths[FORWARD, step], amount)
        for step in range(steps_out):
            push(graph, paths[BACKWARD, step], amount)
        flow.excesses[giver] -= amount
        flow.excesses[taker] += amount
        flow.meter[WORK] += 2 * (steps_in + steps_out)
        sent += amount
    return sent


@inner_kernel
def _descend(flow: Pseudoflow, way: int, start: int) -> tuple[int, int]:
    """Find an open path from a node to a root that is not spent, through ever earlier nodes.

    Returns the root, or -1, and the length of the path. Dead ends are not tried again.
    """
    first_arcs, links = flow.graph.first_arcs, flow.graph.links
    ranks, current_arcs = flow.scratch.ranks, flow.scratch.current_arcs
    path = flow.scratch.paths[way]
    sign, usable = 1 - 2 * way, TWIN_OPEN if way == FORWARD else OPEN
    node, length, work = start, 0, 0
    while True:
        work += 1
        if ranks[node] == sign:
            if flow.excesses[node] != 0:
                break
        else:
            arc, last = current_arcs[node], first_arcs[node + 1]
            rank = ranks[node] * sign
            while arc < last and not (
                links[arc] & usable and 0 < ranks[head_of(links, arc)] * sign < rank
            ):
                arc += 1
            work += arc - current_arcs[node]
            current_arcs[node] = arc
            if arc < last:
                path[length], node = arc, head_of(links, arc)
                length += 1
                continue
        if length == 0:
            node = -1
            break
        length -= 1
        node = head_of(links, path[length - 1]) if length else start
        current_arcs[node] += 1
    flow.meter[WORK] += work
    return node, length
