"""The lower network: one group's maximum flow on the payments that were read, and where it ends."""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.maxflow.graph import OPEN, TWIN_OPEN, Graph, head_of
from conan_stream.densest.maxflow.pseudoflow import Pseudoflow
from conan_stream.densest.maxflow.settle import STOPPED, evaluate
from conan_stream.densest.maxflow.warm_start import warm_start
from conan_stream.densest.network.compress import Network, compress
from conan_stream.densest.network.reach import BACKWARD, FORWARD
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.routes import on_routes
from conan_stream.densest.network.trim import fitted
from conan_stream.densest.partial.chain_slices import Visits
from conan_stream.densest.partial.reading import NO_SLOTS, Reader
from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.jit.kernels import kernel
from conan_stream.rtfn.state import NEVER

_SOLVING_IS_DEARER = 2  # than finding the routes, for each payment


class Lower(NamedTuple):
    flow: int  # or STOPPED
    slots: Int32s  # on the group's routes
    carrying: Int32s
    carried: Int64s
    full: Int32s
    # Forward: where more of the sources' money could be, and from when. Backward: from where, and
    # until when, the sinks could take more. These are the two sides of a minimum cut.
    sides: tuple[Visits, Visits]

    def carried_by(self, slots: Int32s) -> Int64s:
        if len(self.carrying) == 0:
            return np.zeros(len(slots), np.int64)
        order = self.carrying.argsort()
        rows = order[self.carrying[order].searchsorted(slots).clip(max=len(order) - 1)]
        return np.where(self.carrying[rows] == slots, self.carried[rows], 0)


def routes_among(reader: Reader, slots: Int32s, sources: Int64s, sinks: Int64s) -> Reduced:
    named = np.concatenate((sources, sinks))
    read = reader.table(slots, named)
    return read.only(on_routes(read, np.arange(len(sources)), np.arange(len(sources), len(named))))


def solve_lower(
    reader: Reader,
    reduced: Reduced,
    sources: Int64s,
    sinks: Int64s,
    meter: Int64s,
    before: Lower | None,
) -> Lower:
    """It goes on from the flow `before`, all of whose payments must still be there."""
    ends = reader.from_the_start(sources, FORWARD), reader.from_the_start(sinks, BACKWARD)
    if len(reduced.slots) == 0:
        return Lower(0, NO_SLOTS, NO_SLOTS, np.zeros(0, np.int64), NO_SLOTS, ends)
    reader.charge(_SOLVING_IS_DEARER * len(reduced.slots))
    network = compress(reduced, len(sources), len(sinks), split=False)
    flow = Pseudoflow.of(network, fitted(reduced, len(sources), len(sinks)).amounts, meter)
    if before is not None:
        warm_start(flow, network, before.carried_by(reduced.slots))
    value = evaluate(flow, network.components[0], np.ones(len(flow.nodes), np.bool_))
    if value == STOPPED:
        return Lower(value, reduced.slots, NO_SLOTS, np.zeros(0, np.int64), NO_SLOTS, ends)
    arcs = flow.graph.payment_arcs
    carried = flow.graph.capacities[arcs] - flow.graph.residuals[arcs]
    reached = [_reached_nodes(network, flow, way) for way in (FORWARD, BACKWARD)]
    # With several minimum cuts, some flow is on neither side. A new route could run back in time
    # along it, unseen from both, so it counts to the sink side.
    reached[BACKWARD][network.tails[(carried > 0) & ~reached[FORWARD][network.tails]]] = True
    ahead, behind = (
        Visits.join(ends[way], _side(reader, reduced, network, reached[way], carried, way))
        for way in (FORWARD, BACKWARD)
    )
    carrying, full = reduced.slots[carried > 0], reduced.slots[carried == reduced.amounts]
    return Lower(value, reduced.slots, carrying, carried[carried > 0], full, (ahead, behind))


def _reached_nodes(network: Network, flow: Pseudoflow, way: int) -> Bools:
    is_root = flow.is_source != bool(way)
    accounts = network.terminals.accounts[is_root]
    own_nodes = network.first_nodes[accounts] + way * (network.node_counts[accounts] - 1)
    return _reached(flow.graph, np.concatenate((flow.nodes[is_root], own_nodes)), way)


def _side(
    reader: Reader, reduced: Reduced, network: Network, reached: Bools, carried: Int64s, way: int
) -> Visits:
    near, far = (network.heads, network.tails) if way else (network.tails, network.heads)
    # Money is there from a payment that has room, or from one whose flow could go elsewhere.
    rows = (reached[far] & ((carried > 0) | reached[near])).nonzero()[0]
    visits, sign = reader.across(reduced.slots[rows], way), 1 - 2 * way
    owners = (reduced.payers if way else reduced.payees)[rows]
    best = np.full(len(reduced.accounts), NEVER)
    np.minimum.at(best, owners, visits.times * sign)
    found = (best != NEVER).nonzero()[0]
    return Visits(reduced.accounts[found], best[found] * sign)


@kernel
def _reached(graph: Graph, roots: Int64s, way: int) -> Bools:
    reached, queue = (
        np.zeros(len(graph.first_arcs), np.bool_),
        np.empty(len(graph.first_arcs), np.int32),
    )
    usable, start, end = OPEN if way == FORWARD else TWIN_OPEN, 0, 0
    for node in roots:
        reached[node], queue[end] = True, node
        end += 1
    while start < end:
        for arc in range(graph.first_arcs[queue[start]], graph.first_arcs[queue[start] + 1]):
            other = head_of(graph.links, arc)
            if graph.links[arc] & usable and not reached[other]:
                reached[other], queue[end] = True, other
                end += 1
        start += 1
    return reached
