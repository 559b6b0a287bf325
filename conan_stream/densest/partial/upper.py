"""The upper network: the payments that were read, and one account that stands for all others.

After each receipt, its payee may pay that much to the stand-in, at the time of its next payout
that was not read. Before each payout, the mirror image. Every real route is then still there,
with its unread stretches replaced by a rest in the stand-in. So no group moves less here than in
the window, and this is an ordinary network, which the search can prove things about.
"""

import numpy as np

from conan_stream.densest.network.reach import BACKWARD, FORWARD
from conan_stream.densest.network.reduce import MAX_TOTAL, Reduced
from conan_stream.densest.network.routes import on_routes
from conan_stream.densest.network.trim import fitted, totals_by
from conan_stream.densest.partial.chain_slices import Visits
from conan_stream.densest.partial.reading import NO_SLOTS, Reader, distinct
from conan_stream.jit.arrays import Bytes, Int32s, Int64s
from conan_stream.rtfn.frozen import set_bits
from conan_stream.rtfn.state import NEVER
from conan_stream.rtfn.table import ABSENT

# An account with more payments to come is likely to pass on whatever it gets, so reading it would
# not lower the bound. And those with fewer lead to fewer than one more such account each.
SMALL_ACCOUNT = 8
_MOST_LEVELS = 12


def around_terminals(reader: Reader, slots: Int32s, way: int, most: int) -> Int32s:
    """The payments of the small accounts that these lead to, and so on."""
    parts, passed = [NO_SLOTS], reader.passing(slots)
    for _ in range(_MOST_LEVELS):
        taken = reader.take(reader.across(slots, way), way, SMALL_ACCOUNT, passed)
        # An instant is taken whole, and with coarse times that may be a busy account's last day.
        counts = np.bincount(taken.owners, minlength=len(taken.resume))
        is_small = (taken.resume == NEVER) & (counts <= SMALL_ACCOUNT)
        slots = distinct(taken.slots[is_small[taken.owners]])
        most -= len(slots)
        if len(slots) == 0 or most < 0:
            break
        set_bits(passed, slots)
        parts.append(slots)
    return np.concatenate(parts)


def upper_network(reader: Reader, slots: Int32s, named: Int64s, source_count: int) -> Reduced:
    """`slots` must hold all the sources' payouts and the sinks' receipts."""
    read, passed = reader.table(slots, named), reader.passing(slots)
    stand_in = len(read.accounts)
    payers, paid_at, paid = _unread(reader, read, FORWARD, passed)
    payees, received_at, received = _unread(reader, read, BACKWARD, passed)
    columns = (
        np.concatenate((read.slots, np.full(len(paid) + len(received), ABSENT, np.int32))),
        np.concatenate((read.payers, payers, np.full_like(payees, stand_in))),
        np.concatenate((read.payees, np.full_like(payers, stand_in), payees)),
        np.concatenate((read.amounts, paid, received)),
        np.concatenate((read.moments, paid_at, received_at)),
    )
    order = columns[-1].argsort(kind="stable")
    accounts = np.append(read.accounts, ABSENT)
    network = Reduced(*(column[order] for column in columns), accounts)  # type: ignore[arg-type,call-arg]
    rows = on_routes(network, np.arange(source_count), np.arange(source_count, len(named)))
    return fitted(network.only(rows), source_count, len(named) - source_count)


def _unread(
    reader: Reader, read: Reduced, way: int, passed: Bytes
) -> tuple[Int32s, Int64s, Int64s]:
    """The accounts, moments and amounts of the payments to the stand-in, or from it."""
    owners = read.payers if way else read.payees
    visits = Visits(read.accounts[owners], reader.across(read.slots, way).times)
    moments = reader.take(visits, way, 0, passed).resume
    rows = (moments != NEVER).nonzero()[0]
    moments = moments * (not reader.scope.ignore_time)
    rows = rows[np.lexsort((moments[rows], owners[rows]))]
    is_first = np.ones(len(rows), np.bool_)
    is_first[1:] = (np.diff(owners[rows]) != 0) | (np.diff(moments[rows]) != 0)
    firsts, merged = rows[is_first], is_first.cumsum(dtype=np.int32) - 1
    amounts = np.minimum(totals_by(merged, read.amounts[rows], len(firsts)), 2 * MAX_TOTAL)
    return owners[firsts], moments[firsts], amounts.astype(np.int64)
