"""Whose money can be in a payment, and whom it can still reach."""

import numpy as np

from conan_stream.densest.network.components import IDLE, components_of
from conan_stream.densest.network.reduce import Reduced
from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel

NOBODY, SEVERAL = -1, -2


def origins(reduced: Reduced, among: Int64s) -> Int64s:
    """For each payment, which of these accounts has a route through it: one, NOBODY or SEVERAL."""
    known = _seeds(reduced, among)
    return _spread(reduced.payers, reduced.payees, reduced.moments, known)


def destinations(reduced: Reduced, among: Int64s) -> Int64s:
    """For each payment, which of these accounts a route through it can end at."""
    backward = reduced.payees[::-1].copy(), reduced.payers[::-1].copy()
    return _spread(*backward, reduced.moments[::-1].copy(), _seeds(reduced, among))[::-1]


def on_routes(reduced: Reduced, sources: Int64s, sinks: Int64s) -> Bools:
    """Which payments lie on a route from one of these sources to one of these sinks."""
    found: Bools = (origins(reduced, sources) != NOBODY) & (destinations(reduced, sinks) != NOBODY)
    return found


def ring_labels(reduced: Reduced, members: Bools, source_count: int) -> Int64s:
    """Each member's ring, or IDLE. If two routes pass through one account, the source that gets
    there first has a route to both sinks, so the rings are the components of the routes."""
    accounts = members.nonzero()[0]
    rows = on_routes(reduced, accounts[accounts < source_count], accounts[accounts >= source_count])
    labels = components_of(reduced.payers[rows], reduced.payees[rows], len(reduced.accounts))
    return np.where(members, labels[: len(members)], IDLE)


def _seeds(reduced: Reduced, among: Int64s) -> Int64s:
    known = np.full(len(reduced.accounts), NOBODY)
    known[among] = among
    return known


@kernel
def _spread(payers: Int32s, payees: Int32s, moments: Int64s, known: Int64s) -> Int64s:
    """One sweep in time. Within an instant, what is known of an account changes at most twice:
    from NOBODY to one origin, and from that to SEVERAL."""
    size = len(payers)
    found, following = np.empty(size, np.int64), np.empty(size, np.int64)
    latest_payout = np.full(len(known), -1)
    stack = np.empty(3 * size, np.int32)
    start = 0
    while start < size:
        end = start
        while end < size and moments[end] == moments[start]:
            following[end], latest_payout[payers[end]] = latest_payout[payers[end]], end
            stack[end - start] = end
            end += 1
        height = end - start
        while height:
            height -= 1
            payer, payee = payers[stack[height]], payees[stack[height]]
            joined = _join(known[payee], known[payer])
            if joined != known[payee]:
                known[payee] = joined
                row = latest_payout[payee]
                while row >= start:
                    stack[height], row = row, following[row]
                    height += 1
        for row in range(start, end):
            found[row] = known[payers[row]]
        start = end
    return found


@inner_kernel
def _join(one: int, other: int) -> int:
    return one if other in (NOBODY, one) else other if one == NOBODY else SEVERAL
