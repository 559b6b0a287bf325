"""The residual graph of a compressed network.

A busy account has a chain of thousands of nodes, which would make paths as long. Two kinds of
arc shorten them and change no maximum flow:

- Express arcs, unbounded, skip 8, 64, 512... nodes of a chain.
- A source's spare node feeds each of its nodes directly, up to what that node pays, and itself
  makes the payments that precede the source's first receipt. A sink's is the mirror image.

So a source's spare node only has arcs out of it, and a sink's only has arcs into it.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.network.compress import Network, Terminals
from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.jit.intrinsics import AHEAD, prefetch
from conan_stream.jit.kernels import inner_kernel, kernel

UNBOUNDED = 2**62
OPEN, TWIN_OPEN = 1, 2  # the low bits of a link
HEAD_SHIFT = 2
EXPRESS_RATIO = 8


class Graph(NamedTuple):
    """Node v's arcs are `first_arcs[v]:first_arcs[v + 1]`. Each has a twin the other way."""

    first_arcs: Int32s
    links: Int32s  # `head << HEAD_SHIFT | flags`: all that a search reads
    twins: Int32s
    residuals: Int64s
    capacities: Int64s  # 0 for the twin of a real arc
    payment_arcs: Int32s  # for each payment, its arc


class _Arcs(NamedTuple):
    tails: Int32s
    heads: Int32s
    capacities: Int64s


def build_graph(network: Network, amounts: Int64s) -> Graph:
    payments = _Arcs(network.tails, network.heads, amounts)
    node_count = network.components[-1].last_node
    arcs = _all_arcs(
        payments, network.first_nodes, network.node_counts, network.terminals, node_count
    )
    size = 2 * len(arcs.tails)
    # Made by numpy, which asks for huge pages: searches jump all over these arrays.
    graph = Graph(
        first_arcs=np.zeros(node_count + 1, np.int32),
        links=np.empty(size, np.int32),
        twins=np.empty(size, np.int32),
        residuals=np.empty(size, np.int64),
        capacities=np.zeros(size, np.int64),
        payment_arcs=np.empty(len(amounts), np.int32),
    )
    _link(arcs, graph)
    drain(graph)
    return graph


def spare_nodes(network: Network) -> Int64s:
    return network.first_nodes[network.terminals.accounts] - 1


@kernel
def _all_arcs(
    payments: _Arcs, first_nodes: Int64s, node_counts: Int64s, terminals: Terminals, node_count: int
) -> _Arcs:
    most = len(payments.tails) + 3 * node_count
    arcs = _Arcs(np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most, np.int64))
    paid, received = np.zeros(node_count, np.int64), np.zeros(node_count, np.int64)
    for row, amount in enumerate(payments.capacities):
        paid[payments.tails[row]] += amount
        received[payments.heads[row]] += amount
    new_tails, new_heads = np.arange(node_count), np.arange(node_count)
    count = len(payments.tails)
    for terminal, account in enumerate(terminals.accounts):
        first = first_nodes[account]
        spare, last = first - 1, first + node_counts[account] - 1
        for node in range(first, last + 1):
            if terminals.is_source[terminal]:
                if node == first and received[node] == 0:
                    new_tails[node] = spare
                else:
                    count = _append(arcs, count, spare, node, paid[node])
            elif node == last and paid[node] == 0:
                new_heads[node] = spare
            else:
                count = _append(arcs, count, node, spare, received[node])
    for row, amount in enumerate(payments.capacities):
        _append(arcs, row, new_tails[payments.tails[row]], new_heads[payments.heads[row]], amount)
    for account, first in enumerate(first_nodes):
        step = 1
        while step < node_counts[account]:
            for node in range(first, first + node_counts[account] - step, step):
                count = _append(arcs, count, node, node + step, UNBOUNDED)
            step *= EXPRESS_RATIO
    return _Arcs(arcs.tails[:count], arcs.heads[:count], arcs.capacities[:count])


@inner_kernel
def _append(arcs: _Arcs, count: int, tail: int, head: int, capacity: int) -> int:
    arcs.tails[count], arcs.heads[count], arcs.capacities[count] = tail, head, capacity
    return count + 1


@kernel
def _link(arcs: _Arcs, graph: Graph) -> None:
    first_arcs = graph.first_arcs
    for item in range(len(arcs.tails)):
        first_arcs[arcs.tails[item]] += 1
        first_arcs[arcs.heads[item]] += 1
    for node in range(1, len(first_arcs)):
        first_arcs[node] += first_arcs[node - 1]
    for item in range(len(arcs.tails)):
        tail, head = arcs.tails[item], arcs.heads[item]
        first_arcs[tail] -= 1
        first_arcs[head] -= 1
        arc, twin = first_arcs[tail], first_arcs[head]
        graph.links[arc], graph.links[twin] = head << HEAD_SHIFT, tail << HEAD_SHIFT
        graph.twins[arc], graph.twins[twin] = twin, arc
        graph.capacities[arc] = arcs.capacities[item]
        if item < len(graph.payment_arcs):
            graph.payment_arcs[item] = arc


@kernel
def capacities_at(graph: Graph, nodes: Int64s) -> Int64s:
    """All that can leave or enter each of these nodes."""
    totals = np.zeros(len(nodes), np.int64)
    for item, node in enumerate(nodes):
        for arc in range(graph.first_arcs[node], graph.first_arcs[node + 1]):
            totals[item] += graph.capacities[arc] + graph.capacities[graph.twins[arc]]
    return totals


@inner_kernel
def head_of(links: Int32s, arc: int) -> int:
    """The mask tells the compiler that this is no negative index."""
    return links[arc] >> HEAD_SHIFT & 0x3FFFFFFF  # type: ignore[no-any-return]


@inner_kernel
def prefetch_arcs(graph: Graph, queue: Int32s, start: int, end: int) -> None:
    """Ask for the arcs of the nodes that come a little later in a queue."""
    if start + 2 * AHEAD < end:
        prefetch(graph.first_arcs, queue[start + 2 * AHEAD])
        prefetch(graph.links, graph.first_arcs[queue[start + AHEAD]])


@inner_kernel
def push(graph: Graph, arc: int, amount: int) -> None:
    twin = graph.twins[arc]
    graph.residuals[arc] -= amount
    graph.residuals[twin] += amount
    graph.links[arc] |= TWIN_OPEN
    graph.links[twin] |= OPEN
    if graph.residuals[arc] == 0:
        graph.links[arc] &= ~OPEN
        graph.links[twin] &= ~TWIN_OPEN


@kernel
def drain(graph: Graph) -> None:
    """Take all flow out."""
    for arc, capacity in enumerate(graph.capacities):
        graph.residuals[arc] = capacity
        flag = OPEN if capacity else TWIN_OPEN
        graph.links[arc] = graph.links[arc] & ~(OPEN | TWIN_OPEN) | flag
