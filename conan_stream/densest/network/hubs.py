"""Telling a hub: an account with more distinct counterparties in the window than a limit.

They are counted only when a query reaches the account, so the rule costs ingest nothing.
"""

import numpy as np

from conan_stream.jit.arrays import Int32s
from conan_stream.jit.intrinsics import AHEAD, prefetch
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.rtfn.copy_chains import chain_of
from conan_stream.rtfn.frozen import Visible, is_hidden
from conan_stream.rtfn.state import NEVER, PAYOUT, WindowState

USUAL_LIMIT = 100  # on real token traffic, limits from 50 to 300 pick out the guilty alike


@inner_kernel
def table_size(limit: int) -> int:
    size = 4
    while size < 2 * limit:
        size *= 2
    return size


@inner_kernel
def count_counterparties(
    state: WindowState, visible: Visible, chain: Int32s, limit: int, seen: Int32s, dust: int
) -> tuple[int, int]:
    """Count from the newest payment back, and stop past the limit. `seen` is a scratch table.
    A payment of no more than `dust` does not count.

    Returns the time of the payment that passed the limit, or NEVER; and the entries read. Until
    that payment expires, the account is sure to stay a hub.
    """
    seen[:] = -1
    count, mask = 0, len(seen) - 1
    for place in range(len(chain) - 1, -1, -1):
        prefetch(state.payments, chain[max(0, place - 2 * AHEAD)] >> 1)
        entry = chain[place]
        payment = state.payments[entry >> 1]
        if payment.time < visible.horizon:
            break
        other = payment.payee if entry & 1 == PAYOUT else payment.payer
        at = (other * 0x9E3779B1 >> 8) & mask
        while seen[at] != -1 and seen[at] != other:
            at = (at + 1) & mask
        if seen[at] == -1 and payment.amount > dust and not is_hidden(visible, entry >> 1):
            seen[at] = other
            count += 1
            if count > limit:
                return payment.time, len(chain) - place
    return NEVER, len(chain)


@kernel
def is_hub_above(state: WindowState, visible: Visible, account: int, limit: int, dust: int) -> bool:
    seen = np.empty(table_size(limit), np.int32)
    return (
        count_counterparties(state, visible, chain_of(state, account), limit, seen, dust)[0]
        != NEVER
    )
