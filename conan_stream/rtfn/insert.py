"""Putting a batch's payments into slots, without the redeliveries."""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Int64s
from conan_stream.jit.intrinsics import AHEAD
from conan_stream.jit.kernels import kernel
from conan_stream.model.batch import Batch, Texts
from conan_stream.rtfn.accounts import new_name_table, open_accounts
from conan_stream.rtfn.ages import hold
from conan_stream.rtfn.id_table import key_of, new_id_table
from conan_stream.rtfn.ids import NO_ID, SIZES, SPILLED, PackedIds, pack_ids
from conan_stream.rtfn.state import NONE, WindowState, grown
from conan_stream.rtfn.table import ABSENT, has_capacity, insert, prefetch_place, probe
from conan_stream.rtfn.texts import loose_hashes, store_text, text_equals

_SMALL_TABLE = 2**20  # entries, in 11 MB


class Prepared(NamedTuple):
    """A batch, with what can be worked out before taking the lock."""

    batch: Batch
    ids: PackedIds
    payer_hashes: Int64s
    payee_hashes: Int64s

    @classmethod
    def of(cls, batch: Batch) -> "Prepared":
        hashes = loose_hashes(batch.payers), loose_hashes(batch.payees)
        return cls(batch, pack_ids(batch.ids), *hashes)


def with_capacity(state: WindowState, payments: int, ids: int, text_words: int) -> WindowState:
    """A state that can take this much more, so that no kernel has to grow an array."""
    slots, id_table, name_table = state.count("slots_used"), state.id_table, state.name_table
    ids, names = state.count("ids") + ids, state.count("accounts") + 2 * payments
    records = grown(state.payments, slots, payments)
    words = grown(state.texts.words, state.texts.used_words, text_words)
    texts_fit = words is state.texts.words
    return state._replace(
        payments=records,
        ids=grown(state.ids, slots, payments),
        id_table=id_table if has_capacity(id_table, ids) else new_id_table(state, _ahead(ids)),
        accounts=grown(state.accounts, state.count("accounts_used"), 2 * payments),
        name_table=name_table
        if has_capacity(name_table, names)
        else new_name_table(state, _ahead(names)),
        texts=state.texts
        if texts_fit
        else state.texts._replace(data=words.view(np.uint8), words=words),
        ages=state.ages.with_capacity(len(records)),
    )


def _ahead(entries: int) -> int:
    """A table grows by being filled anew, so it grows by much while that costs little."""
    return max(entries, min(3 * entries, _SMALL_TABLE))


def store_payments(state: WindowState, prepared: Prepared, rows: Int64s) -> Int64s:
    """Store these rows, and return the slots of those that were new, in the same order."""
    batch, ids, *hashes = prepared
    values = batch.times[rows], batch.amounts[rows]
    return _open_and_store(state, ids, batch.payers, batch.payees, tuple(hashes), rows, *values)


@kernel
def _open_and_store(
    state: WindowState,
    ids: PackedIds,
    payers: Texts,
    payees: Texts,
    hashes: tuple[Int64s, ...],
    rows: Int64s,
    times: Int64s,
    amounts: Int64s,
) -> Int64s:
    """In one call, as each costs the unpacking of the state and a wait for the GIL."""
    paying = open_accounts(state, payers, hashes[0], rows)
    paid = open_accounts(state, payees, hashes[1], rows)
    return _store(state, ids, rows, times, amounts, paying, paid)


@kernel
def _store(
    state: WindowState,
    ids: PackedIds,
    rows: Int64s,
    times: Int64s,
    amounts: Int64s,
    payers: Int64s,
    payees: Int64s,
) -> Int64s:
    counts, count = state.counts[0], 0
    slots, keys = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    for item in range(len(rows)):
        id = ids.records[rows[item]]
        keys[item] = key_of(id, times[item], amounts[item], payers[item], payees[item])
    for item in range(len(rows)):
        prefetch_place(state.id_table, keys[min(item + AHEAD, len(rows) - 1)])
        row = rows[item]
        id = ids.records[row]
        is_spilled = id.layout % SIZES == SPILLED
        slot, cursor = probe(state.id_table, keys[item], 0) if id.layout != NO_ID else (ABSENT, 0)
        while slot != ABSENT:
            held, held_id = state.payments[slot], state.ids[slot]
            if (
                (held.time == times[item] and held.amount == amounts[item])
                and (held.payer == payers[item] and held.payee == payees[item])
                and (held_id.layout == id.layout and held_id.head == id.head)
                and (
                    text_equals(state.texts, held_id.tail, ids.spilled, row)
                    if is_spilled
                    else held_id.tail == id.tail
                )
            ):
                break
            slot, cursor = probe(state.id_table, keys[item], cursor)
        if slot != ABSENT:  # a redelivery
            continue
        slot = counts.free_slot
        if slot == NONE:
            slot = counts.slots_used
            counts.slots_used += 1
        else:
            counts.free_slot = state.payments[slot].payer
        payment = state.payments[slot]
        payment.time, payment.amount = times[item], amounts[item]
        payment.payer, payment.payee = payers[item], payees[item]
        state.ids[slot] = id
        if is_spilled:
            state.ids[slot].tail = store_text(state.texts, ids.spilled, row)
        if id.layout != NO_ID:
            insert(state.id_table, keys[item], slot)
            counts.ids += 1
        hold(state.ages, slot, times[item])
        slots[count] = slot
        count += 1
    counts.payments += count
    return slots[:count]
