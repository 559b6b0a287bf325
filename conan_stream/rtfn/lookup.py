"""Finding the held payments that are like given ones, or have given ids."""

import numpy as np

from conan_stream.jit.arrays import Bools, Int32s, Int64s, Records
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.standing import StandingPayment, payments_in
from conan_stream.rtfn.accounts import find_accounts
from conan_stream.rtfn.copy_chains import chain_of, count_before
from conan_stream.rtfn.frozen import Visible
from conan_stream.rtfn.id_table import key_of
from conan_stream.rtfn.ids import SIZES, SPILLED, pack_ids
from conan_stream.rtfn.state import PART_ROWS, WindowState, ids_of, parts
from conan_stream.rtfn.table import ABSENT

_FILTER_BITS = 18  # a bitmap of hashed ids that fits the cache, and lets few others through
_SPREAD = 0x2545F4914F6CDD1D  # an odd number with its bits well mixed


def slots_like(state: WindowState, visible: Visible, batch: Batch) -> Int32s:
    """Finds the payments with the accounts and time of any given. The caller holds the lock."""
    payers, payees = (find_accounts(state, names, visible)[0] for names in batch[1:3])
    # Each is looked up once, or n rows that are all alike would find n * n slots.
    ordered = np.stack((payers, payees, batch.times))[:, np.lexsort((payers, payees, batch.times))]
    is_first = np.diff(ordered, prepend=ordered[:, :1] - 1).any(axis=0)
    return _like(state, *np.ascontiguousarray(ordered[:, is_first]))


def slots_with_ids(state: WindowState, ids: Texts) -> Int32s:
    """No table lists payments by id alone, so this passes over all slots, held or not. That
    needs no lock while the window is pinned."""
    if len(ids.starts) == 0:
        return np.zeros(0, np.int32)
    wanted, bitmap, found = pack_ids(ids).records, np.zeros(2**_FILTER_BITS, np.bool_), []
    _set_bits(wanted, bitmap)
    keys, passing = _keys(wanted), np.empty(PART_ROWS, np.int64)
    for number, part in enumerate(parts(state.ids[: state.count("slots_used")])):
        if len(rows := passing[: _passing_filter(part, bitmap, passing)]):
            found.append(rows[np.isin(_keys(part[rows]), keys)] + number * PART_ROWS)
    return np.concatenate([np.zeros(0, np.int64), *found]).astype(np.int32)


def _keys(ids: Records) -> Int64s:
    keys = np.empty(len(ids), np.int64)
    _key_all(ids, keys)
    return keys


def held_among(state: WindowState, slots: Int32s) -> list[tuple[StandingPayment, int]]:
    """The payments in these slots, each once with its slot. The caller holds the lock."""
    slots = np.unique(slots)
    slots = slots[state.ages.holds(slots)]
    return list(zip(payments_in(batch_in(state, slots)), slots.tolist(), strict=True))


def batch_in(state: WindowState, slots: Int32s) -> Batch:
    """The names in the batch are views of the window's memory, and not copies."""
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


@inner_kernel
def _bucket(id: np.record) -> int:
    """A poorer hash than `key_of`, and several times as quick."""
    tail = 0 if id.layout % SIZES == SPILLED else id.tail
    return int((id.head + tail * _SPREAD) * _SPREAD >> 64 - _FILTER_BITS & 2**_FILTER_BITS - 1)


@kernel
def _set_bits(ids: Records, bitmap: Bools) -> None:
    for row in range(len(ids)):
        bitmap[_bucket(ids[row])] = True


@kernel
def _passing_filter(ids: Records, bitmap: Bools, passing: Int64s) -> int:
    count = 0
    for row in range(len(ids)):
        if bitmap[_bucket(ids[row])]:
            passing[count] = row
            count += 1
    return count


@kernel
def _key_all(ids: Records, keys: Int64s) -> None:
    for row in range(len(keys)):
        keys[row] = key_of(ids[row], 0, 0, 0, 0)
