"""Walking the copy-chains: where money can get to, and where it can have come from.

An account's *level* is its earliest arrival going forward, or its latest departure going
backward, counted so that higher is better either way and 0 is not reached. Each chain is walked
once, from the far end of the timespan toward the account's level. A better level only opens more
of the chain, so no priority queue is needed, and the cost is what the walk reaches.

How far a chain has been walked is kept as a time and not as a place, because payments may be
merged into it between two steps.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.network.hubs import count_counterparties, table_size
from conan_stream.jit.arrays import Bytes, Int32s, Int64s, Records
from conan_stream.jit.intrinsics import AHEAD, prefetch
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.rtfn.copy_chains import chain_of, count_before, time_of
from conan_stream.rtfn.frozen import Visible, has_bit, is_hidden
from conan_stream.rtfn.state import NEVER, PAYOUT, RECEIPT, WindowState

FORWARD, BACKWARD = 0, 1  # the ways; also the columns of a mark that hold their levels
WALKED, FLAGS = 2, 3  # a mark's other columns. WALKED: the level up to which its chain is done
ORIGIN = 2**61  # a level is this less the time going forward, and plus the time going backward

QUEUED, TOUCHED, EXCLUDED = 1, 2, 4
RELAYS = 8  # it is named, or has been found to be no hub
STOPS = 16  # a hub, at which the walk has stopped
DIRECT = 32  # and DIRECT << 1: a payment from one with the first to one with the second is skipped
_COUNT_SHIFT = 8  # above the flags: the payments that the walk has had to follow from the account

# The cells of `WalkMarks.tally`. The amount skipped is in two halves, so that it cannot overflow.
HEAD, TAIL, TOUCHED_COUNT, HUBS_SINCE, SKIPPED_HIGH, SKIPPED_LOW, GAVE_UP = range(7)
_SHORT_CHAIN = 16  # read whole, which is quicker than a binary search


class Scope(NamedTuple):
    """The payments that a walk may use. Both ends of the timespan are included."""

    start: int
    end: int
    ignore_time: bool


class Pass(NamedTuple):
    way: int
    hub_limit: int  # 0 for none
    is_confined: bool  # to the payments that an earlier pass, the other way, could use
    collects: bool
    full: Bytes = np.zeros(0, np.uint8)  # a bit for each slot that is collected but not followed
    most_from_one: int = 0  # the walk is given up at an account with more payments to follow


class WalkMarks(NamedTuple):
    of: Records  # four columns for each account number; all zero between walks
    touched: Int32s
    queue: Int32s  # a ring
    tally: Int64s

    @classmethod
    def for_accounts(cls, count: int) -> "WalkMarks":
        lists = np.zeros(count, np.int32), np.zeros(count + 1, np.int32)
        return cls(np.zeros((count, 4), np.int64), *lists, np.zeros(7, np.int64))


@inner_kernel
def level_of(way: int, time: int) -> int:
    return ORIGIN + (2 * way - 1) * time


@inner_kernel
def time_at(way: int, level: int) -> int:
    return (2 * way - 1) * (level - ORIGIN)


@inner_kernel
def touch(marks: WalkMarks, number: int, flags: int) -> None:
    if not marks.of[number, FLAGS] & TOUCHED:
        marks.touched[marks.tally[TOUCHED_COUNT]] = number
        marks.tally[TOUCHED_COUNT] += 1
    marks.of[number, FLAGS] |= TOUCHED | flags


@inner_kernel
def _enqueue(marks: WalkMarks, number: int, walked: int) -> None:
    if not marks.of[number, FLAGS] & QUEUED:
        touch(marks, number, QUEUED)
        tail = marks.tally[TAIL]
        marks.of[number, WALKED], marks.queue[tail] = walked, number
        marks.tally[TAIL] = tail + 1 if tail + 1 < len(marks.queue) else 0


@inner_kernel
def _reach(marks: WalkMarks, number: int, way: int, level: int) -> None:
    if marks.of[number, way] < level:
        if not marks.of[number, FLAGS] & STOPS:
            _enqueue(marks, number, marks.of[number, way])
        marks.of[number, way] = level


@kernel
def flag(marks: WalkMarks, numbers: Int64s, flags: int) -> None:
    for number in numbers:
        if number >= 0:
            touch(marks, number, flags)


@kernel
def seed(marks: WalkMarks, numbers: Int64s, way: int, times: Int64s) -> None:
    """A hub that is a seed is walked too, although no route may pass through it."""
    for row, number in enumerate(numbers):
        if number >= 0 and marks.of[number, way] < level_of(way, times[row]):
            _enqueue(marks, number, marks.of[number, way])
            marks.of[number, way] = level_of(way, times[row])


@kernel
def step(
    state: WindowState, visible: Visible, marks: WalkMarks, scope: Scope, how: Pass, work: int
) -> Int32s:
    """Spread the levels in the queue, over about this many entries. Returns the slots collected."""
    slots, count, seen = np.empty(256, np.int32), 0, np.empty(0, np.int32)
    tally, most = marks.tally, work
    while tally[HEAD] != tally[TAIL] and work > 0:
        _prefetch_queue(state, marks)
        number = marks.queue[tally[HEAD]]
        tally[HEAD] = tally[HEAD] + 1 if tally[HEAD] + 1 < len(marks.queue) else 0
        marks.of[number, FLAGS] &= ~QUEUED
        chain = chain_of(state, number)
        if 0 < how.hub_limit < len(chain) and not marks.of[number, FLAGS] & RELAYS:
            if len(seen) == 0:
                seen = np.empty(table_size(how.hub_limit), np.int32)
            since, read = count_counterparties(state, visible, chain, how.hub_limit, seen, 0)
            marks.of[number, FLAGS] |= RELAYS if since == NEVER else STOPS
            tally[HUBS_SINCE], work = min(tally[HUBS_SINCE], since), work - read
            if since != NEVER:
                continue
        first, last, earliest, latest = _unwalked(state, marks, scope, how, number, most)
        entries = chain[first:last]
        is_counted = how.most_from_one > 0 and len(chain) > _SHORT_CHAIN
        if is_counted and _count_in(visible, marks, how.way, number, entries) > how.most_from_one:
            tally[GAVE_UP], tally[HEAD] = 1, tally[TAIL]
            break
        if how.collects and count + last - first > len(slots):
            larger = np.empty(2 * (count + last - first), np.int32)
            for item in range(count):
                larger[item] = slots[item]
            slots = larger
        part = Scope(earliest, latest, scope.ignore_time)
        count += _follow(state, visible, marks, part, how, number, entries, slots[count:])
        work -= 4 + last - first
    return slots[:count]


@inner_kernel
def _prefetch_queue(state: WindowState, marks: WalkMarks) -> None:
    """Each step needs what the one before it asked for."""
    head, end = marks.tally[HEAD], marks.tally[TAIL]
    if head + 2 * AHEAD < (end if head < end else len(marks.queue)):
        prefetch(state.accounts, marks.queue[head + 2 * AHEAD])
        prefetch(marks.of, 4 * marks.queue[head + 2 * AHEAD])
        soon = state.accounts[marks.queue[head + AHEAD]]
        prefetch(state.chains, soon.block + soon.first)
        for entry in chain_of(state, marks.queue[head + AHEAD // 2])[:AHEAD]:
            prefetch(state.payments, entry >> 1)


@inner_kernel
def _count_in(visible: Visible, marks: WalkMarks, way: int, number: int, entries: Int32s) -> int:
    """Returns the account's count, with those that lead this way. It reads no payment."""
    count = 0
    for entry in entries:
        count += (entry & 1 == (RECEIPT if way else PAYOUT)) and not is_hidden(visible, entry >> 1)
    marks.of[number, FLAGS] += count << _COUNT_SHIFT
    return marks.of[number, FLAGS] >> _COUNT_SHIFT  # type: ignore[no-any-return]


