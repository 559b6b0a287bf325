"""Rebuilding a window's chains and tables from its payments in time order, all at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from conan_stream.jit.arrays import Bytes, Int64s, Records
from conan_stream.jit.intrinsics import AHEAD, copy_bytes, prefetch
from conan_stream.jit.kernels import kernel
from conan_stream.window.chains import size_class_for
from conan_stream.window.state import ACCOUNT, NONE, PAYOUT, RECEIPT, WindowState
from conan_stream.window.table import insert, prefetch_place, tag_of, with_room
from conan_stream.window.texts import LENGTH_BITS, LENGTH_MASK, TextStore, loose_hashes


class Stored(NamedTuple):
    account_count: int
    payment_count: int
    lengths: NDArray[np.uint16]  # of the names, then of the ids
    text_words: Int64s
    payments: Records  # followed by at least 64 zeroed slots, which the kernels look ahead into


@kernel
def pack_texts(store: TextStore, references: Int64s) -> Bytes:
    """The texts one after another, each padded with zeros to whole words."""
    size = 0
    for reference in references:
        size += ((reference & LENGTH_MASK) + 7) & ~7
    packed, end = np.zeros(size, np.uint8), 0
    for reference in references:
        start, length = (reference >> LENGTH_BITS) * 8, reference & LENGTH_MASK
        copy_bytes(store.data, start, packed, end, length)
        end += (length + 7) & ~7
    return packed


def restored_state(stored: Stored) -> WindowState:
    empty, accounts, count = WindowState.empty(), stored.account_count, stored.payment_count
    id_count = int(np.count_nonzero(stored.lengths[accounts:]))
    state = empty._replace(
        payments=stored.payments,
        ids=np.zeros(2 * count, np.int64),
        id_table=with_room(empty.id_table, id_count),
        accounts=np.zeros(2 * accounts, ACCOUNT),
        name_table=with_room(empty.name_table, accounts),
        texts=TextStore(stored.text_words.view(np.uint8), stored.text_words, empty.texts.free),
        chains=np.zeros(10 * count, np.int32),  # a block has under 2.5 places for each entry
        heap_times=np.zeros(2 * count, np.int64),
        heap_slots=np.zeros(2 * count, np.int32),
    )
    state.counts["payments"] = state.counts["slots_used"] = count
    state.counts["accounts"] = state.counts["accounts_used"] = accounts
    state.counts["ids"] = id_count
    _find_texts(state, stored.lengths)
    _index(state, loose_hashes(state.texts.view(state.accounts["name"][:accounts])))
    _link(state, np.zeros(accounts, np.int64))
    return state


@kernel
def _find_texts(state: WindowState, lengths: NDArray[np.uint16]) -> None:
    word, accounts = 1, state.counts[0].accounts
    for item in range(len(lengths)):
        length = np.int64(lengths[item])
        if item < accounts:
            state.accounts[item].name = word << LENGTH_BITS | length
        elif length:
            state.ids[item - accounts] = word << LENGTH_BITS | length
        word += (length + 7) // 8  # type: ignore[assignment]
    state.texts.free[0] = word


@kernel
def _index(state: WindowState, name_hashes: Int64s) -> None:
    for number, hashed in enumerate(name_hashes):
        state.accounts[number].tag = tag_of(hashed)
        insert(state.name_table, tag_of(hashed), number)
    for slot in range(state.counts[0].payments):
        prefetch_place(state.id_table, state.payments[slot + 2 * AHEAD].fingerprint)
        # What is in time order is a heap already.
        state.heap_times[slot], state.heap_slots[slot] = state.payments[slot].time, slot
        if state.ids[slot]:
            insert(state.id_table, tag_of(state.payments[slot].fingerprint), slot)


@kernel
def _link(state: WindowState, places: Int64s) -> None:
    """A counting sort by account, which keeps each chain in time order."""
    counts = state.counts[0]
    for payment in state.payments[: counts.payments]:
        places[payment.payer] += 1
        places[payment.payee] += 1
    for number, length in enumerate(places):
        account = state.accounts[number]
        account.block, account.capacity = counts.chains_used, 1 << size_class_for(length)
        account.last, account.uses, account.waiting = length, length, NONE
        places[number] = account.block
        counts.chains_used += account.capacity
    for slot, payment in enumerate(state.payments[: counts.payments]):
        later, soon = state.payments[slot + 4 * AHEAD], state.payments[slot + 2 * AHEAD]
        prefetch(places, later.payer)
        prefetch(places, later.payee)
        prefetch(state.chains, places[soon.payer])
        prefetch(state.chains, places[soon.payee])
        state.chains[places[payment.payer]] = slot << 1 | PAYOUT
        state.chains[places[payment.payee]] = slot << 1 | RECEIPT
        places[payment.payer] += 1
        places[payment.payee] += 1
    for number, end in enumerate(places):
        state.accounts[number].newest = state.heap_times[state.chains[end - 1] >> 1]
