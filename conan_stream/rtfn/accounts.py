"""From an account's name to its number, and back to the free list when nothing names it."""

import numpy as np

from conan_stream.jit.arrays import Int32s, Int64s, Records
from conan_stream.jit.intrinsics import AHEAD, prefetch
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.model.batch import Texts
from conan_stream.rtfn.copy_chains import time_of
from conan_stream.rtfn.frozen import Visible, is_hidden
from conan_stream.rtfn.state import NONE, WindowState, parts
from conan_stream.rtfn.table import (
    ABSENT,
    insert,
    insert_all,
    new_table,
    prefetch_place,
    probe,
    remove_all,
)
from conan_stream.rtfn.texts import (
    LENGTH_BITS,
    LENGTH_MASK,
    TextStore,
    free_text,
    loose_hash,
    loose_hashes,
    store_text,
    text_equals,
)

_BEFORE_ALL_PERIODS = -(2**31)


@kernel
def find_accounts(state: WindowState, names: Texts, visible: Visible) -> tuple[Int64s, Int64s]:
    """The number of each name, or ABSENT for one with no payment in the window; and the busiest
    other account whose name may be spelt alike."""
    numbers, similar = np.empty(len(names.starts), np.int64), np.empty(len(names.starts), np.int64)
    for row in range(len(numbers)):
        hashed = loose_hash(names.data, names.starts[row], names.ends[row])
        numbers[row] = similar[row] = ABSENT
        number, cursor = probe(state.name_table, hashed, 0)
        most = 0
        while number != ABSENT:
            account = state.accounts[number]
            if _hash_of(state, number) == hashed and _is_seen(state, visible, number):
                if text_equals(state.texts, account.name, names, row):
                    numbers[row] = number
                elif account.last - account.first > most:
                    similar[row], most = number, account.last - account.first
            number, cursor = probe(state.name_table, hashed, cursor)
    return numbers, similar


@kernel
def find_twins(state: WindowState, visible: Visible, numbers: Int64s, pairs: Int64s) -> int:
    """Each of these accounts with each other one whose name may be spelt alike. Returns the count
    of pairs, which may be more than fit."""
    count = 0
    for number in numbers:
        hashed = _hash_of(state, number)
        other, cursor = probe(state.name_table, hashed, 0)
        while other != ABSENT:
            is_alike = other != number and _hash_of(state, other) == hashed
            if is_alike and _is_seen(state, visible, other):
                if count < len(pairs):
                    pairs[count, 0], pairs[count, 1] = number, other
                count += 1
            other, cursor = probe(state.name_table, hashed, cursor)
    return count


@inner_kernel
def _hash_of(state: WindowState, number: int) -> int:
    name = state.accounts[number].name
    start = (name >> LENGTH_BITS) * 8
    return loose_hash(state.texts.data, start, start + (name & LENGTH_MASK))


@inner_kernel
def _is_seen(state: WindowState, visible: Visible, number: int) -> bool:
    account = state.accounts[number]
    place = account.block + account.last - 1
    while place > account.block + account.first and is_hidden(visible, state.chains[place] >> 1):
        place -= 1
    entry = state.chains[place]
    return time_of(state, entry) >= visible.horizon and not is_hidden(visible, entry >> 1)


@kernel
def open_accounts(state: WindowState, names: Texts, hashes: Int64s, rows: Int64s) -> Int64s:
    """The number of each row's account, which is opened if it is new."""
    counts, numbers, last = state.counts[0], np.empty(len(rows), np.int64), len(rows) - 1
    for item in range(len(rows)):  # likely numbers, to fetch early and to try first
        prefetch_place(state.name_table, hashes[rows[min(item + 2 * AHEAD, last)]])
        numbers[item] = max(0, probe(state.name_table, hashes[rows[item]], 0)[0])
    for item in range(len(rows)):
        prefetch(state.accounts, numbers[min(item + 2 * AHEAD, last)])
        soon, row = state.accounts[numbers[min(item + AHEAD, last)]], rows[item]
        prefetch(state.texts.words, soon.name >> LENGTH_BITS)
        number, cursor = numbers[item], 0
        while number != ABSENT:
            if text_equals(state.texts, state.accounts[number].name, names, row):
                break
            if cursor and _hash_of(state, number) == hashes[row]:
                counts.may_have_twins = True
            number, cursor = probe(state.name_table, hashes[row], cursor)
        if number == ABSENT:
            number = counts.free_account
            if number == NONE:
                number = counts.accounts_used
                counts.accounts_used += 1
            else:
                counts.free_account = state.accounts[number].block
                prefetch(state.accounts, counts.free_account)
            counts.accounts += 1
            account = state.accounts[number]
            account.name, account.block = store_text(state.texts, names, row), 0
            account.last_period, account.waiting = _BEFORE_ALL_PERIODS, NONE
            insert(state.name_table, hashes[row], number)
        numbers[item] = number
    return numbers


def close_accounts(state: WindowState, numbers: Int32s) -> None:
    """Their chains must be empty."""
    remove_all(state.name_table, _hashes(state, numbers), numbers)
    _free_accounts(state.counts, state.accounts, state.texts, numbers)


@kernel
def _free_accounts(counts: Records, accounts: Records, texts: TextStore, numbers: Int32s) -> None:
    for number in numbers:
        account = accounts[number]
        free_text(texts, account.name)
        account.name, account.block = 0, counts[0].free_account
        counts[0].free_account = number
    counts[0].accounts -= len(numbers)


def new_name_table(state: WindowState, entries: int) -> Int32s:
    table, names = new_table(entries), state.accounts["name"][: state.count("accounts_used")]
    for numbers in parts(np.arange(len(names), dtype=np.int32)):
        in_use = numbers[names[numbers] != 0]
        insert_all(table, _hashes(state, in_use), in_use)
    return table


def has_twins(state: WindowState) -> bool:
    """For a window with no free account."""
    hashes = np.sort(_hashes(state, np.arange(state.count("accounts"), dtype=np.int32)))
    return bool((hashes[1:] == hashes[:-1]).any())


def _hashes(state: WindowState, numbers: Int32s) -> Int64s:
    """Loose, so that near misses of a name are found beside it."""
    return loose_hashes(state.texts.view(state.accounts["name"][numbers]))
