"""Traces: finding the other side of a query that gives only one."""

from typing import NamedTuple

import numpy as np

from conan_stream.flow.reaching import most_reaching, upper_bounds
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.messages.alert import Notice
from conan_stream.network.reduce import Reduced
from conan_stream.network.routes import on_routes
from conan_stream.network.trim import total_of, totals_by

MOST_ENDS = 1000


class Stops(NamedTuple):
    hubs: Int64s  # by their numbers in the window
    amounts: Int64s
    are_exact: bool


class Ends(NamedTuple):
    accounts: Int64s
    pays_on: Bools  # for each: it has paid some of the money further
    rows: Bools  # the payments on routes to them
    skipped: int  # the amount of the direct payments that were left out
    stops: Stops
    warnings: list[Notice]


def find_ends(trail: Reduced, start_count: int, hubs: Int64s, skip_direct: bool) -> Ends:
    """`trail` is all that the money of its first accounts can reach; mirrored, for a trace back.

    An end is a hub, or an account that went on to pay less than half of what can have reached it.
    """
    count = len(trail.accounts)
    paid = totals_by(trail.payers, trail.amounts, count)
    is_hub = np.isin(trail.accounts, hubs)
    may_end = is_hub | _exceeds_twice(upper_bounds(trail, start_count), paid)
    may_end[:start_count] = False
    ends = may_end.nonzero()[0]
    amounts, is_exact = most_reaching(trail, start_count, ends)
    at_hubs = is_hub[ends]
    stops = Stops(trail.accounts[ends[at_hubs]], amounts[at_hubs], bool(is_exact[at_hubs].all()))
    is_end = at_hubs | _exceeds_twice(amounts, paid[ends])
    ends, warnings = ends[is_end][(-amounts[is_end]).argsort(kind="stable")], []
    if not is_exact.all():
        message = (
            f"for {np.count_nonzero(~is_exact):,} accounts, what can have reached them was only "
            "bounded from above, so some that passed their money on may be listed as ends"
        )
        warnings.append(Notice("amounts_bounded", message))
    if len(ends) == 0 and len(trail.slots):
        message = "money did move, but every account on its trail passed at least half of it on"
        warnings.append(Notice("no_ends", message))
    if len(ends) > MOST_ENDS:
        message = f"the trace has {len(ends):,} ends, and only the largest {MOST_ENDS:,} are taken"
        warnings.append(Notice("ends_truncated", message))
    ends = ends[:MOST_ENDS]
    rows = ~(skip_direct & (trail.payers < start_count) & np.isin(trail.payees, ends))
    skipped = total_of(trail.amounts[~rows])
    rows[rows] = on_routes(trail.only(rows), np.arange(start_count), ends)
    ends = ends[np.isin(ends, trail.payees[rows])]
    return Ends(ends, paid[ends] > 0, rows, skipped, stops, warnings)


def _exceeds_twice(amounts: Int64s, others: Int64s) -> Bools:
    exceeds: Bools = amounts - others > others  # doubling could overflow
    return exceeds
