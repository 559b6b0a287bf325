"""Finding the held payments that are like given ones, or have given ids."""

import numpy as np

from conan_stream.jit.arrays import Int32s, Int64s, Records
from conan_stream.jit.kernels import kernel
from conan_stream.payments.batch import Batch, Texts
from conan_stream.payments.standing import Payment, payments_in
from conan_stream.window.accounts import find_accounts
from conan_stream.window.chains import chain_of, count_before
from conan_stream.window.frozen import Sight
from conan_stream.window.id_table import key_of
from conan_stream.window.ids import pack_ids
from conan_stream.window.state import PART_ROWS, WindowState, ids_of, parts
from conan_stream.window.table import ABSENT

_SIEVE = 2**18  # fits the cache, and lets few other ids through


def slots_like(state: WindowState, sight: Sight, batch: Batch) -> Int32s:
    """Those with the same accounts and time. The caller holds the lock."""
    payers, payees = (find_accounts(state, names, sight)[0] for names in batch[1:3])
    # Each once, or n rows that are all alike would find n * n slots.
    distinct = np.unique(np.stack((payers, payees, batch.times)), axis=1)
    return _like(state, *np.ascontiguousarray(distinct))


def slots_with_ids(state: WindowState, ids: Texts) -> Int32s:
    """No table lists payments by id alone, so this passes over all slots, held or not. That
    needs no lock while the window is pinned."""
    if len(ids.starts) == 0:
        return np.zeros(0, np.int32)
    wanted, sieve, found = _keys(pack_ids(ids).records), np.zeros(_SIEVE, np.bool_), []
    sieve[wanted & (_SIEVE - 1)] = True
    for number, part in enumerate(parts(state.ids[: state.count("slots_used")])):
        keys = _keys(part)
        rows = sieve[keys & (_SIEVE - 1)].nonzero()[0]
        found.append(rows[np.isin(keys[rows], wanted)] + number * PART_ROWS)
    return np.concatenate([np.zeros(0, np.int64), *found]).astype(np.int32)


def _keys(ids: Records) -> Int64s:
    keys = np.empty(len(ids), np.int64)
    _key_all(ids, keys)
    return keys


def held_among(state: WindowState, slots: Int32s) -> list[tuple[Payment, int]]:
    """The payments in these slots, each once with its slot. The caller holds the lock."""
    slots = np.unique(slots)
    slots = slots[state.ages.holds(slots)]
    return list(zip(payments_in(batch_in(state, slots)), slots.tolist(), strict=True))


def batch_in(state: WindowState, slots: Int32s) -> Batch:
    """Its names are the window's own memory."""
    payments, names = state.payments.take(slots), state.accounts["name"]
    payers, payees = (state.texts.view(names[payments[end]]) for end in ("payer", "payee"))
    amounts, times = payments["amount"].copy(), payments["time"].copy()
    return Batch(ids_of(state, slots), payers, payees, amounts, times)


@kernel
def _like(state: WindowState, payers: Int64s, payees: Int64s, times: Int64s) -> Int32s:
    count = 0
    for is_counted in range(2):
        slots, count = np.empty(count, np.int32), 0
        for row in range(len(times)):
            payer, payee = payers[row], payees[row]
            if payer == ABSENT or payee == ABSENT:
                continue
            chain, other = chain_of(state, payer), chain_of(state, payee)
            chain = chain if len(chain) <= len(other) else other
            for entry in chain[count_before(state, chain, times[row]) :]:
                held = state.payments[entry >> 1]
                if held.time != times[row]:
                    break
                if held.payer == payer and held.payee == payee:
                    if is_counted:
                        slots[count] = entry >> 1
                    count += 1
    return slots


@kernel
def _key_all(ids: Records, keys: Int64s) -> None:
    for row in range(len(keys)):
        keys[row] = key_of(ids[row], 0, 0, 0, 0)
