"""What an account must have had in it, going by its payments alone."""

import numpy as np

from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.trim import PLENTY
from conan_stream.jit.arrays import Int64s
from conan_stream.jit.kernels import kernel


@kernel
def lowest_balances(statements: Reduced, since: Int64s) -> Int64s:
    """For each of the first accounts, its lowest balance from the end of its moment in `since` on.

    A balance is the most by which receipts exceed payouts, counted from any earlier moment. So it
    starts at zero, and a payout that it does not cover is taken to come from older money.
    """
    count, size = len(since), len(statements.amounts)
    balances, lowest = np.zeros(count, np.int64), np.full(count, PLENTY, np.int64)
    start = 0
    while start < size:
        end, moment = start, statements.moments[start]
        while end < size and statements.moments[end] == moment:  # receipts first
            payee = statements.payees[end]
            if payee < count:
                balances[payee] += min(PLENTY - balances[payee], statements.amounts[end])
            end += 1
        for row in range(start, end):
            payer = statements.payers[row]
            if payer < count:
                balances[payer] -= min(balances[payer], statements.amounts[row])
        for row in range(start, end):
            for account in (statements.payers[row], statements.payees[row]):
                if account < count and moment >= since[account]:
                    lowest[account] = min(lowest[account], balances[account])
        start = end
    return lowest
