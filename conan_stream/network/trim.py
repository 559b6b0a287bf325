"""Trimming each payment to what can reach it and what can go on from it.

No maximum flow changes. But a terminal's limit gets close to what it can really move, which is
what makes the cuts' bounds and peeling's bounds sharp.
"""

import numpy as np

from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.jit.kernels import kernel
from conan_stream.network.reduce import MAX_TOTAL, Reduced


def trimmed_amounts(reduced: Reduced, source_count: int, sink_count: int) -> Int64s:
    amounts = reduced.amounts.copy()
    received, payable = np.zeros((2, len(reduced.accounts)), np.int64)
    received[:source_count] = payable[source_count : source_count + sink_count] = MAX_TOTAL
    trim(reduced.payers, reduced.payees, reduced.moments, amounts, received, 1)
    trim(reduced.payees, reduced.payers, reduced.moments, amounts, payable, -1)
    return amounts


@kernel
def trim(
    tails: Int32s, heads: Int32s, moments: Int64s, amounts: Int64s, totals: Int64s, step: int
) -> None:
    """Sweep through time, either way. No payment carries more than has come to its tail."""
    start = 0 if step > 0 else len(amounts) - 1
    while 0 <= start < len(amounts):
        end = start
        while 0 <= end < len(amounts) and moments[end] == moments[start]:
            totals[heads[end]] += amounts[end]  # within an instant, any may follow any other
            end += step
        for row in range(start, end, step):
            cut = max(0, amounts[row] - totals[tails[row]])
            amounts[row] -= cut
            totals[heads[row]] -= cut
        start = end
