"""Network compression (the paper's appendix), which builds the RTFN of one query's payments.

Copies of an account are merged as they are made: it needs a new node only where a receipt follows a
payout.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.network.components import IDLE, components_of
from conan_stream.densest.network.reduce import Reduced
from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.jit.kernels import kernel


class Terminals(NamedTuple):
    """The sources and sinks that have a route, by component, then by volume, then as named."""

    accounts: Int64s
    is_source: Bools
    volumes: Int64s  # all that a source pays, or that a sink receives


class Component(NamedTuple):
    """The nodes `first_node:last_node` and the terminals `first:last`."""

    first_node: int
    last_node: int
    first: int
    last: int


class Network(NamedTuple):
    """One arc for each reduced payment, and an unbounded arc from each node of an account to its
    next. An account's nodes are `first_nodes[account]` and those after it.

    A terminal also has a spare node of its own, just before its first, for its supply or demand.
    """

    tails: Int32s
    heads: Int32s
    amounts: Int64s
    first_nodes: Int64s
    node_counts: Int64s
    terminals: Terminals
    components: list[Component]


def compress(reduced: Reduced, source_count: int, sink_count: int, split: bool) -> Network:
    """The sources are the first accounts, and the sinks follow. Unless `split`, all is one part."""
    named = source_count + sink_count
    labels = components_of(reduced.payers, reduced.payees, len(reduced.accounts))
    if not split:
        labels = np.minimum(labels, 0)
    volumes = _volumes(reduced, source_count, named)
    order = np.lexsort((volumes, labels[:named]))
    order = order[labels[order] != IDLE]
    terminals = Terminals(order, order < source_count, volumes[order])
    tails, heads, node_counts = _number_within_accounts(reduced)
    first_nodes, node_bounds = _place_accounts(labels, node_counts, named)
    tails += first_nodes[reduced.payers]
    heads += first_nodes[reduced.payees]
    nodes = node_bounds.tolist()
    bounds = labels[order].searchsorted(np.arange(len(nodes))).tolist()
    components = list(map(Component, nodes, nodes[1:], bounds, bounds[1:]))
    return Network(tails, heads, reduced.amounts, first_nodes, node_counts, terminals, components)


@kernel
def _volumes(reduced: Reduced, source_count: int, named: int) -> Int64s:
    volumes = np.zeros(named, np.int64)
    for row, amount in enumerate(reduced.amounts):
        if reduced.payers[row] < source_count:
            volumes[reduced.payers[row]] += amount
        if source_count <= reduced.payees[row] < named:
            volumes[reduced.payees[row]] += amount
    return volumes


@kernel
def _number_within_accounts(reduced: Reduced) -> tuple[Int32s, Int32s, Int64s]:
    """Which of its payer's and of its payee's nodes each payment joins, and the node counts."""
    size = len(reduced.amounts)
    tails, heads = np.empty(size, np.int32), np.empty(size, np.int32)
    current = np.zeros(len(reduced.accounts), np.int64)
    has_paid = np.zeros(len(reduced.accounts), np.bool_)
    start = 0
    while start < size:
        end = start
        while end < size and reduced.moments[end] == reduced.moments[start]:  # receipts first
            payee = reduced.payees[end]
            current[payee] += has_paid[payee]
            heads[end], has_paid[payee] = current[payee], False
            end += 1
        for row in range(start, end):
            tails[row], has_paid[reduced.payers[row]] = current[reduced.payers[row]], True
        start = end
    return tails, heads, current + 1


@kernel
def _place_accounts(labels: Int64s, node_counts: Int64s, named: int) -> tuple[Int64s, Int64s]:
    """Each account's first node, and where each component's nodes begin."""
    bounds = np.zeros(labels.max() + 2, np.int64)
    first_nodes = np.zeros(len(labels), np.int64)
    for account, label in enumerate(labels):
        if label == IDLE:
            node_counts[account] = 0
        else:
            first_nodes[account] = bounds[label + 1] + (account < named)
            bounds[label + 1] = first_nodes[account] + node_counts[account]
    for label in range(1, len(bounds)):
        bounds[label] += bounds[label - 1]
    for account, label in enumerate(labels):
        first_nodes[account] += bounds[max(label, 0)]
    return first_nodes, bounds
