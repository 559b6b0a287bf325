"""Keeping each account's copy-chain in time order.

A chain sits in a block whose size is a power of two, with slack at either end. A batch's
entries are merged in from the nearer end, so feeding a hub forward or backward takes linear
time, and anything between costs one block move for each batch.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.jit.intrinsics import AHEAD, prefetch
from conan_stream.jit.kernels import inlined, inner_kernel, kernel
from conan_stream.window.state import NONE, PAYOUT, RECEIPT, WindowState


class NewEntries(NamedTuple):
    """A batch's chain entries, grouped by account and in time order within each."""

    accounts: Int64s
    bounds: Int64s
    entries: Int32s


@kernel
def group_entries(state: WindowState, slots: Int64s) -> tuple[NewEntries, int]:
    """Group slots that are in time order. Also returns the most new space that they need."""
    accounts = np.empty(2 * len(slots), np.int64)
    following = np.empty(2 * len(slots), np.int64)
    count = 0
    for item in range(2 * len(slots) - 1, -1, -1):
        payment = state.payments[slots[item >> 1]]
        number = payment.payee if item & 1 == RECEIPT else payment.payer
        following[item] = state.accounts[number].waiting
        state.accounts[number].waiting = item
        if following[item] == NONE:
            accounts[count] = number
            count += 1
    bounds, entries = np.zeros(count + 1, np.int64), np.empty(len(accounts), np.int32)
    filled = space = 0
    for group in range(count):
        account = state.accounts[accounts[group]]
        item, account.waiting = account.waiting, NONE
        while item != NONE:
            entries[filled] = slots[item >> 1] << 1 | (item & PAYOUT)
            filled += 1
            item = following[item]
        bounds[group + 1] = filled
        space += 1 << size_class_for(account.last - account.first + filled - bounds[group])
    return NewEntries(accounts[:count], bounds, entries), space


@kernel
def link_entries(state: WindowState, new: NewEntries) -> None:
    for group, number in enumerate(new.accounts):
        _prefetch_chains(state, new.accounts, group)
        entries = new.entries[new.bounds[group] : new.bounds[group + 1]]
        account = state.accounts[number]
        oldest, newest = time_of(state, entries[0]), time_of(state, entries[-1])
        late, from_front = oldest < account.newest, False
        if late:
            chain = chain_of(state, number)
            if len(chain) and oldest < time_of(state, chain[len(chain) // 2]):
                moved_by_front = count_before(state, chain, newest)
                from_front = moved_by_front < len(chain) - count_before(state, chain, oldest + 1)
        if (account.first if from_front else account.capacity - account.last) < len(entries):
            _relocate(state, number, len(entries), late, from_front)
        if from_front:
            account.first -= len(entries)
            _merge_from_front(state, chain_of(state, number), entries)
        else:
            account.last += len(entries)
            _merge_from_back(state, chain_of(state, number), entries, late)
        account.newest = max(account.newest, newest)


@inner_kernel
def _prefetch_chains(state: WindowState, numbers: Int64s, group: int) -> None:
    """Each step needs what the one before it asked for."""
    last = len(numbers) - 1
    prefetch(state.accounts, numbers[min(group + 2 * AHEAD, last)])
    soon = state.accounts[numbers[min(group + AHEAD, last)]]
    prefetch(state.chains, soon.block + soon.last)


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
    while 1 << size_class < entries + entries // 4:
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
        counts.chains_used += 1 << size_class
    else:
        state.free_blocks[size_class] = _decode_link(state.chains, block)
    slack = (1 << size_class) - len(chain) - more
    first = (slack // 2 if centred else 0) + (more if in_front else 0)
    _copy_forward(chain, state.chains[block + first :])
    free_block(state, number)
    account.block, account.capacity = block, 1 << size_class
    account.first, account.last = first, first + len(chain)


@inner_kernel
def drop_oldest(state: WindowState, number: int) -> None:
    account = state.accounts[number]
    account.first += 1
    shrunk = account.capacity >= 16 and (account.last - account.first) * 5 < account.capacity
    if shrunk and state.counts[0].chains_used + account.capacity <= len(state.chains):
        _relocate(state, number, 0, False, False)


@inner_kernel
def free_block(state: WindowState, number: int) -> None:
    """A free block's first two entries link to the next of its size."""
    account = state.accounts[number]
    if account.capacity:
        size_class = 1
        while 1 << size_class < account.capacity:
            size_class += 1
        state.chains[account.block] = state.free_blocks[size_class] >> 31
        state.chains[account.block + 1] = state.free_blocks[size_class] & 0x7FFFFFFF
        state.free_blocks[size_class] = account.block
        account.capacity = account.first = account.last = 0


@inner_kernel
def _decode_link(chains: Int32s, block: int) -> int:
    return np.int64(chains[block]) << 31 | chains[block + 1]  # type: ignore[no-any-return]
