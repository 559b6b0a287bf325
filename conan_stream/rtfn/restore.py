"""Rebuilding a window's chains and tables from its payments in time order, all at once."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from conan_stream.jit.arrays import Bytes, Int32s, Int64s, Records
from conan_stream.jit.intrinsics import AHEAD, copy_bytes, prefetch
from conan_stream.jit.kernels import kernel
from conan_stream.model.batch import Texts
from conan_stream.rtfn.accounts import has_twins, new_name_table
from conan_stream.rtfn.ages import Ages
from conan_stream.rtfn.copy_chains import CAPACITIES, MOST_PLACES_AN_ENTRY, size_class_for
from conan_stream.rtfn.id_table import new_id_table
from conan_stream.rtfn.ids import ID, pack_ids
from conan_stream.rtfn.pages import zeros
from conan_stream.rtfn.state import (
    ACCOUNT,
    NONE,
    PAYOUT,
    PERIOD_BITS,
    WindowState,
    grown,
)
from conan_stream.rtfn.texts import LENGTH_BITS, LENGTH_MASK, TextStore

Lengths = NDArray[np.uint16]


class Stored(NamedTuple):
    """Texts are padded to whole words. Restoring uses this up."""

    payment_count: int
    name_lengths: Lengths
    name_words: Int64s  # from word 1 on, as in a text store
    ids: deque[tuple[Lengths, Bytes]]  # in parts, so that each is freed once it is packed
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
    empty, accounts, count = WindowState.empty(), len(stored.name_lengths), stored.payment_count
    state = empty._replace(
        payments=stored.payments,
        ids=zeros(len(stored.payments), ID),
        accounts=zeros(2 * accounts, ACCOUNT),
        chains=zeros(4 * MOST_PLACES_AN_ENTRY * count, np.int32),  # twice what it can need
        ages=Ages.of_sorted(stored.payments["time"][:count], len(stored.payments)),
    )
    state.counts["payments"] = state.counts["slots_used"] = count
    state.counts["accounts"] = state.counts["accounts_used"] = accounts
    bounds = 8 + _bounds(stored.name_lengths)
    state.accounts["name"][:accounts] = bounds[:-1] // 8 << LENGTH_BITS | stored.name_lengths
    state = state._replace(texts=_pack_ids(state, stored, int(bounds[-1]) // 8))
    places = np.zeros(accounts, np.int64)
    used = _link(state.payments, count, state.accounts, state.chains, places)
    state.counts["chains_used"], state.counts["may_have_twins"] = used, has_twins(state)
    return state._replace(
        id_table=new_id_table(state, state.count("ids")),
        name_table=new_name_table(state, accounts),
    )


def _bounds(lengths: Lengths) -> Int64s:
    """Where each padded text starts, and where the last one ends."""
    return np.append(0, ((lengths.astype(np.int64) + 7) & ~7).cumsum())


def _pack_ids(state: WindowState, stored: Stored, used: int) -> TextStore:
    """Returns the text store, in which the ids that spill follow the names' `used` words."""
    words, slot = stored.name_words, 0
    while stored.ids:
        lengths, data = stored.ids.popleft()
        starts = _bounds(lengths)[:-1]
        records, spilled = pack_ids(Texts(data, starts, starts + lengths))
        more = int(spilled.ends[-1]) // 8
        if more:
            words = grown(words, used, more)
            words[used : used + more] = spilled.data[: 8 * more].view(np.int64)
            sizes = spilled.ends - spilled.starts
            records["tail"] |= ((used + spilled.starts // 8) << LENGTH_BITS | sizes) * (sizes > 0)
        state.ids[slot : slot + len(records)].view(np.uint8)[:] = records.view(np.uint8)
        state.counts["ids"] += np.count_nonzero(lengths)
        slot, used = slot + len(records), used + more
    return TextStore.of(words, used)


@kernel
def _link(payments: Records, count: int, accounts: Records, chains: Int32s, places: Int64s) -> int:
    """A counting sort by account, which keeps each chain in time order. Returns the space used."""
    used = 0
    for slot in range(count):
        places[payments[slot].payer] += 1
        places[payments[slot].payee] += 1
    for number in range(len(places)):
        account = accounts[number]
        account.block, account.size_class = used, size_class_for(places[number])
        account.last, account.waiting = places[number], NONE
        places[number] = used
        used += CAPACITIES[account.size_class]
    for entry in range(2 * count):
        later, soon = payments[(entry >> 1) + 4 * AHEAD], payments[(entry >> 1) + 2 * AHEAD]
        prefetch(places, later.payer if entry & PAYOUT else later.payee)
        prefetch(chains, places[soon.payer if entry & PAYOUT else soon.payee])
        number = payments[entry >> 1].payer if entry & PAYOUT else payments[entry >> 1].payee
        chains[places[number]] = entry
        places[number] += 1
    for number in range(len(places)):
        accounts[number].last_period = payments[chains[places[number] - 1] >> 1].time >> PERIOD_BITS
    return used
