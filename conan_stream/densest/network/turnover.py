"""All that accounts paid and received in a timespan, read from their chains in short steps."""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.network.trim import PLENTY
from conan_stream.jit.arrays import Int64s
from conan_stream.jit.intrinsics import AHEAD, prefetch
from conan_stream.jit.kernels import kernel
from conan_stream.rtfn.copy_chains import chain_of, count_before
from conan_stream.rtfn.frozen import Visible, is_hidden
from conan_stream.rtfn.state import NEVER, WindowState


class Turnovers(NamedTuple):
    """An account is read no further once a total has passed its `most`."""

    accounts: Int64s
    most: Int64s
    totals: Int64s  # two columns: RECEIPT and PAYOUT
    since: Int64s  # where reading goes on: a time, since payments may be merged in between steps
    oldest: Int64s  # the time of each one's first payment

    @classmethod
    def unread(cls, accounts: Int64s, most: Int64s, start: int) -> "Turnovers":
        count = len(accounts)
        totals = np.zeros((count, 2), np.int64)
        return cls(accounts, most, totals, np.full(count, start), np.full(count, NEVER))


@kernel
def add_up(
    state: WindowState, visible: Visible, sums: Turnovers, end: int, done: int, work: int
) -> int:
    """Go on for about this many entries. Returns how many accounts are done."""
    while done < len(sums.accounts) and work > 0:
        chain, totals = chain_of(state, sums.accounts[done]), sums.totals[done]
        last_time = sums.since[done]
        for place in range(count_before(state, chain, last_time), len(chain)):
            prefetch(state.payments, chain[min(place + 2 * AHEAD, len(chain) - 1)] >> 1)
            payment, way = state.payments[chain[place] >> 1], chain[place] & 1
            if payment.time > end or max(totals[0], totals[1]) > sums.most[done]:
                break
            if work < 0 and payment.time > last_time:
                sums.since[done] = payment.time
                return done
            if not is_hidden(visible, chain[place] >> 1):
                totals[way] += min(PLENTY - totals[way], payment.amount)
                sums.oldest[done] = min(sums.oldest[done], payment.time)
            work, last_time = work - 1, payment.time
        done, work = done + 1, work - 4
    return done
