"""Starting from a flow that was found on part of the network.

Only what each payment carried is known. What rests in an account between two of its nodes follows
from that, and so does what the terminals send and take.
"""

import numpy as np

from conan_stream.densest.maxflow.graph import EXPRESS_RATIO, Graph, head_of, push
from conan_stream.densest.maxflow.pseudoflow import Pseudoflow
from conan_stream.densest.network.compress import Network
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel


def warm_start(flow: Pseudoflow, network: Network, carried: Int64s) -> None:
    """Into a network with no flow yet. `carried` must be a flow from its sources to its sinks."""
    is_sink = np.zeros(len(network.first_nodes), np.bool_)
    is_sink[network.terminals.accounts[~network.terminals.is_source]] = True
    _warm_start(
        flow.graph, flow.excesses, network.first_nodes, network.node_counts, is_sink, carried
    )


@kernel
def _warm_start(
    graph: Graph,
    excesses: Int64s,
    first_nodes: Int64s,
    node_counts: Int64s,
    is_sink: Bools,
    carried: Int64s,
) -> None:
    for row, amount in enumerate(carried):
        if amount:
            _move(graph, excesses, graph.payment_arcs[row], amount)
    resting = np.zeros(len(excesses), np.int64)  # between each node and its account's next
    for account, first in enumerate(first_nodes):
        last, balance = first + node_counts[account] - 1, 0
        if is_sink[account]:  # it takes whatever it does not pay on later
            for node in range(last, first - 1, -1):
                resting[node], balance = balance, balance - excesses[node]
                if balance < 0:
                    _move(graph, excesses, _arc_between(graph, node, first - 1), -balance)
                    balance = 0
        else:  # only a source can pay more than it has received
            for node in range(first, last + 1):
                balance += excesses[node]
                if balance < 0:
                    feed = graph.twins[_arc_between(graph, node, first - 1)]
                    _move(graph, excesses, feed, -balance)
                    balance = 0
                resting[node] = balance
        _spread(graph, excesses, resting, first, last)


@inner_kernel
def _spread(graph: Graph, excesses: Int64s, resting: Int64s, first: int, last: int) -> None:
    """Mostly over the longest express arcs, so that a search can go back in time as quickly."""
    step = 1
    while step * EXPRESS_RATIO <= last - first:
        step *= EXPRESS_RATIO
    while step:
        for node in range(first, last + 1 - step, step):
            least = resting[node]
            for amount in resting[node : node + step]:
                least = min(least, amount)
            least -= least // EXPRESS_RATIO * (step > 1)
            if least:
                _move(graph, excesses, _arc_between(graph, node, node + step), least)
                for between in range(node, node + step):
                    resting[between] -= least
        step //= EXPRESS_RATIO


@inner_kernel
def _arc_between(graph: Graph, tail: int, head: int) -> int:
    """Within an account, where no payment can join the two."""
    arc = graph.first_arcs[tail]
    while head_of(graph.links, arc) != head:
        arc += 1
    return arc  # type: ignore[no-any-return]


@inner_kernel
def _move(graph: Graph, excesses: Int64s, arc: int, amount: int) -> None:
    push(graph, arc, amount)
    excesses[head_of(graph.links, arc)] += amount
    excesses[head_of(graph.links, graph.twins[arc])] -= amount
