"""What one minimum cut says about every other group.

Keep the cut's inner nodes where they are, and put each terminal's node on its cheaper side. For
any group, F <= constant + the prices of its members, with equality for the group just solved.
"""

from conan_stream.arrays import Int64s
from conan_stream.flow.graph import HEAD_SHIFT
from conan_stream.flow.pseudoflow import SINK_SIDE, SOURCE_SIDE, WORK, Pseudoflow, flow_value
from conan_stream.kernels import inner_kernel, kernel
from conan_stream.network.compress import Component


@inner_kernel
def is_across(flow: Pseudoflow, terminal: int) -> bool:
    """Whether the cut passes through this terminal's own supply or demand."""
    own_side = SOURCE_SIDE if flow.is_source[terminal] else SINK_SIDE
    return bool(flow.sides[flow.nodes[terminal]] != own_side)


@kernel
def read_cut(flow: Pseudoflow, part: Component, prices: Int64s) -> int:
    """Fill in the prices of a settled component's terminals, and return the constant."""
    graph, marks = flow.graph, flow.scratch.depths
    for terminal in range(part.first, part.last):
        marks[flow.nodes[terminal]] = flow.is_source[terminal]
    constant = flow_value(flow, part)
    for terminal in range(part.first, part.last):
        node, price = flow.nodes[terminal], 0
        for arc in range(graph.first_arcs[node], graph.first_arcs[node + 1]):
            other = graph.links[arc] >> HEAD_SHIFT
            if flow.is_source[terminal]:
                price += graph.capacities[arc] if flow.sides[other] == SINK_SIDE else 0
            # An arc straight from a source is charged to it, unless this sink changes sides.
            elif is_across(flow, terminal) if marks[other] else flow.sides[other] == SOURCE_SIDE:
                price += graph.capacities[graph.twins[arc]]
        flow.meter[WORK] += (graph.first_arcs[node + 1] - graph.first_arcs[node]) // 2
        prices[terminal - part.first] = min(price, flow.limits[terminal])
        constant -= prices[terminal - part.first] if flow.is_on[terminal] else 0
    for node in flow.nodes[part.first : part.last]:
        marks[node] = 0
    return constant
