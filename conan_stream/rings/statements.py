"""Accounts' statements: all that each paid and received, and for which sums it is a hub.

Anyone can give an account a hundred counterparties for a cent each. So here an account is a hub for
a sum only if it has too many counterparties by payments of at least a hundredth of that sum.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from conan_stream.densest.network.trim import PLENTY
from conan_stream.densest.network.walker import STEP_WORK, WindowView
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Floats, Int32s, Int64s, Records
from conan_stream.jit.intrinsics import AHEAD, prefetch
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.rtfn.copy_chains import chain_of, count_before
from conan_stream.rtfn.frozen import Visible, is_hidden
from conan_stream.rtfn.state import PAYOUT, WindowState

LONGEST = 2**15  # payments; an account with more is not read, and is a hub for every sum
_MOST_MATCHED = 1024  # of an account's payments, the largest; matching takes quadratic time
_DUST_PARTS = 100


class Profiles(NamedTuple):
    """One row for each account."""

    accounts: Int64s
    hub_up_to: Floats  # it is a hub for the sums up to this
    least_matched: Floats  # only its larger sums are matched
    totals: Int64s  # two columns: RECEIPT and PAYOUT

    @classmethod
    def join(cls, parts: list["Profiles"]) -> "Profiles":
        """Sorted, and with a last row that stands for every account that has not been read."""
        unread = cls(np.array([2**31]), np.zeros(1), np.zeros(1), np.zeros((1, 2), np.int64))
        columns = [np.concatenate(column) for column in zip(*parts, unread, strict=True)]
        order = columns[0].argsort(kind="stable")
        return cls(*(column[order] for column in columns))

    def rows_of(self, accounts: Int32s | Int64s) -> Int64s:
        rows = self.accounts.searchsorted(accounts)
        return np.where(self.accounts[rows] == accounts, rows, -1)


class Statements(NamedTuple):
    """Account i has `entries[bounds[i]:bounds[i + 1]]` of its copy-chain, in time order."""

    bounds: Int64s
    entries: Int32s
    profiles: Profiles


def read_statements(
    view: WindowView, accounts: Int64s, excluded: Int64s, hub_limit: int, longest: int
) -> Iterator[Statements]:
    """A few accounts at a time, so that the lock is held briefly. `excluded` must be sorted."""
    window, (start, end, _) = view.window, view.scope
    while len(accounts):
        time_budget.check()
        some = accounts[:STEP_WORK]
        bounds, entries = np.zeros(len(some) + 1, np.int64), np.empty(STEP_WORK + longest, np.int32)
        hub_up_to = np.zeros(len(some))
        with window.lock.shared():
            state, visible = window.state, view.frozen.visible
            count = _copy(
                state, visible, start, end, excluded, some, longest, bounds, entries, hub_up_to
            )
        totals = np.zeros((count, 2), np.int64)
        profiles = Profiles(some[:count], hub_up_to[:count], np.zeros(count), totals)
        statements = Statements(bounds[: count + 1], entries[: bounds[count]].copy(), profiles)
        _profile(state.payments, statements, hub_limit)
        accounts = accounts[count:]
        yield statements


@kernel
def _copy(
    state: WindowState,
    visible: Visible,
    start: int,
    end: int,
    excluded: Int64s,
    accounts: Int64s,
    longest: int,
    bounds: Int64s,
    entries: Int32s,
    hub_up_to: Floats,
) -> int:
    """Returns how many accounts it got through."""
    size = work = 0
    for row, account in enumerate(accounts):
        if work + longest >= len(entries):
            return row
        chain = chain_of(state, account)
        first, last = count_before(state, chain, start), count_before(state, chain, end + 1)
        if last - first > longest:
            first, hub_up_to[row] = last, np.inf
        for place in range(first, last):
            prefetch(state.payments, chain[min(place + 2 * AHEAD, last - 1)] >> 1)
            payment = state.payments[chain[place] >> 1]
            entries[size] = chain[place]
            size += not (
                is_hidden(visible, chain[place] >> 1)
                or _is_among(excluded, payment.payer)
                or _is_among(excluded, payment.payee)
            )
        bounds[row + 1], work = size, work + 4 + max(0, last - first)
    return len(accounts)


@inner_kernel
def _is_among(ordered: Int64s, value: int) -> bool:
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return bool(low < len(ordered) and ordered[low] == value)


@kernel
def _profile(payments: Records, statements: Statements, hub_limit: int) -> None:
    bounds, profiles = statements.bounds, statements.profiles
    others, amounts = np.empty(2 * bounds[-1], np.int64), np.empty(2 * bounds[-1], np.int64)
    for row in range(len(bounds) - 1):
        entries = statements.entries[bounds[row] : bounds[row + 1]]
        for place, entry in enumerate(entries):
            amounts[place], total = payments[entry >> 1].amount, profiles.totals[row, entry & 1]
            profiles.totals[row, entry & 1] += min(PLENTY - total, amounts[place])
        profiles.least_matched[row] = _next_largest(amounts[: len(entries)], _MOST_MATCHED)
        if 0 < hub_limit < len(entries):
            size = 2 * len(entries)  # of a hash table, from each counterparty to its largest sum
            for place in range(size):
                others[place], amounts[place] = -1, 0
            for entry in entries:
                payment = payments[entry >> 1]
                other = payment.payee if entry & 1 == PAYOUT else payment.payer
                place = (other * 0x9E3779B1 & 0xFFFFFFFF) * size >> 32
                while others[place] != -1 and others[place] != other:
                    place = (place + 1) % size
                others[place], amounts[place] = other, max(amounts[place], payment.amount)
            profiles.hub_up_to[row] = float(_next_largest(amounts[:size], hub_limit)) * _DUST_PARTS


@inner_kernel
def _next_largest(amounts: Int64s, count: int) -> int:
    """The largest after the `count` largest, or 0. Bisection compiles far sooner than a sort."""
    low = high = 0
    for amount in amounts[: len(amounts) * (len(amounts) > count)]:
        high = max(high, amount)
    while low < high:
        middle, larger = low + (high - low) // 2, 0
        for amount in amounts:
            larger += amount > middle
        low, high = (middle + 1, high) if larger > count else (low, middle)
    return low
