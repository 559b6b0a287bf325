"""The copy-chains of the RTFN (Section 4), kept in time order as payments come and go.

The paper gives an account one copy for each time at which it pays or is paid, and joins each copy
to the next by an arc with no limit. Money can then rest in an account but never go back in time, so
an ordinary maximum flow is a maximum temporal flow.

The paper transforms a fixed network once. We keep the chains up to date instead, and store no arc:
a chain lists its account's receipts and payouts in time order, and that order stands for the arcs.
A query makes real nodes of only the entries that it reaches, in `densest/network/compress.py`.

A chain sits in a block of 2, 4, 6, 8, 12, 16, 24 or so on entries, with slack at either end. A
batch's entries are merged in from the nearer end, so feeding a hub forward or backward takes linear
time, and anything between costs one block move for each batch.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Int32s, Int64s, Records
from conan_stream.jit.intrinsics import AHEAD, prefetch
from conan_stream.jit.kernels import inlined, inner_kernel, kernel
from conan_stream.rtfn.state import NONE, PAYOUT, PERIOD_BITS, SIZE_CLASSES, WindowState

CAPACITIES = np.array([0, 2, *((2 + n % 2) << (1 + n // 2) for n in range(SIZE_CLASSES - 2))])
MOST_PLACES_AN_ENTRY = 2  # in the block that `size_class_for` chooses


class NewEntries(NamedTuple):
    """A batch's chain entries, grouped by account and in time order within each."""

    accounts: Int64s
    bounds: Int64s
    entries: Int32s


def group_entries(state: WindowState, slots: Int64s) -> tuple[NewEntries, int]:
    """Group slots that are in time order. Also returns the most new space that they need."""
    size = 2 * len(slots)
    new = NewEntries(
        np.empty(size, np.int64), np.zeros(size + 1, np.int64), np.empty(size, np.int32)
    )
    count, length = _group(state.payments, state.accounts, slots, np.empty(size, np.int32), new)
    return new._replace(accounts=new.accounts[:count]), MOST_PLACES_AN_ENTRY * length


@kernel
def _group(
    payments: Records, accounts: Records, slots: Int64s, following: Int32s, new: NewEntries
) -> tuple[int, int]:
    """Returns the count of the accounts, and the length that their chains will have in all."""
    count = filled = length = 0
    for item in range(len(following) - 1, -1, -1):
        soon, payment = payments[slots[max(0, (item >> 1) - AHEAD)]], payments[slots[item >> 1]]
        prefetch(accounts, soon.payer if item & PAYOUT else soon.payee)
        number = payment.payer if item & PAYOUT else payment.payee
        following[item] = accounts[number].waiting
        accounts[number].waiting = item
        new.accounts[count] = number
        count += following[item] == NONE
    for group in range(count):
        prefetch(accounts, new.accounts[min(group + 2 * AHEAD, count - 1)])
        account = accounts[new.accounts[group]]
        item, account.waiting = account.waiting, NONE
        while item != NONE:
            new.entries[filled] = slots[item >> 1] << 1 | (item & PAYOUT)
            filled += 1
            item = following[item]
        new.bounds[group + 1] = filled
        length += account.last - account.first
    return count, length + filled


@kernel
def link_entries(state: WindowState, new: NewEntries) -> None:
    for group in range(len(new.accounts)):
        _prefetch_chains(state, new.accounts, group)
        _link(state, new.accounts[group], new.entries[new.bounds[group] : new.bounds[group + 1]])


