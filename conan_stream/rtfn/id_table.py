"""The table that finds redeliveries. It lists the held payments that have an id."""

import numpy as np

from conan_stream.jit.arrays import Int32s, Int64s, Records
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.rtfn.ids import NO_ID, SIZES, SPILLED
from conan_stream.rtfn.state import WindowState, parts
from conan_stream.rtfn.table import insert_all, new_table, remove_all
from conan_stream.rtfn.texts import mix


@inner_kernel
def key_of(id: np.record, time: int, amount: int, payer: int, payee: int) -> int:
    """Unlike the fingerprint, this hash reads nothing but a payment's own records."""
    tail = 0 if id.layout % SIZES == SPILLED else id.tail
    return mix(mix(mix(mix(mix(1, id.head), tail), time), amount), payer << 32 | payee)


def new_id_table(state: WindowState, entries: int) -> Int32s:
    table = new_table(entries)
    for slots in parts(state.held().slots()):
        insert_all(table, *_entries(state, slots))
    return table


def forget_ids(state: WindowState, slots: Int32s) -> None:
    keys, listed = _entries(state, slots)
    remove_all(state.id_table, keys, listed)
    state.counts["ids"][0] -= len(listed)


def _entries(state: WindowState, slots: Int32s) -> tuple[Int64s, Int32s]:
    keys, listed = np.empty(len(slots), np.int64), np.empty_like(slots)
    count = _find_keys(state.payments, state.ids, slots, keys, listed)
    return keys[:count], listed[:count]


@kernel
def _find_keys(payments: Records, ids: Records, slots: Int32s, keys: Int64s, listed: Int32s) -> int:
    count = 0
    for slot in slots:
        if ids[slot].layout != NO_ID:
            held = payments[slot]
            keys[count] = key_of(ids[slot], held.time, held.amount, held.payer, held.payee)
            listed[count] = slot
            count += 1
    return count
