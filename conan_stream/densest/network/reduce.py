"""Network reduction (the paper's appendix): the payments on a time-ordered route of one query.

The paper reduces the whole network once, before any query. We do it for each query, by walking the
copy-chains from its sources and its sinks, which leaves far fewer payments.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.rtfn.fingerprints import fingerprints_of
from conan_stream.rtfn.state import WindowState
from conan_stream.rtfn.table import ABSENT

MAX_TOTAL = 2**60  # leaves room in 64 bits for sums of supplies, demands and cuts


class Reduced(NamedTuple):
    """Payments in an order that does not depend on how they arrived: by time, then fingerprint.

    Accounts are numbered afresh, the query's own first.
    """

    slots: Int32s
    payers: Int32s
    payees: Int32s
    amounts: Int64s
    moments: Int64s  # the times, or all 0 where the order of payments does not matter
    accounts: Int64s  # each account's number in the window, or ABSENT

    def only(self, rows: Bools) -> "Reduced":
        places = rows.nonzero()[0]  # a mask is slow where the processor cannot predict it
        return Reduced._make([*(column.take(places) for column in self[:5]), self.accounts])

    def mirrored(self) -> "Reduced":
        """The same payments, running from payee to payer and back in time."""
        slots, payers, payees, amounts, moments = (column[::-1].copy() for column in self[:5])
        return Reduced(slots, payees, payers, amounts, -moments, self.accounts)  # type: ignore[arg-type]


def tabulate(state: WindowState, slots: Int32s, named: Int64s, ignore_time: bool) -> Reduced:
    """Copy the slots out of a pinned window. `named` become the accounts 0, 1, 2 and so on."""
    payments = state.payments.take(slots)
    order = payments["time"].argsort()
    times = payments["time"][order]
    same = times[1:] == times[:-1]
    if same.any():
        tied = np.append(same, False) | np.append(False, same)
        rows = order[tied]
        by_print = fingerprints_of(state, slots[rows]).argsort()
        instants = np.append(0, ~same).cumsum()[tied]
        # numpy sorts 16 bits by radix, which makes this twice as quick as `lexsort` on dates.
        instants = instants.astype(np.min_scalar_type(instants[-1]))
        order[tied] = rows[by_print[instants[by_print].argsort(kind="stable")]]
    payments = payments.take(order)
    payers, payees, accounts = _renumber(payments["payer"].copy(), payments["payee"].copy(), named)
    moments = np.zeros_like(times) if ignore_time else times
    return Reduced(slots[order], payers, payees, payments["amount"].copy(), moments, accounts)


@kernel
def _renumber(payers: Int32s, payees: Int32s, named: Int64s) -> tuple[Int32s, Int32s, Int64s]:
    """Number accounts by first appearance, through a table sized by the query alone."""
    accounts, count = np.empty(len(named) + 2 * len(payers), np.int64), len(named)
    size = 16
    while size <= len(named) + len(payers) * 2:
        size *= 2
    table = np.full(size, -1, np.int32)
    for local, number in enumerate(named):
        accounts[local] = number
        if number != ABSENT:
            table[_place(table, accounts, number)] = local
    for row in range(len(payers)):
        for column in (payers, payees):
            place = _place(table, accounts, np.int64(column[row]))  # type: ignore[arg-type]
            if table[place] == -1:
                table[place], accounts[count] = count, column[row]
                count += 1
            column[row] = table[place]
    return payers, payees, accounts[:count].copy()


@inner_kernel
def _place(table: Int32s, accounts: Int64s, number: int) -> int:
    place = (number * 0x9E3779B1 >> 8) & (len(table) - 1)
    while table[place] != -1 and accounts[table[place]] != number:
        place = (place + 1) & (len(table) - 1)
    return place