@inner_kernel
def _unwalked(
    state: WindowState, marks: WalkMarks, scope: Scope, how: Pass, number: int, most: int
) -> tuple[int, int, int, int]:
    """The places in the account's chain that its level has opened, and the times that they span.
    Of more than `most`, the rest are queued again."""
    way, chain = how.way, chain_of(state, number)
    best = marks.of[number, way]
    worst = max(marks.of[number, WALKED] + 1, level_of(way, scope.start if way else scope.end))
    if how.is_confined:
        worst = max(worst, 2 * ORIGIN - marks.of[number, 1 - way])
    earliest, latest = time_at(way, worst if way else best), time_at(way, best if way else worst)
    if len(chain) <= _SHORT_CHAIN:
        return 0, len(chain), earliest, latest
    first = count_before(state, chain, earliest)
    last = first + count_before(state, chain[first:], latest + 1)
    if last - first > most:
        middle = time_of(state, chain[first + most if way else last - most])
        _enqueue(marks, number, level_of(way, middle))
        place = count_before(state, chain, middle + way)
        return (first, place, earliest, middle) if way else (place, last, middle, latest)
    return first, last, earliest, latest


@inner_kernel
def _follow(
    state: WindowState,
    visible: Visible,
    marks: WalkMarks,
    part: Scope,
    how: Pass,
    number: int,
    entries: Int32s,
    found: Int32s,
) -> int:
    way, count = how.way, 0
    direction = RECEIPT if way else PAYOUT
    direct = DIRECT << (1 - way) if marks.of[number, FLAGS] & DIRECT << way else 0
    for place, entry in enumerate(entries):
        if place + 4 * AHEAD < len(entries):
            # Slot 0 stands in for those of the other direction, without a branch.
            far, near = entries[place + 4 * AHEAD], entries[place + 2 * AHEAD]
            prefetch(state.payments, (far >> 1) * (far & 1 == direction))
            soon = state.payments[(near >> 1) * (near & 1 == direction)]
            prefetch(marks.of, 4 * (soon.payer if way else soon.payee))
        if entry & 1 != direction:
            continue
        payment = state.payments[entry >> 1]
        if not part.start <= payment.time <= part.end or is_hidden(visible, entry >> 1):
            continue
        other = payment.payer if way else payment.payee
        flags = marks.of[other, FLAGS]
        if flags & direct and not how.is_confined:
            marks.tally[SKIPPED_HIGH] += payment.amount >> 32
            marks.tally[SKIPPED_LOW] += payment.amount & 0xFFFFFFFF
        if flags & (EXCLUDED | direct):
            continue
        if how.is_confined and (
            flags & STOPS or marks.of[other, 1 - way] < level_of(1 - way, payment.time)
        ):
            continue
        if how.collects:
            found[count] = entry >> 1
            count += 1
        if not has_bit(how.full, entry >> 1):
            level = marks.of[number, way] if part.ignore_time else level_of(way, payment.time)
            _reach(marks, other, way, level)
    return count
