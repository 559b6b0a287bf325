"""What one minimum cut says about every other group.

Money that crosses the cut is limited by the payments across it: the constant. Any other path
never steps from the source side to the sink side, so it runs first on the sink side and then on
the source side, where either part may be empty.

One that stays on the sink side is charged to its source, and one that stays on the source side to
its sink. One that changes sides may be charged to either, which makes two bounds of each cut. A
terminal's price is the most that the paths charged to it can carry. For any group,

    F <= constant + the prices of its members,

and for the group just solved the two are equal.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.maxflow.graph import HEAD_SHIFT
from conan_stream.densest.maxflow.pseudoflow import SINK_SIDE, SOURCE_SIDE, WORK, Pseudoflow
from conan_stream.densest.network.compress import Component
from conan_stream.densest.network.reduce import MAX_TOTAL, Reduced
from conan_stream.densest.network.trim import trim
from conan_stream.jit.arrays import Bytes, Int32s, Int64s
from conan_stream.jit.kernels import kernel


class ComponentPayments(NamedTuple):
    """One component's payments in time order. Each pair of rows is payer, then payee."""

    accounts: Int32s
    nodes: Int32s  # whose side each end is on
    moments: Int64s
    amounts: Int64s
    terminals: Int64s  # their accounts
    account_count: int


def payments_of(
    reduced: Reduced, flow: Pseudoflow, part: Component, terminals: Int64s
) -> ComponentPayments:
    graph = flow.graph
    heads = graph.links[graph.payment_arcs] >> HEAD_SHIFT
    rows = ((heads >= part.first_node) & (heads < part.last_node)).nonzero()[0]
    flow.meter[WORK] += len(heads) // 2 + 2 * len(rows)
    arcs, heads = graph.payment_arcs[rows], heads[rows]
    tails = graph.links[graph.twins[arcs]] >> HEAD_SHIFT
    # A terminal's own node is on neither side: its payments take the side of their other end.
    is_spare = np.zeros(len(flow.sides), np.bool_)
    is_spare[flow.nodes[part.first : part.last]] = True
    tails = np.where(is_spare[tails], heads, tails)
    heads = np.where(is_spare[heads], tails, heads)
    return ComponentPayments(
        np.array([reduced.payers[rows], reduced.payees[rows]]),
        np.array([tails, heads]),
        reduced.moments[rows],
        graph.capacities[arcs],
        terminals[part.first : part.last],
        len(reduced.accounts),
    )


@kernel
def read_cuts(flow: Pseudoflow, part: Component, payments: ComponentPayments) -> Int64s:
    """The two bounds of a settled component: each row is its terminals' prices and the constant."""
    size, count = len(payments.amounts), part.last - part.first
    sides, cuts = np.empty((2, size), np.uint8), np.zeros((2, count + 1), np.int64)
    constant = 0
    for row in range(size):
        tail, head = flow.sides[payments.nodes[0, row]], flow.sides[payments.nodes[1, row]]
        sides[0, row], sides[1, row] = tail, head
        constant += payments.amounts[row] * ((tail == SOURCE_SIDE) & (head == SINK_SIDE))
    for liable in range(2):
        cuts[liable, count] = constant
        for end in range(2):
            charges = _charges(flow, part, payments, sides, end, end == liable)
            for member, account in enumerate(payments.terminals):
                if flow.is_source[part.first + member] == (end == 0):
                    cuts[liable, member] = min(charges[account], flow.limits[part.first + member])
    flow.meter[WORK] += 3 * size + payments.account_count // 4
    return cuts


@kernel
def _charges(
    flow: Pseudoflow,
    part: Component,
    payments: ComponentPayments,
    sides: Bytes,
    end: int,
    liable: bool,
) -> Int64s:
    """For each account as a source (`end` 0) or as a sink (1), the most that its paths carry."""
    home, away = (SINK_SIDE, SOURCE_SIDE) if end == 0 else (SOURCE_SIDE, SINK_SIDE)
    near, far = sides[end], sides[1 - end]
    amounts = np.empty(len(near), np.int64)
    for row, amount in enumerate(payments.amounts):
        crosses = (near[row] == away) & (far[row] == home)
        stays = (near[row] == home) & (far[row] == home)
        amounts[row] = amount * (stays | (liable & ~crosses))
    totals = np.zeros(payments.account_count, np.int64)
    for member, account in enumerate(payments.terminals):
        totals[account] = MAX_TOTAL * (flow.is_source[part.first + member] != (end == 0))
    accounts = payments.accounts
    trim(accounts[1 - end], accounts[end], payments.moments, amounts, totals, 2 * end - 1)
    totals[:] = 0
    for row, amount in enumerate(amounts):
        totals[accounts[end, row]] += amount * (near[row] == home)
    return totals
