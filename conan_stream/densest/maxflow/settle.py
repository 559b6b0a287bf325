"""Moving excess to deficits until none can move.

Only the side of the cut where something has changed is searched. Two-way searches go first,
because they are local. Once they have cost as much as one pass over the component,
push-relabel finishes the job.
"""

from conan_stream.densest.maxflow.pseudoflow import (
    MAX_FLOWS,
    SINK_SIDE,
    SOURCE_SIDE,
    WORK,
    Pseudoflow,
    flow_value,
    is_across,
    must_stop,
    switch,
)
from conan_stream.densest.maxflow.push_relabel import STOPPED, push_relabel, restore
from conan_stream.densest.maxflow.two_way import two_way_phase
from conan_stream.densest.network.compress import Component
from conan_stream.jit.arrays import Bools
from conan_stream.jit.kernels import inner_kernel, kernel

__all__ = ["STOPPED", "evaluate", "flow_without", "settle"]


@kernel
def evaluate(flow: Pseudoflow, part: Component, group: Bools) -> int:
    """The maximum flow of a group of the component's terminals, or STOPPED."""
    for member, on in enumerate(group):
        switch(flow, part.first + member, on)
    return settle(flow, part, True)


@kernel
def flow_without(flow: Pseudoflow, part: Component, terminal: int, across: Bools) -> int:
    """The maximum flow if this terminal were off, or STOPPED; and in `across`, the terminals that
    its minimum cut passes through. A settled flow stays settled.

    Flow moves only within the terminal's side of the cut, so the old cut is a minimum again when
    the terminal comes back.
    """
    switch(flow, terminal, False)
    has_others = False
    for other in range(part.first, part.last):
        has_others |= flow.is_on[other] and flow.is_source[other] == flow.is_source[terminal]
    sides = flow.sides[part.first_node : part.last_node]
    old_sides = sides.copy() if _unsettled_zone(flow, part) else sides[:0]
    value = settle(flow, part, False) if has_others else 0
    for member in range(len(across)):
        across[member] = has_others and is_across(flow, part.first + member)
    restore(sides, old_sides)
    flow.meter[WORK] += len(old_sides) // 64
    switch(flow, terminal, True)
    return value


@kernel
def settle(flow: Pseudoflow, part: Component, keep: bool) -> int:
    """The maximum flow of the terminals that are on, or STOPPED. Unless the flow is to `keep`,
    only the value and the cut may be used."""
    meter, first_arcs = flow.meter, flow.graph.first_arcs
    meter[MAX_FLOWS] += 1
    zone = _unsettled_zone(flow, part)
    if zone == SOURCE_SIDE | SINK_SIDE:
        zone = SOURCE_SIDE
        flow.sides[part.first_node : part.last_node] = SOURCE_SIDE
    arcs = first_arcs[part.last_node] - first_arcs[part.first_node]
    switch_at = meter[WORK] + arcs
    while _unsettled_zone(flow, part):
        if must_stop(meter):
            return STOPPED
        if meter[WORK] > switch_at:
            return push_relabel(flow, part, zone, keep)
        if two_way_phase(flow, part, zone):
            break
    return flow_value(flow, part)


@inner_kernel
def _unsettled_zone(flow: Pseudoflow, part: Component) -> int:
    zone = 0
    for node in flow.nodes[part.first : part.last]:
        if flow.excesses[node] * (1 if flow.sides[node] == SOURCE_SIDE else -1) < 0:
            zone |= flow.sides[node]
    flow.meter[WORK] += 1 + (part.last - part.first) // 4
    return zone
