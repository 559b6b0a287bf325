"""Walking the copy-chains: where money can get to, and where it can have come from.

Each account's chain is walked once, from the far end of the timespan toward its best time so
far. A better time only opens more of the chain, so no priority queue is needed, and the cost is
what the walk reaches.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Int32s, Int64s, Records
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.window.chains import chain_of, count_before
from conan_stream.window.state import NEVER, PAYOUT, RECEIPT, WindowState

# All zero in an account that the walk has not touched.
MARK = np.dtype(
    [
        ("reached", "i8"),  # ORIGIN less the earliest arrival
        ("reaching", "i8"),  # ORIGIN plus the latest departure
        ("payouts_walked", "i4"),
        ("receipts_walked", "i4"),
        ("next", "i4"),  # in the queue
        ("queued", "?"),
        ("excluded", "?"),
    ],
    align=True,
)
ORIGIN = NEVER // 2
_CHECK_EVERY = 16  # entries of the other direction are passed without reading their time


class Scope(NamedTuple):
    """The payments that a walk may use. Both ends of the timespan are included."""

    start: int
    end: int
    ignore_time: bool


class Walk(NamedTuple):
    marks: Records  # one for each account number; all zero between queries
    touched: Int32s
    ends: Int64s  # the queue's head, its tail, and the number of accounts touched

    @classmethod
    def for_accounts(cls, count: int) -> "Walk":
        return cls(np.zeros(count, MARK), np.zeros(count, np.int32), np.array([-1, -1, 0]))


@inner_kernel
def touch(walk: Walk, number: int) -> None:
    """Call this before a mark is first written, so that `clear` finds it."""
    mark = walk.marks[number]
    if not (mark.reached or mark.reaching or mark.excluded):
        walk.touched[walk.ends[2]] = number
        walk.ends[2] += 1


@inner_kernel
def clear(walk: Walk) -> None:
    for number in walk.touched[: walk.ends[2]]:
        mark = walk.marks[number]
        mark.reached = mark.reaching = mark.payouts_walked = mark.receipts_walked = 0
        mark.excluded = False
    walk.ends[2] = 0


@inner_kernel
def _enqueue(walk: Walk, number: int) -> None:
    mark = walk.marks[number]
    if not mark.queued:
        mark.queued, mark.next = True, -1
        if walk.ends[0] == -1:
            walk.ends[0] = number
        else:
            walk.marks[walk.ends[1]].next = number
        walk.ends[1] = number


@inner_kernel
def _dequeue(walk: Walk) -> int:
    number: int = walk.ends[0]
    walk.ends[0] = walk.marks[number].next
    walk.marks[number].queued = False
    return number


@inner_kernel
def arrive(walk: Walk, number: int, time: int) -> None:
    mark = walk.marks[number]
    if mark.reached < ORIGIN - time and not mark.excluded:
        touch(walk, number)
        mark.reached = ORIGIN - time
        _enqueue(walk, number)


@inner_kernel
def depart(walk: Walk, number: int, time: int) -> None:
    if walk.marks[number].reaching < ORIGIN + time:
        touch(walk, number)
        walk.marks[number].reaching = ORIGIN + time
        _enqueue(walk, number)


@inner_kernel
def walk_forward(state: WindowState, walk: Walk, scope: Scope) -> None:
    """Spread the arrivals in the queue until every account has its earliest."""
    while walk.ends[0] != -1:
        number = _dequeue(walk)
        mark, chain = walk.marks[number], chain_of(state, number)
        arrival = ORIGIN - mark.reached
        place = len(chain) - mark.payouts_walked
        if place == len(chain) and state.accounts[number].newest > scope.end:
            place = count_before(state, chain, scope.end + 1)
        while place > 0:
            entry = chain[place - 1]
            if entry & 1 == PAYOUT or place % _CHECK_EVERY == 0:
                payment = state.payments[entry >> 1]
                if payment.time < arrival:
                    break
                if entry & 1 == PAYOUT:
                    arrive(walk, payment.payee, scope.start if scope.ignore_time else payment.time)
            place -= 1
        mark.payouts_walked = len(chain) - place


@kernel
def walk_backward(state: WindowState, walk: Walk, scope: Scope) -> Int32s:
    """Spread the departures in the queue over the payments that the forward walk could use.

    Returns those payments' slots: each lies between its payer's arrival and its payee's
    departure.
    """
    slots, count = np.empty(256, np.int32), 0
    while walk.ends[0] != -1:
        number = _dequeue(walk)
        mark = walk.marks[number]
        if mark.reached:
            chain = chain_of(state, number)
            if mark.receipts_walked == 0 and len(chain) > _CHECK_EVERY:
                mark.receipts_walked = count_before(state, chain, ORIGIN - mark.reached)
            while count + len(chain) - mark.receipts_walked > len(slots):
                slots = np.concatenate((slots[:count], np.empty(count + len(chain), np.int32)))
            count += _walk_receipts(state, walk, scope, number, slots[count:])
    return slots[:count]


@inner_kernel
def _walk_receipts(state: WindowState, walk: Walk, scope: Scope, number: int, found: Int32s) -> int:
    mark, chain = walk.marks[number], chain_of(state, number)
    departure, place, count = mark.reaching - ORIGIN, mark.receipts_walked, 0
    while place < len(chain):
        entry = chain[place]
        if entry & 1 == RECEIPT or place % _CHECK_EVERY == 0:
            payment = state.payments[entry >> 1]
            if payment.time > departure:
                break
            if entry & 1 == RECEIPT and walk.marks[payment.payer].reached >= ORIGIN - payment.time:
                found[count] = entry >> 1
                count += 1
                depart(walk, payment.payer, scope.end if scope.ignore_time else payment.time)
        place += 1
    mark.receipts_walked = place
    return count
