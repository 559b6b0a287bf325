"""Reduction: the payments that lie on a time-ordered route from a source to a sink."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from conan_stream.errors import CapacityError
from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.network.reach import (
    Scope,
    Walk,
    arrive,
    clear,
    depart,
    touch,
    walk_backward,
    walk_forward,
)
from conan_stream.window.state import WindowState
from conan_stream.window.table import ABSENT
from conan_stream.window.window import SlidingWindow

MAX_TOTAL = 2**60  # leaves room in 64 bits for sums of supplies, demands and cuts

_WALKS: WeakKeyDictionary[SlidingWindow, Walk] = WeakKeyDictionary()


class Reduced(NamedTuple):
    """Payments in an order that does not depend on how they arrived: by time, then fingerprint.

    Accounts are numbered afresh, the query's own first.
    """

    slots: Int32s
    payers: Int32s
    payees: Int32s
    amounts: Int64s
    moments: Int64s  # the times, or all 0 where the order of payments does not matter
    accounts: Int64s  # each account's number in the window, or ABSENT


def walk_of(window: SlidingWindow) -> Walk:
    """The window's scratch marks, kept so that a query never pays for the window's size."""
    walk = _WALKS.get(window)
    if walk is None or len(walk.marks) < len(window.state.accounts):
        walk = _WALKS[window] = Walk.for_accounts(len(window.state.accounts))
    return walk


def slots_on_routes(
    window: SlidingWindow, sources: Int64s, sinks: Int64s, excluded: Int64s, scope: Scope
) -> Int32s:
    """The caller holds the window's lock."""
    try:
        return _walk_both_ways(window.state, walk_of(window), sources, sinks, excluded, scope)
    except BaseException:
        del _WALKS[window]  # its marks were not cleared
        raise


@kernel
def _walk_both_ways(
    state: WindowState, walk: Walk, sources: Int64s, sinks: Int64s, excluded: Int64s, scope: Scope
) -> Int32s:
    for number in excluded:
        if number != ABSENT:
            touch(walk, number)
            walk.marks[number].excluded = True
    for number in sources:
        if number != ABSENT:
            arrive(walk, number, scope.start)
    walk_forward(state, walk, scope)
    for number in sinks:
        if number != ABSENT:
            depart(walk, number, scope.end)
    slots = walk_backward(state, walk, scope)
    clear(walk)
    return slots


def tabulate(state: WindowState, slots: Int32s, named: Int64s, ignore_time: bool) -> Reduced:
    """Copy the slots out of a pinned window. `named` become the accounts 0, 1, 2 and so on."""
    payments = state.payments.take(slots)
    order = payments["time"].argsort()
    times = payments["time"][order]
    same = times[1:] == times[:-1]
    if same.any():
        tied = np.append(same, False) | np.append(False, same)
        rows = order[tied]
        order[tied] = rows[np.lexsort((payments["fingerprint"][rows], times[tied]))]
    payments = payments.take(order)
    payers, payees, accounts = _renumber(payments["payer"].copy(), payments["payee"].copy(), named)
    moments = np.zeros_like(times) if ignore_time else times
    amounts = payments["amount"].copy()
    if not _total_fits(amounts):
        raise CapacityError(
            "amounts_too_large",
            "the payments on this query's routes add up to more than 2^60 units, which exact "
            "64-bit arithmetic cannot hold; lower `decimals` or narrow the timespan",
        )
    return Reduced(slots[order], payers, payees, amounts, moments, accounts)


@kernel
def _total_fits(amounts: Int64s) -> bool:
    room = MAX_TOTAL
    for amount in amounts:
        room -= amount
        if room < 0:
            return False
    return True


@kernel
def _renumber(payers: Int32s, payees: Int32s, named: Int64s) -> tuple[Int32s, Int32s, Int64s]:
    """Number accounts by first appearance, through a table sized by the query alone."""
    accounts, count = np.empty(len(named) + 2 * len(payers), np.int64), len(named)
    size = 16
    while size <= len(named) + len(payers) * 2:
        size *= 2
    table = np.full(size, -1, np.int32)
    for local, number in enumerate(named):
        accounts[local] = number
        if number != ABSENT:
            table[_place(table, accounts, number)] = local
    for row in range(len(payers)):
        for column in (payers, payees):
            place = _place(table, accounts, np.int64(column[row]))  # type: ignore[arg-type]
            if table[place] == -1:
                table[place], accounts[count] = count, column[row]
                count += 1
            column[row] = table[place]
    return payers, payees, accounts[:count].copy()


@inner_kernel
def _place(table: Int32s, accounts: Int64s, number: int) -> int:
    place = (number * 0x9E3779B1 >> 8) & (len(table) - 1)
    while table[place] != -1 and accounts[table[place]] != number:
        place = (place + 1) & (len(table) - 1)
    return place
