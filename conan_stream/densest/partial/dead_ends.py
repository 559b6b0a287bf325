"""The kernel that finds where money gets stuck on its way to the busy accounts.

Follow a payment depth first, giving each later payout as much as it can take. If all its money can
reach busy accounts by some moment, the payment itself is the bottleneck, and nothing beyond it
could lower a bound. Otherwise every payout of its payee up to that moment is worth reading, and
the same question is asked of each. Backward in time, receipts stand for payouts.

The same search can instead keep the routes that it finds, which gives a flow a good start.

Routes that share a payment are not told apart, so this only chooses what to read, and proves
nothing. Payouts of one instant are all offered the same amount, so their order does not matter.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bytes, Int32s, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.rtfn.copy_chains import chain_of, count_before
from conan_stream.rtfn.frozen import Visible, has_bit, is_hidden
from conan_stream.rtfn.state import NEVER, PAYOUT, RECEIPT, WindowState

DEEPEST = 16  # money that has come this far is taken to get through
_ENTRIES_FOR_EACH = 8  # an account that only collects must not be read to its end either
# A level of the search: the places of its next and last chain entries; the amount that came, and
# what is left of it now and at the start of this instant; and how much had been found before.
_PLACE, _STOP, _AMOUNT, _LEFT, _INSTANT, _OFFER, _FOUND = range(7)


class Following(NamedTuple):
    way: int
    moments: Int64s  # the nearest first
    busy: int  # payouts to come; an account with this many is taken to pass everything on
    keeps_routes: bool  # find the payments that get money through instead
    excluded: Bytes  # accounts
    levels: Int64s
    trail: Int32s  # a payment that leads to more payments than fit is given up

    @classmethod
    def of(
        cls, way: int, moments: Int64s, busy: int, keeps_routes: bool, excluded: Bytes, most: int
    ) -> "Following":
        levels, trail = np.empty((DEEPEST + 1, _FOUND + 1), np.int64), np.empty(most, np.int32)
        return cls(way, moments, busy, keeps_routes, excluded, levels, trail)


@kernel
def follow_payments(
    state: WindowState,
    visible: Visible,
    how: Following,
    slots: Int32s,
    done: int,
    passed: Bytes,
    found: Int32s,
) -> tuple[int, int, int]:
    """Follows each payment up to one moment after another, until all its money gets through: a
    later moment would find nothing new. `done` counts these pairs of payment and moment.

    It stops once it has looked at half as many as `found` holds, which must be at least twice the
    trail. Returns the new `done`, and how many it found, and added to `passed`, and looked at.
    """
    count = work = 0
    each, sign = len(how.moments), 1 - 2 * how.way
    while done < len(slots) * each and 2 * work < len(found):
        slot, until = slots[done // each], how.moments[done % each]
        done += 1
        if state.payments[slot].time * sign > until * sign:
            continue
        stuck, looked_at, is_over = _follow(state, visible, how, slot, until)
        for other in how.trail[:stuck]:
            found[count] = other
            count += not has_bit(passed, other)
            passed[other >> 3] |= 1 << (other & 7)
        work += looked_at
        if is_over:
            done += -done % each
    return done, count, work


@inner_kernel
def _follow(
    state: WindowState, visible: Visible, how: Following, slot: int, until: int
) -> tuple[int, int, bool]:
    levels, direction = how.levels, RECEIPT if how.way else PAYOUT
    depth, count, work = 0, 0, 1
    if not _enter(state, visible, how, until, 0, slot, state.payments[slot].amount, 0):
        return 0, work, True
    while depth >= 0:
        level = levels[depth]
        if level[_PLACE] != level[_STOP]:
            entry = state.chains[level[_PLACE]]
            level[_PLACE] += 1 - 2 * how.way
            if entry & 1 != direction or is_hidden(visible, entry >> 1):
                continue
            payment = state.payments[entry >> 1]
            if payment.time != level[_INSTANT]:
                level[_INSTANT], level[_OFFER] = payment.time, level[_LEFT]
            if level[_OFFER] > 0:
                if work == len(how.trail):
                    return 0, work, False
                how.trail[count], count, work = entry >> 1, count + 1, work + 1
                offer = min(level[_OFFER], payment.amount)
                if has_bit(how.excluded, payment.payer if how.way else payment.payee):
                    count -= 1
                elif depth < DEEPEST and _enter(
                    state, visible, how, until, depth + 1, entry >> 1, offer, count
                ):
                    depth += 1
                else:
                    level[_LEFT] = max(0, level[_LEFT] - offer)
                continue
        is_dropped = level[_LEFT] == (level[_AMOUNT] if how.keeps_routes else 0)
        count, depth = level[_FOUND] if is_dropped else count, depth - 1
        if depth >= 0:
            levels[depth, _LEFT] = max(0, levels[depth, _LEFT] - (level[_AMOUNT] - level[_LEFT]))
    return count, work, levels[0, _LEFT] == 0


@inner_kernel
def _enter(
    state: WindowState,
    visible: Visible,
    how: Following,
    until: int,
    depth: int,
    slot: int,
    amount: int,
    found: int,
) -> bool:
    """Opens a level for the account that the payment leads to, unless that is busy."""
    payment, way = state.payments[slot], how.way
    number = payment.payer if way else payment.payee
    chain, account = chain_of(state, number), state.accounts[number]
    first = count_before(state, chain, until if way else payment.time)
    last = first + count_before(state, chain[first:], (payment.time if way else until) + 1)
    coming = entries = 0
    for entry in chain[first:last]:
        is_seen = not is_hidden(visible, entry >> 1)
        coming += is_seen and entry & 1 == (RECEIPT if way else PAYOUT)
        entries += is_seen
        if coming == how.busy or entries == _ENTRIES_FOR_EACH * how.busy:
            return False
    level, start = how.levels[depth], account.block + account.first - way
    level[_PLACE], level[_STOP] = start + (last if way else first), start + (first if way else last)
    level[_AMOUNT], level[_LEFT], level[_INSTANT], level[_FOUND] = amount, amount, NEVER, found
    return True
