"""Taking payments out, oldest first.

A payment stops counting at once. It leaves its chains, and its slot, id and accounts are released,
when no reader can still be looking at them.
"""

import numpy as np

from conan_stream.jit.arrays import Int32s
from conan_stream.jit.intrinsics import AHEAD, prefetch
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.window.accounts import release_account
from conan_stream.window.chains import drop_oldest
from conan_stream.window.state import WindowState
from conan_stream.window.table import prefetch_place, remove, tag_of
from conan_stream.window.texts import free_text

_CHILDREN = 4  # a shallower heap misses the cache less often


@inner_kernel
def schedule_expiry(state: WindowState, slot: int) -> None:
    time, place = state.payments[slot].time, state.counts[0].payments
    state.counts[0].payments += 1
    while place > 0 and state.heap_times[(place - 1) // _CHILDREN] > time:
        parent = (place - 1) // _CHILDREN
        state.heap_times[place] = state.heap_times[parent]
        state.heap_slots[place] = state.heap_slots[parent]
        place = parent
    state.heap_times[place], state.heap_slots[place] = time, slot


@inner_kernel
def _pop_oldest(state: WindowState) -> int:
    times, slots = state.heap_times, state.heap_slots
    state.counts[0].payments -= 1
    oldest, size, place = slots[0], state.counts[0].payments, 0
    while place * _CHILDREN + 1 < size:
        least = first_child = place * _CHILDREN + 1
        time = times[least]
        for grandchild in (1, 9, 16):  # one in each cache line
            prefetch(times, first_child * _CHILDREN + grandchild)
        for step in range(1, _CHILDREN):  # a fixed count, so that it compiles to no branch
            child = min(first_child + step, size)
            other = times[np.uint64(child)]
            least, time = child if other < time else least, min(time, other)
        if time >= times[size]:
            break
        times[place], slots[place] = time, slots[least]
        place = least
    times[place], slots[place] = times[size], slots[size]
    return oldest  # type: ignore[no-any-return]


@kernel
def expire(state: WindowState, horizon: int, most_kept: int) -> tuple[Int32s, int]:
    """Take out all payments before the horizon, which is raised until at most `most_kept` stay.

    Returns their slots and the horizon.
    """
    counts = state.counts[0]
    slots, count = np.empty(1024, np.int32), 0
    while counts.payments > 0:
        if counts.payments > most_kept:
            horizon = max(horizon, state.heap_times[0] + 1)
        if state.heap_times[0] >= horizon:
            break
        if count == len(slots):
            slots = np.concatenate((slots, slots))
        slots[count] = _pop_oldest(state)
        count += 1
    # A loop of its own, so that the cache misses of one payment overlap those of the next.
    for item, slot in enumerate(slots[:count]):
        prefetch(state.payments, slots[min(item + 2 * AHEAD, count - 1)])
        prefetch(state.ids, slots[min(item + 2 * AHEAD, count - 1)])
        soon = state.payments[slots[min(item + AHEAD, count - 1)]]
        prefetch_place(state.id_table, soon.fingerprint)
        if state.ids[slot]:
            remove(state.id_table, tag_of(state.payments[slot].fingerprint), slot)
            counts.ids -= 1
    return slots[:count], horizon


@kernel
def release(state: WindowState, slots: Int32s) -> None:
    """These must be all the oldest payments that the chains hold."""
    counts = state.counts[0]
    for item, slot in enumerate(slots):
        soon = state.payments[slots[min(item + AHEAD, len(slots) - 1)]]
        prefetch(state.accounts, soon.payer)
        prefetch(state.accounts, soon.payee)
        payment = state.payments[slot]
        for number in (payment.payer, payment.payee):
            drop_oldest(state, number)
            release_account(state, number)
        free_text(state.texts, state.ids[slot])
        payment.payer, counts.free_slot = counts.free_slot, slot
