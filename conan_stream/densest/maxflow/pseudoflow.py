"""The state of a maximum flow that is kept warm while terminals are switched on and off.

A source that is on supplies its `limit`, and a sink that is on demands its own. Switching one
only changes the excess at its node, and no other node ever has any.

Two invariants hold between calls:

- `sides` is a closed cut: no open arc leads from its source side to its sink side.
- Once settled, all excess is on the source side and all deficits are on the sink side. The cut
  is then a minimum cut, and the maximum flow is the supply less the excess.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.maxflow.graph import Graph, build_graph, capacities_at, drain, spare_nodes
from conan_stream.densest.network.compress import Component, Network
from conan_stream.jit.arrays import Bools, Bytes, Int32s, Int64s
from conan_stream.jit.kernels import inner_kernel

SOURCE_SIDE, SINK_SIDE = 1, 2  # bits, so that a zone can be either side or both
WORK, WORK_LIMIT, STOP, MAX_FLOWS = range(4)  # the cells of a meter
UNLIMITED = 2**62
FORWARD, BACKWARD = 0, 1  # the ways: from excess along open arcs, or from deficits against them


class Scratch(NamedTuple):
    # The order in which a search reached each node, from 1 for its roots. Negative in the
    # backward search, and all zero between calls.
    ranks: Int32s
    current_arcs: Int32s
    queues: Int32s  # one for each way
    paths: Int32s


class Pseudoflow(NamedTuple):
    graph: Graph
    sides: Bytes
    excesses: Int64s
    nodes: Int64s  # this and the next three have one entry for each terminal
    is_source: Bools
    limits: Int64s  # no less than the terminal can ever send or take
    is_on: Bools
    meter: Int64s
    scratch: Scratch

    @classmethod
    def of(cls, network: Network, amounts: Int64s, meter: Int64s) -> "Pseudoflow":
        """`amounts` are what each payment may carry."""
        count, terminals = network.components[-1].last_node, network.terminals
        graph, nodes = build_graph(network, amounts), spare_nodes(network)
        return cls(
            graph=graph,
            sides=np.full(count, SOURCE_SIDE, np.uint8),
            excesses=np.zeros(count, np.int64),
            nodes=nodes,
            is_source=terminals.is_source,
            limits=capacities_at(graph, nodes),
            is_on=np.zeros(len(terminals.accounts), np.bool_),
            meter=meter,
            scratch=Scratch(
                np.zeros(count, np.int32),
                np.empty(count, np.int32),
                np.empty((2, count + 1), np.int32),
                np.empty((2, count), np.int32),
            ),
        )

    def reset(self) -> None:
        """Switch everything off and take all flow out."""
        drain(self.graph)
        self.meter[WORK] += len(self.graph.links) // 8
        self.excesses[self.nodes] = 0
        self.is_on[:] = False
        self.sides[:] = SOURCE_SIDE


def new_meter() -> Int64s:
    """Work is counted in arcs looked at. Another thread may set STOP while a kernel runs."""
    return np.array([0, UNLIMITED, 0, 0])


@inner_kernel
def must_stop(meter: Int64s) -> bool:
    return bool(meter[STOP] or meter[WORK] > meter[WORK_LIMIT])


@inner_kernel
def switch(flow: Pseudoflow, terminal: int, on: bool) -> None:
    if flow.is_on[terminal] != on:
        flow.is_on[terminal] = on
        limit = flow.limits[terminal]
        flow.excesses[flow.nodes[terminal]] += limit if on == flow.is_source[terminal] else -limit


@inner_kernel
def is_across(flow: Pseudoflow, terminal: int) -> bool:
    """Whether the cut passes through this terminal's own supply or demand."""
    own_side = SOURCE_SIDE if flow.is_source[terminal] else SINK_SIDE
    return bool(flow.sides[flow.nodes[terminal]] != own_side)


@inner_kernel
def flow_value(flow: Pseudoflow, part: Component) -> int:
    value = 0
    for terminal in range(part.first, part.last):
        if flow.is_on[terminal] and flow.is_source[terminal]:
            value += flow.limits[terminal]
        value -= max(0, flow.excesses[flow.nodes[terminal]])
    return value


@inner_kernel
def split_zone(flow: Pseudoflow, part: Component, zone: int, way: int, end: int) -> None:
    """Move the cut to between what an exhausted search has queued and the rest of its zone."""
    reached = SOURCE_SIDE if way == FORWARD else SINK_SIDE
    if reached == zone:
        flow.sides[part.first_node : part.last_node] = SOURCE_SIDE + SINK_SIDE - zone
        flow.meter[WORK] += (part.last_node - part.first_node) // 64
    for node in flow.scratch.queues[way, :end]:
        flow.sides[node] = reached
