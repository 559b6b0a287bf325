"""The kernel that turns what one level of a breadth-first search took into the next level."""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.partial.chain_slices import Slices, Visits
from conan_stream.jit.arrays import Bytes, Int32s, Int64s, Records
from conan_stream.jit.intrinsics import AHEAD, prefetch
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.rtfn.frozen import has_bit
from conan_stream.rtfn.state import NEVER
from conan_stream.rtfn.texts import mix


class LevelSearch(NamedTuple):
    way: int
    ignores_time: bool
    near_end: int  # of the timespan
    passed: Bytes  # slots
    shares: Int64s  # for each seed, the payments that it has left to take
    goal: Visits  # of the other way; sorted by account, with the best time first


class Level(NamedTuple):
    """In the order of their seeds."""

    accounts: Int64s
    times: Int64s
    seeds: Int64s


@kernel
def next_level(
    payments: Records, search: LevelSearch, level: Level, taken: Slices
) -> tuple[Int32s, Level]:
    """A payment goes to the first seed that took it. Returns those that are new, and the visits to
    where they lead and to the accounts that have more."""
    size, most = len(taken.slots), len(taken.slots) + len(level.seeds)
    accounts, times, seeds = (
        np.empty(most, np.int64),
        np.empty(most, np.int64),
        np.empty(most, np.int64),
    )
    slots, found, count, last_owner = np.empty(size, np.int32), 0, 0, -1
    for row in range(size):
        prefetch(payments, taken.slots[min(row + AHEAD, size - 1)])
        slot, owner = taken.slots[row], taken.owners[row]
        if has_bit(search.passed, slot):
            continue
        search.passed[slot >> 3] |= 1 << (slot & 7)
        search.shares[level.seeds[owner]] -= 1
        slots[found], found = slot, found + 1
        if owner != last_owner and taken.resume[owner] != NEVER:
            accounts[count], times[count] = level.accounts[owner], taken.resume[owner]
            seeds[count], count = level.seeds[owner], count + 1
        payment, last_owner = payments[slot], owner
        accounts[count] = payment.payer if search.way else payment.payee
        times[count] = search.near_end if search.ignores_time else payment.time
        seeds[count] = level.seeds[owner]
        count += not _is_at_goal(search, accounts[count], times[count])
    kept = _keep_useful(search, Level(accounts[:count], times[:count], seeds[:count]))
    return slots[:found], Level(accounts[:kept], times[:kept], seeds[:kept])


@kernel
def _keep_useful(search: LevelSearch, level: Level) -> int:
    """Move to the front the visits whose seed has a share left. Of equal ones, only the first would
    find anything new, and a hub's chain can be long to search. Returns their count."""
    accounts, times, seeds = level
    size, kept = 16, 0
    while size < 2 * len(seeds):
        size *= 2
    table = np.full(size, -1, np.int32)
    for row in range(len(seeds)):
        if search.shares[seeds[row]] <= 0:
            continue
        account, time = accounts[row], times[row]
        place = mix(mix(1, account), time) & (size - 1)
        while table[place] != -1:
            if accounts[table[place]] == account and times[table[place]] == time:
                break
            place = (place + 1) & (size - 1)
        if table[place] == -1:
            table[place], accounts[kept], times[kept], seeds[kept] = kept, account, time, seeds[row]
            kept += 1
    return kept


@inner_kernel
def _is_at_goal(search: LevelSearch, account: int, time: int) -> bool:
    goal, low, high = search.goal, 0, len(search.goal.accounts)
    while low < high:
        middle = (low + high) >> 1
        if goal.accounts[middle] < account:
            low = middle + 1
        else:
            high = middle
    if low == len(goal.accounts) or goal.accounts[low] != account:
        return False
    return bool(goal.times[low] <= time if search.way else time <= goal.times[low])
