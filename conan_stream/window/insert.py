"""Putting a batch's payments into slots, without the redeliveries."""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Int64s
from conan_stream.jit.intrinsics import AHEAD, prefetch
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.payments.batch import Batch, Texts
from conan_stream.window.accounts import find_account, open_account
from conan_stream.window.expiry import schedule_expiry
from conan_stream.window.state import NONE, WindowState
from conan_stream.window.table import ABSENT, insert, prefetch_place, probe, tag_of
from conan_stream.window.texts import (
    LENGTH_BITS,
    hash_texts,
    loose_hashes,
    mix,
    store_text,
    text_equals,
)


class Hashes(NamedTuple):
    payers: Int64s  # loose, so that near misses of a name are found beside it
    payees: Int64s
    fingerprints: Int64s


@kernel
def hash_batch(batch: Batch) -> Hashes:
    payers, payees, prints = (
        hash_texts(batch.payers),
        hash_texts(batch.payees),
        hash_texts(batch.ids),
    )
    for row in range(len(prints)):
        names = mix(mix(mix(1, prints[row]), payers[row]), payees[row])
        prints[row] = mix(mix(names, batch.amounts[row]), batch.times[row])
    return Hashes(loose_hashes(batch.payers), loose_hashes(batch.payees), prints)


@kernel
def store_payments(state: WindowState, batch: Batch, hashes: Hashes, rows: Int64s) -> Int64s:
    """Store these rows, and return the slots of those that were new, in the same order."""
    payers = _account_numbers(state, batch.payers, hashes.payers, rows)
    payees = _account_numbers(state, batch.payees, hashes.payees, rows)
    counts = state.counts[0]
    slots, count = np.empty(len(rows), np.int64), 0
    for item, row in enumerate(rows):
        prefetch_place(state.id_table, hashes.fingerprints[rows[min(item + AHEAD, len(rows) - 1)]])
        has_id = batch.ids.starts[row] < batch.ids.ends[row]
        tag = tag_of(hashes.fingerprints[row])
        if has_id and _is_redelivery(state, batch, row, tag, payers[item], payees[item]):
            continue
        slot = counts.free_slot
        if slot == NONE:
            slot = counts.slots_used
            counts.slots_used += 1
        else:
            counts.free_slot = state.payments[slot].payer
        payment = state.payments[slot]
        payment.time, payment.amount = batch.times[row], batch.amounts[row]
        payment.payer, payment.payee = payers[item], payees[item]
        payment.fingerprint = hashes.fingerprints[row]
        state.accounts[payers[item]].uses += 1
        state.accounts[payees[item]].uses += 1
        state.ids[slot] = store_text(state.texts, batch.ids, row)
        if has_id:
            insert(state.id_table, tag, slot)
            counts.ids += 1
        schedule_expiry(state, slot)
        slots[count] = slot
        count += 1
    return slots[:count]


@kernel
def _account_numbers(state: WindowState, names: Texts, hashes: Int64s, rows: Int64s) -> Int64s:
    numbers, last = np.empty(len(rows), np.int64), len(rows) - 1
    for item, row in enumerate(rows):  # likely numbers, to fetch their accounts and names by
        prefetch_place(state.name_table, hashes[rows[min(item + AHEAD, last)]])
        numbers[item] = max(0, probe(state.name_table, tag_of(hashes[row]), tag_of(hashes[row]))[0])
    for item, row in enumerate(rows):
        prefetch(state.accounts, numbers[min(item + 2 * AHEAD, last)])
        prefetch(
            state.texts.words, state.accounts[numbers[min(item + AHEAD, last)]].name >> LENGTH_BITS
        )
        number = find_account(state, names, row, tag_of(hashes[row]))
        if number == ABSENT:
            number = open_account(state, names, row, tag_of(hashes[row]))
        numbers[item] = number
    return numbers


@inner_kernel
def _is_redelivery(
    state: WindowState, batch: Batch, row: int, tag: int, payer: int, payee: int
) -> bool:
    slot, place = probe(state.id_table, tag, tag)
    while slot != ABSENT:
        held = state.payments[slot]
        if (
            (held.payer, held.payee) == (payer, payee)
            and (held.time, held.amount) == (batch.times[row], batch.amounts[row])
            and text_equals(state.texts, state.ids[slot], batch.ids, row)
        ):
            return True
        slot, place = probe(state.id_table, tag, place)
    return False
