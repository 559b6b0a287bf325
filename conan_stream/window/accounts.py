"""From an account's name to its number, and back to the free list when nothing names it."""

import numpy as np

from conan_stream.jit.arrays import Int64s
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.payments.batch import Texts
from conan_stream.window.chains import free_block
from conan_stream.window.state import NEVER, NONE, WindowState
from conan_stream.window.table import ABSENT, insert, probe, remove, tag_of
from conan_stream.window.texts import free_text, loose_hashes, store_text, text_equals


@inner_kernel
def find_account(state: WindowState, names: Texts, row: int, tag: int) -> int:
    number, place = probe(state.name_table, tag, tag)
    while number != ABSENT:
        if text_equals(state.texts, state.accounts[number].name, names, row):
            break
        number, place = probe(state.name_table, tag, place)
    return number


@kernel
def find_accounts(state: WindowState, names: Texts, horizon: int) -> tuple[Int64s, Int64s]:
    """The number of each name, or ABSENT for one with no payment in the window; and for those,
    the busiest account whose name may differ only in case or spaces."""
    hashes = loose_hashes(names)
    numbers, similar = np.full(len(hashes), ABSENT), np.full(len(hashes), ABSENT)
    for row, hashed in enumerate(hashes):
        number, place = probe(state.name_table, tag_of(hashed), tag_of(hashed))
        most = 0
        while number != ABSENT:
            account = state.accounts[number]
            entries = (account.last - account.first) * (account.newest >= horizon)
            if entries and text_equals(state.texts, account.name, names, row):
                numbers[row], similar[row] = number, ABSENT
                break
            if entries > most:
                similar[row], most = number, entries
            number, place = probe(state.name_table, tag_of(hashed), place)
    return numbers, similar


@inner_kernel
def open_account(state: WindowState, names: Texts, row: int, tag: int) -> int:
    counts = state.counts[0]
    number: int = counts.free_account
    if number == NONE:
        number = counts.accounts_used
        counts.accounts_used += 1
    else:
        counts.free_account = state.accounts[number].uses
    counts.accounts += 1
    account = state.accounts[number]
    account.name, account.tag = store_text(state.texts, names, row), tag
    account.capacity = account.first = account.last = account.uses = 0
    account.newest, account.waiting = -NEVER, NONE
    insert(state.name_table, tag, number)
    return number


@inner_kernel
def release_account(state: WindowState, number: int) -> None:
    counts, account = state.counts[0], state.accounts[number]
    account.uses -= 1
    if account.uses == 0:
        remove(state.name_table, np.int64(account.tag), number)  # type: ignore[arg-type]
        free_text(state.texts, account.name)
        free_block(state, number)
        account.name = 0
        account.uses, counts.free_account = counts.free_account, number
        counts.accounts -= 1