@inner_kernel
def _link(state: WindowState, number: int, entries: Int32s) -> None:
    account = state.accounts[number]
    oldest, newest = time_of(state, entries[0]), time_of(state, entries[-1])
    late = from_front = False
    if oldest >> PERIOD_BITS <= account.last_period:  # spares most accounts a cache miss
        chain = chain_of(state, number)
        late = oldest < time_of(state, chain[-1])
        if late and oldest < time_of(state, chain[len(chain) // 2]):
            moved_by_front = count_before(state, chain, newest)
            from_front = moved_by_front < len(chain) - count_before(state, chain, oldest + 1)
    spare = account.first if from_front else CAPACITIES[account.size_class] - account.last
    if spare < len(entries):
        _relocate(state, number, len(entries), late, from_front)
    account.first -= len(entries) * from_front
    account.last += len(entries) * (not from_front)
    chain = chain_of(state, number)
    if from_front:
        _merge_from_front(state, chain, entries)
    else:
        _merge_from_back(state, chain, entries, late)
    account.last_period = max(account.last_period, newest >> PERIOD_BITS)


@inner_kernel
def _prefetch_chains(state: WindowState, numbers: Int64s, group: int) -> None:
    """Each step needs what the one before it asked for."""
    last = len(numbers) - 1
    prefetch(state.accounts, numbers[min(group + 2 * AHEAD, last)])
    soon = state.accounts[numbers[min(group + AHEAD, last)]]
    prefetch(state.chains, soon.block + soon.last)
    prefetch(state.chains, soon.block + soon.first)


@inlined
def chain_of(state: WindowState, number: int) -> Int32s:
    account = state.accounts[number]
    return state.chains[account.block + account.first : account.block + account.last]


@inner_kernel
def time_of(state: WindowState, entry: int) -> int:
    return state.payments[entry >> 1].time  # type: ignore[no-any-return]


@inner_kernel
def count_before(state: WindowState, chain: Int32s, time: int) -> int:
    low, high = 0, len(chain)
    while low < high:
        middle = (low + high) >> 1
        if time_of(state, chain[middle]) < time:
            low = middle + 1
        else:
            high = middle
    return low


@inner_kernel
def _count_from_back(state: WindowState, chain: Int32s, time: int) -> int:
    """`count_before`, in steps that double from the end, near which most late payments belong."""
    high, step = len(chain), 1
    while step <= high and time_of(state, chain[high - step]) >= time:
        high, step = high - step, 2 * step
    low = max(0, high - step + 1)
    return low + count_before(state, chain[low:high], time)


@inner_kernel
def _merge_from_back(state: WindowState, chain: Int32s, entries: Int32s, late: bool) -> None:
    old = len(chain) - len(entries)
    for shift in range(len(entries), 0, -1):
        entry = entries[shift - 1]
        if late:
            place = _count_from_back(state, chain[:old], time_of(state, entry) + 1)
            _copy_backward(chain[place:old], chain[place + shift :])
            old = place
        chain[old + shift - 1] = entry


@inner_kernel
def _merge_from_front(state: WindowState, chain: Int32s, entries: Int32s) -> None:
    old = len(entries)
    for shift in range(len(entries), 0, -1):
        entry = entries[-shift]
        place = old + count_before(state, chain[old:], time_of(state, entry))
        _copy_forward(chain[old:place], chain[old - shift :])
        old = place
        chain[old - shift] = entry


@inner_kernel
def _copy_forward(source: Int32s, target: Int32s) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@inner_kernel
def _copy_backward(source: Int32s, target: Int32s) -> None:
    for at in range(len(source) - 1, -1, -1):
        target[at] = source[at]


@inner_kernel
def size_class_for(entries: int) -> int:
    """The slack of a quarter pays for the next move."""
    size_class = 1
    while CAPACITIES[size_class] < entries + entries // 4:
        size_class += 1
    return size_class


@inner_kernel
def _relocate(state: WindowState, number: int, more: int, centred: bool, in_front: bool) -> None:
    """Move a chain to a block with room for `more` entries in front of it or behind it."""
    counts, account, chain = state.counts[0], state.accounts[number], chain_of(state, number)
    size_class = size_class_for(len(chain) + more)
    block = state.free_blocks[size_class]
    if block == NONE:
        block = counts.chains_used
        counts.chains_used += CAPACITIES[size_class]
    else:
        state.free_blocks[size_class] = state.chains[block] << 31 | state.chains[block + 1]
        prefetch(state.chains, state.free_blocks[size_class])
    slack = CAPACITIES[size_class] - len(chain) - more
    first = (slack // 2 if centred else 0) + (more if in_front else 0)
    _copy_forward(chain, state.chains[block + first :])
    _free_block(state, number)
    account.block, account.size_class = block, size_class
    account.first, account.last = first, first + len(chain)


@inner_kernel
def drop_oldest(state: WindowState, number: int) -> int:
    """Returns how many entries are left."""
    account = state.accounts[number]
    account.first += 1
    left: int = account.last - account.first
    capacity = CAPACITIES[account.size_class]
    if left == 0:
        _free_block(state, number)
    elif 2 * left < capacity and state.counts[0].chains_used + capacity <= len(state.chains):
        _relocate(state, number, 0, False, False)
    return left


@inner_kernel
def drop_slot(state: WindowState, number: int, slot: int) -> int:
    """From anywhere in the chain, closing the gap from the nearer end. Returns what is left."""
    chain = chain_of(state, number)
    place = count_before(state, chain, state.payments[slot].time)
    while chain[place] >> 1 != slot:
        place += 1
    if 2 * place < len(chain):
        _copy_backward(chain[:place], chain[1:])
        return drop_oldest(state, number)
    _copy_forward(chain[place + 1 :], chain[place:])
    state.accounts[number].last -= 1
    return len(chain) - 1


@inner_kernel
def _free_block(state: WindowState, number: int) -> None:
    """A free block's first two entries link to the next of its size."""
    account = state.accounts[number]
    if account.size_class:
        state.chains[account.block] = state.free_blocks[account.size_class] >> 31
        state.chains[account.block + 1] = state.free_blocks[account.size_class] & 0x7FFFFFFF
        state.free_blocks[account.size_class] = account.block
        account.size_class = account.first = account.last = 0
