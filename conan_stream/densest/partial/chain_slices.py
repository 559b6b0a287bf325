"""The kernel that takes the next few payments from each of many chains."""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.network.reach import BACKWARD, FORWARD
from conan_stream.jit.arrays import Bools, Bytes, Int32s, Int64s
from conan_stream.jit.intrinsics import prefetch
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.rtfn.copy_chains import chain_of, time_of
from conan_stream.rtfn.frozen import Visible, has_bit, is_hidden
from conan_stream.rtfn.state import NEVER, PAYOUT, RECEIPT, WindowState

_LANES = 64  # visits that are looked up together
_FIRST_ENTRIES = 12  # about as many as a visit reads


class Visits(NamedTuple):
    """Accounts, each with a time: after which it may pay, or before which it may be paid."""

    accounts: Int64s
    times: Int64s

    def only(self, rows: Int64s | Bools) -> "Visits":
        return Visits(self.accounts[rows], self.times[rows])

    @classmethod
    def join(cls, *parts: "Visits") -> "Visits":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class Slices(NamedTuple):
    slots: Int32s  # with repeats
    owners: Int32s  # for each slot, the visit that took it
    resume: Int64s  # for each visit, the time of the first payment that it left, or NEVER


class Request(NamedTuple):
    way: int
    wanted: int
    last: int  # the far end of the timespan
    passed: Bytes  # slots
    excluded: Bytes  # accounts


@kernel
def take_next(
    state: WindowState,
    visible: Visible,
    request: Request,
    visits: Visits,
    resume: Int64s,
    item: int,
    work: int,
) -> tuple[Int32s, Int32s, int]:
    found, count, sign = np.empty((2, 256), np.int32), 0, 1 - 2 * request.way
    last, first_time = len(resume) - 1, 0
    began, places = item, np.empty((3, _LANES), np.int64)
    while item <= last and (work > 0 or visits.accounts[item] == visits.accounts[item - 1]):
        lane = (item - began) % _LANES
        if lane == 0:
            _find_places(state, visits, item, request.way, places)
        number, time = visits.accounts[item], visits.times[item]
        is_again = item > began and number == visits.accounts[item - 1]
        is_again = is_again and time * sign >= visits.times[item - 1] * sign
        if is_again and (first_time == NEVER or time * sign <= first_time * sign):
            resume[item] = resume[item - 1]
        else:
            chain, account = chain_of(state, number), state.accounts[number]
            place = places[0, lane] - account.block - account.first - request.way
            if count + len(chain) > found.shape[1]:
                larger = np.empty((2, 2 * (count + len(chain))), np.int32)
                for row in range(count):
                    larger[0, row], larger[1, row] = found[0, row], found[1, row]
                found = larger
            taken, first_time, resume[item], read = _take_from(
                state, visible, request, chain, place, found[0, count:]
            )
            for row in range(count, count + taken):
                found[1, row] = item
            count, work = count + taken, work - read - 8
        item += 1
    return found[0, :count].copy(), found[1, :count].copy(), item


@inner_kernel
def _find_places(state: WindowState, visits: Visits, item: int, way: int, places: Int64s) -> None:
    """Where in `state.chains` the next visits' times fall. Each probe of a binary search misses the
    cache, so the searches go in step, and wait for memory together."""
    lows, sizes, open_lanes = places[0], places[1], places[2]
    count = left = min(_LANES, len(visits.times) - item)
    for lane in range(count):
        prefetch(state.accounts, visits.accounts[min(item + _LANES + lane, len(visits.times) - 1)])
        account = state.accounts[visits.accounts[item + lane]]
        lows[lane], sizes[lane] = account.block + account.first, account.last - account.first
        open_lanes[lane] = lane
        prefetch(state.chains, lows[lane] + (sizes[lane] >> 1))
    while left:
        searching, left = left, 0
        for lane in open_lanes[:searching]:
            open_lanes[left] = lane
            left += sizes[lane] > 0
        for lane in open_lanes[:left]:
            prefetch(state.payments, state.chains[lows[lane] + (sizes[lane] >> 1)] >> 1)
        for lane in open_lanes[:left]:
            half = sizes[lane] >> 1
            time = time_of(state, state.chains[lows[lane] + half])
            is_before = time < visits.times[item + lane] + way
            lows[lane] += is_before * (half + 1)
            sizes[lane] = (sizes[lane] - is_before) >> 1
            prefetch(state.chains, lows[lane] + (sizes[lane] >> 1))
    for lane in range(count):
        account = state.accounts[visits.accounts[item + lane]]
        first = max(account.block + account.first, lows[lane] - way * _FIRST_ENTRIES)
        last = min(account.block + account.last, lows[lane] + (1 - way) * _FIRST_ENTRIES)
        for entry in state.chains[first:last]:
            prefetch(state.payments, (entry >> 1) * (entry & 1 != way))


@inner_kernel
def _take_from(
    state: WindowState, visible: Visible, request: Request, chain: Int32s, place: int, found: Int32s
) -> tuple[int, int, int, int]:
    """Returns how many it took; the times of the first that it could take, and of the first that
    it left; and the entries read."""
    sign, direction = 1 - 2 * request.way, RECEIPT if request.way == BACKWARD else PAYOUT
    count, read, first_time, last_time = 0, 0, NEVER, NEVER
    while 0 <= place < len(chain):
        entry, place, read = chain[place], place + sign, read + 1
        if entry & 1 != direction or has_bit(request.passed, entry >> 1):
            continue
        payment = state.payments[entry >> 1]
        if payment.time * sign > request.last * sign:
            break
        other = payment.payee if request.way == FORWARD else payment.payer
        if is_hidden(visible, entry >> 1) or has_bit(request.excluded, other):
            continue
        first_time = payment.time if first_time == NEVER else first_time
        if count >= request.wanted and payment.time != last_time:
            return count, first_time, payment.time, read
        found[count], last_time = entry >> 1, payment.time
        count += 1
    return count, first_time, NEVER, read
