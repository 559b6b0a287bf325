"""Moving excess to deficits until none can move.

Each phase grows one breadth-first search from the excess and one from the deficits, always the
smaller, and sends flow wherever they meet. In a network of hubs they meet after touching a
small part of it. A search that ends without meeting the other has found a minimum cut.
"""

from conan_stream.arrays import Bools
from conan_stream.flow.graph import HEAD_SHIFT, OPEN, TWIN_OPEN, push
from conan_stream.flow.pseudoflow import (
    MAX_FLOWS,
    SINK_SIDE,
    SOURCE_SIDE,
    STOP,
    WORK,
    Pseudoflow,
    flow_value,
    must_stop,
    switch,
)
from conan_stream.kernels import inner_kernel, kernel
from conan_stream.network.compress import Component

STOPPED = -1
_FORWARD, _BACKWARD = 0, 1
_EITHER_SIDE = SOURCE_SIDE | SINK_SIDE


@kernel
def evaluate(flow: Pseudoflow, part: Component, group: Bools) -> int:
    """The maximum flow of a group of the component's terminals, or STOPPED."""
    for member, on in enumerate(group):
        switch(flow, part.first + member, on)
    return settle(flow, part, True)


@kernel
def flow_without(flow: Pseudoflow, part: Component, terminal: int) -> int:
    """The maximum flow if this terminal were off, or STOPPED. A settled flow stays settled.

    Flow moves only within the terminal's side of the cut, so nothing has to be undone.
    """
    switch(flow, terminal, False)
    value = settle(flow, part, False)
    switch(flow, terminal, True)
    return value


@inner_kernel
def settle(flow: Pseudoflow, part: Component, move_cut: bool) -> int:
    """Make the flow a maximum, and return its value, or STOPPED."""
    flow.meter[MAX_FLOWS] += 1
    zone = _unsettled_zone(flow, part)
    if zone == _EITHER_SIDE:
        zone = SOURCE_SIDE
        flow.sides[part.first_node : part.last_node] = SOURCE_SIDE
    while _unsettled_zone(flow, part):
        if must_stop(flow.meter):
            return STOPPED
        if _phase(flow, part, zone, move_cut):
            break
    return flow_value(flow, part)


@inner_kernel
def _unsettled_zone(flow: Pseudoflow, part: Component) -> int:
    zone = 0
    for node in flow.nodes[part.first : part.last]:
        if flow.excesses[node] * (1 if flow.sides[node] == SOURCE_SIDE else -1) < 0:
            zone |= flow.sides[node]
    flow.meter[WORK] += 1 + (part.last - part.first) // 2
    return zone


@inner_kernel
def _phase(flow: Pseudoflow, part: Component, zone: int, move_cut: bool) -> bool:
    """Search within one side of the cut. Returns whether nothing could move."""
    depths, queues, meter = flow.scratch.depths, flow.scratch.queues, flow.meter
    ahead_end, ahead_arcs, excess = _plant(flow, part, zone, _FORWARD)
    behind_end, behind_arcs, deficit = _plant(flow, part, zone, _BACKWARD)
    ahead = behind = moved = 0
    wanted, began, enough = min(excess, deficit), meter[WORK], 2**62
    while ahead < ahead_end and behind < behind_end and moved < wanted and meter[WORK] < enough:
        if ahead_arcs <= behind_arcs:
            ahead, ahead_end, arcs, sent = _grow(
                flow, zone, _FORWARD, ahead, ahead_end, wanted - moved
            )
            ahead_arcs += arcs
        else:
            behind, behind_end, arcs, sent = _grow(
                flow, zone, _BACKWARD, behind, behind_end, wanted - moved
            )
            behind_arcs += arcs
        if sent and not moved:
            enough = meter[WORK] + (meter[WORK] - began) * 2
        moved += sent
    stuck = not moved and not meter[STOP]
    if stuck and move_cut:
        way, end = (_FORWARD, ahead_end) if ahead == ahead_end else (_BACKWARD, behind_end)
        _move_cut(flow, part, zone, way, end)
    for node in queues[_FORWARD, :ahead_end]:
        depths[node] = 0
    for node in queues[_BACKWARD, :behind_end]:
        depths[node] = 0
    return stuck


