"""Taking payments out: the oldest as they expire, and any that are reversed.

A payment stops counting at once. It leaves its chains, and its slot, id and accounts are released,
when no reader can still be looking at them.
"""

import numpy as np

from conan_stream.jit.arrays import Int32s
from conan_stream.jit.intrinsics import AHEAD, prefetch
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.rtfn.accounts import close_accounts
from conan_stream.rtfn.ages import let_go, take_oldest
from conan_stream.rtfn.copy_chains import drop_oldest, drop_slot
from conan_stream.rtfn.id_table import forget_ids
from conan_stream.rtfn.ids import SIZES, SPILLED
from conan_stream.rtfn.state import WindowState
from conan_stream.rtfn.texts import free_text

_SLOTS_AT_ONCE = 2**14  # so that their records are still in the cache when their ids are needed


def expire(state: WindowState, horizon: int, most_kept: int) -> tuple[Int32s, int]:
    """Take out all payments before the horizon, which is raised until at most `most_kept` stay.

    Returns their slots and the horizon.
    """
    taken = [np.empty(0, np.int32)]
    while (oldest := state.ages.oldest) is not None:
        excess = state.count("payments") - most_kept
        if oldest >= horizon and excess <= 0:
            break
        slots = np.empty(_SLOTS_AT_ONCE, np.int32)
        count, horizon = take_oldest(state.ages, state.payments, horizon, excess, slots)
        state.counts["payments"][0] -= count
        forget_ids(state, slots[:count])
        taken.append(slots[:count])
    return np.concatenate(taken) if len(taken) > 1 else taken[0], horizon


def withdraw(state: WindowState, slots: Int32s) -> None:
    let_go(state.ages, state.payments, slots)
    state.counts["payments"][0] -= len(slots)
    forget_ids(state, slots)


def release(state: WindowState, slots: Int32s, have_expired: bool) -> None:
    """If they have expired, these must be all the oldest payments that the chains hold."""
    emptied = np.empty(2 * len(slots), np.int32)
    if count := (_free_oldest if have_expired else _free_any)(state, slots, emptied):
        close_accounts(state, emptied[:count])


@kernel
def _free_oldest(state: WindowState, slots: Int32s, emptied: Int32s) -> int:
    """Lists the accounts that are left with no payment, and returns their count."""
    count, last = 0, len(slots) - 1
    for item in range(len(slots)):
        prefetch(state.payments, slots[min(item + 3 * AHEAD, last)])
        later = state.payments[slots[min(item + 2 * AHEAD, last)]]
        prefetch(state.accounts, later.payer)
        prefetch(state.accounts, later.payee)
        soon, slot = state.payments[slots[min(item + AHEAD, last)]], slots[item]
        payment = state.payments[slot]
        for number, next_number in ((payment.payer, soon.payer), (payment.payee, soon.payee)):
            prefetch(state.chains, state.accounts[next_number].block)
            if drop_oldest(state, number) == 0:
                emptied[count] = number
                count += 1
        _free_slot(state, slot)
    return count


@kernel
def _free_any(state: WindowState, slots: Int32s, emptied: Int32s) -> int:
    count = 0
    for slot in slots:
        for number in (state.payments[slot].payer, state.payments[slot].payee):
            if drop_slot(state, number, slot) == 0:
                emptied[count] = number
                count += 1
        _free_slot(state, slot)
    return count


@inner_kernel
def _free_slot(state: WindowState, slot: int) -> None:
    if state.ids[slot].layout % SIZES == SPILLED:
        free_text(state.texts, state.ids[slot].tail)
    state.payments[slot].payer, state.counts[0].free_slot = state.counts[0].free_slot, slot
