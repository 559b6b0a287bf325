"""A payment's fingerprint: a hash of all five fields, the same in every process and release.

It breaks ties in time and is part of the snapshot's format. The window does not store it.
"""

import numpy as np

from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.jit.kernels import kernel
from conan_stream.model.batch import Batch, Texts
from conan_stream.rtfn.state import WindowState, ids_of
from conan_stream.rtfn.texts import hash_texts, mix

_SLOTS_AT_ONCE = 2**14  # keeps the unpacked ids in the cache


def fingerprints_in(batch: Batch, rows: Int64s) -> Int64s:
    amounts, times = batch.amounts[rows], batch.times[rows]
    return _of_rows(*batch[:3], np.ascontiguousarray(rows), amounts, times)


@kernel
def _of_rows(
    ids: Texts, payers: Texts, payees: Texts, rows: Int64s, amounts: Int64s, times: Int64s
) -> Int64s:
    return fingerprints_from(
        _hashes(ids, rows), _hashes(payers, rows), _hashes(payees, rows), amounts, times
    )


@kernel
def _hashes(texts: Texts, rows: Int64s) -> Int64s:
    starts, ends = np.empty_like(rows), np.empty_like(rows)
    for item, row in enumerate(rows):
        starts[item], ends[item] = texts.starts[row], texts.ends[row]
    return hash_texts(Texts(texts.data, starts, ends))


def fingerprints_of(state: WindowState, slots: Int32s | Int64s) -> Int64s:
    """This needs no lock while the window is pinned."""
    prints, names = np.empty(len(slots), np.int64), state.accounts["name"]
    for start in range(0, len(slots), _SLOTS_AT_ONCE):
        part = slots[start : start + _SLOTS_AT_ONCE]
        payments = state.payments.take(part)
        prints[start : start + _SLOTS_AT_ONCE] = fingerprints_from(
            hash_texts(ids_of(state, part)),
            hash_texts(state.texts.view(names[payments["payer"]])),
            hash_texts(state.texts.view(names[payments["payee"]])),
            payments["amount"].copy(),
            payments["time"].copy(),
        )
    return prints


@kernel
def fingerprints_from(
    ids: Int64s, payers: Int64s, payees: Int64s, amounts: Int64s, times: Int64s
) -> Int64s:
    """The first three are from `hash_texts`. The result takes the place of `ids`."""
    for row in range(len(ids)):
        names = mix(mix(mix(1, ids[row]), payers[row]), payees[row])
        ids[row] = mix(mix(names, amounts[row]), times[row])
    return ids