@inner_kernel
def _plant(flow: Pseudoflow, part: Component, zone: int, way: int) -> tuple[int, int, int]:
    """Queue a search's roots. Returns their number, their arcs and their total imbalance."""
    first_arcs, sign = flow.graph.first_arcs, 1 - 2 * way
    end = arcs = total = 0
    for node in flow.nodes[part.first : part.last]:
        if flow.sides[node] == zone and flow.excesses[node] * sign > 0:
            flow.scratch.depths[node], flow.scratch.queues[way, end] = sign, node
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
    depths, current_arcs = flow.scratch.depths, flow.scratch.current_arcs
    queue = flow.scratch.queues[way]
    sign, usable = 1 - 2 * way, OPEN if way == _FORWARD else TWIN_OPEN
    layer_end, work, new_arcs, sent = end, 0, 0, 0
    while start < layer_end and sent < wanted:
        node = queue[start]
        start += 1
        work += 1 + first_arcs[node + 1] - first_arcs[node]
        for arc in range(first_arcs[node], first_arcs[node + 1]):
            if links[arc] & usable:
                other = links[arc] >> HEAD_SHIFT
                if depths[other] == 0:
                    if sides[other] == zone:
                        depths[other], queue[end] = depths[node] + sign, other
                        current_arcs[other] = first_arcs[other]
                        new_arcs += first_arcs[other + 1] - first_arcs[other]
                        end += 1
                elif depths[other] * sign < 0:
                    sent += _send_over(flow, arc if way == _FORWARD else flow.graph.twins[arc])
    flow.meter[WORK] += work
    return start, end, new_arcs, sent


@inner_kernel
def _send_over(flow: Pseudoflow, bridge: int) -> int:
    """Send all that can go from the excess, over this arc, to the deficits."""
    graph, paths, sent = flow.graph, flow.scratch.paths, 0
    tail, head = graph.links[graph.twins[bridge]] >> HEAD_SHIFT, graph.links[bridge] >> HEAD_SHIFT
    while graph.residuals[bridge] > 0 and not flow.meter[STOP]:
        giver, steps_in = _descend(flow, _FORWARD, tail)
        if giver == -1:
            break
        taker, steps_out = _descend(flow, _BACKWARD, head)
        if taker == -1:
            break
        amount = min(graph.residuals[bridge], flow.excesses[giver], -flow.excesses[taker])
        for step in range(steps_in):
            paths[_FORWARD, step] = graph.twins[paths[_FORWARD, step]]
            amount = min(amount, graph.residuals[paths[_FORWARD, step]])
        for step in range(steps_out):
            amount = min(amount, graph.residuals[paths[_BACKWARD, step]])
        push(graph, bridge, amount)
        for step in range(steps_in):
            push(graph, paths[_FORWARD, step], amount)
        for step in range(steps_out):
            push(graph, paths[_BACKWARD, step], amount)
        flow.excesses[giver] -= amount
        flow.excesses[taker] += amount
        flow.meter[WORK] += 2 * (steps_in + steps_out)
        sent += amount
    return sent


@inner_kernel
def _descend(flow: Pseudoflow, way: int, start: int) -> tuple[int, int]:
    """Find an open path from a node down its search's layers to a root that is not spent.

    Returns the root, or -1, and the length of the path. Dead ends are not tried again.
    """
    first_arcs, links = flow.graph.first_arcs, flow.graph.links
    depths, current_arcs = flow.scratch.depths, flow.scratch.current_arcs
    path = flow.scratch.paths[way]
    sign, usable = 1 - 2 * way, TWIN_OPEN if way == _FORWARD else OPEN
    node, length, work = start, 0, 0
    while True:
        work += 1
        if depths[node] == sign:
            if flow.excesses[node] != 0:
                break
        else:
            arc, last = current_arcs[node], first_arcs[node + 1]
            below = depths[node] - sign
            while arc < last and not (
                links[arc] & usable and depths[links[arc] >> HEAD_SHIFT] == below
            ):
                arc += 1
            work += arc - current_arcs[node]
            current_arcs[node] = arc
            if arc < last:
                path[length], node = arc, links[arc] >> HEAD_SHIFT
                length += 1
                continue
        if length == 0:
            node = -1
            break
        length -= 1
        node = links[path[length - 1]] >> HEAD_SHIFT if length else start
        current_arcs[node] += 1
    flow.meter[WORK] += work
    return node, length


@inner_kernel
def _move_cut(flow: Pseudoflow, part: Component, zone: int, way: int, end: int) -> None:
    """Split the zone into what an exhausted search reached and the rest."""
    reached = SOURCE_SIDE if way == _FORWARD else SINK_SIDE
    if reached == zone:
        flow.sides[part.first_node : part.last_node] = _EITHER_SIDE - zone
        flow.meter[WORK] += (part.last_node - part.first_node) // 64
    for node in flow.scratch.queues[way, :end]:
        flow.sides[node] = reached
