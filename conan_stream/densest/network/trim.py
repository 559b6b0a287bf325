"""Trimming each payment to what can reach it and what can go on from it.

No maximum flow changes. But a terminal's limit gets close to what it can really move, which is
what makes the cuts' bounds and peeling's bounds sharp.
"""

import numpy as np

from conan_stream.densest.network.reduce import MAX_TOTAL, Reduced
from conan_stream.errors import CapacityError
from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.jit.kernels import kernel

PLENTY = 2 * MAX_TOTAL  # stands for any amount from this one up


def trimmed_amounts(reduced: Reduced, source_count: int, sink_count: int | None) -> Int64s:
    """With no count of sinks, money may end anywhere."""
    amounts = np.minimum(reduced.amounts, PLENTY)
    received, payable = np.zeros((2, len(reduced.accounts)), np.int64)
    received[:source_count] = PLENTY
    trim(reduced.payers, reduced.payees, reduced.moments, amounts, received, 1)
    if sink_count is not None:
        payable[source_count : source_count + sink_count] = PLENTY
        trim(reduced.payees, reduced.payers, reduced.moments, amounts, payable, -1)
    return amounts


def total_of(amounts: Int64s) -> int:
    """Exact, however large."""
    return (int((amounts >> 32).sum()) << 32) + int((amounts & 0xFFFFFFFF).sum())


def fitted(reduced: Reduced, source_count: int, sink_count: int | None) -> Reduced:
    """A network whose amounts can be added up. Huge ones do no harm if little can reach them."""
    if total_of(reduced.amounts) <= MAX_TOTAL:
        return reduced
    amounts = trimmed_amounts(reduced, source_count, sink_count)
    if total_of(amounts) > MAX_TOTAL:
        raise CapacityError(
            "amounts_too_large",
            "the payments on this query's routes add up to more than 2^60 units in all, which "
            "exact 64-bit arithmetic cannot hold; lower `decimals` or narrow the timespan",
        )
    return reduced._replace(amounts=amounts)


@kernel
def trim(
    tails: Int32s, heads: Int32s, moments: Int64s, amounts: Int64s, totals: Int64s, step: int
) -> None:
    """Sweep through time, either way. No payment carries more than has come to its tail."""
    start = 0 if step > 0 else len(amounts) - 1
    while 0 <= start < len(amounts):
        end = start
        while 0 <= end < len(amounts) and moments[end] == moments[start]:
            # Within an instant, any may follow any other.
            totals[heads[end]] = min(PLENTY, totals[heads[end]] + amounts[end])
            end += step
        for row in range(start, end, step):
            cut = max(0, amounts[row] - totals[tails[row]])
            amounts[row] -= cut
            totals[heads[row]] -= cut * (totals[heads[row]] < PLENTY)
        start = end


def totals_by(accounts: Int32s, amounts: Int64s, count: int) -> Int64s:
    """Each account's sum. Python's integers take over where 64 bits would overflow."""
    kind = np.int64 if total_of(amounts) <= PLENTY else object
    totals = np.zeros(count, kind)
    np.add.at(totals, accounts, amounts.astype(kind, copy=False))
    return totals
