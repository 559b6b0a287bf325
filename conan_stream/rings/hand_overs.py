"""Hand-overs: which of an account's receipts it passed on, and how likely that is by chance.

An account's own statement and the window's span decide this, so a list and the scan find the same
hand-overs. Sums count only as ratios, and nothing depends on the order of payments within one
moment. There are three kinds.

- A *match* is a receipt, and a payout of a like sum within two weeks. Its chance grows with the gap
  between the sums, with the wait, and with the account's other payments of about that size.
- A *split* is a receipt, and the next few payouts, which add up to it. A *merge* is the reverse.
- A *relay* passes on nearly all that it gets, however slowly, and has few counterparties.

A payment that goes back and forth with one counterparty is no part of a relay or a split, and is
matched last, so that an account's own round trips cannot hide what it passes on.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bools, Floats, Int32s, Int64s, Records
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.model.time import HOUR
from conan_stream.rings.statements import Statements
from conan_stream.rtfn.state import PAYOUT

UNLIKELY = 0.004  # a hand-over with no more chance than this counts by itself
POSSIBLE = 0.1  # one with more counts only in a fan, and past this not at all

TOO_FEW = 256  # payments; so small a window says nothing of what is usual, and may be an extract
SMALL_PARTS = 1000  # payments under this part of a sum cannot make its window crowded

_DAY = 24 * HOUR
_LONGEST_WAIT = 14 * _DAY
# These three are gaps between the logarithms of two sums.
_SAME, _LIKE, _ABOUT = 0.002, 0.25, 0.5
_UNSEEN = 0.3  # payments of about that size, which even a new account might have made
_FOR_PAYING_MORE = 3  # a mule keeps a cut more often than it adds to the sum
_FOR_A_HUB = 3
_FOR_A_SPLIT = 5  # there are more ways to add up to a sum than to match it
_LEAST_PART = -3.0  # the logarithm of a part over the sum that is split, so about a twentieth
_DUST = 0.02  # of a relay's largest payment in the same direction
_LEAST_RELAYED = 0.1  # the same, for a payment to be one of those that it passes on
_RELAY_CHANCE = 0.012  # times the share not passed on, and the root of its counterparties
_MOST_RELAY_PAIRS, _MOST_RELAY_PARTIES = 2**14, 2**8


class HandOvers(NamedTuple):
    """Payments go by their slots. One payment may be in several hand-overs."""

    receipts: Int32s
    payouts: Int32s
    chances: Floats

    def only(self, rows: Bools | Int64s | slice) -> "HandOvers":
        return HandOvers(self.receipts[rows], self.payouts[rows], self.chances[rows])

    @classmethod
    def join(cls, parts: list["HandOvers"]) -> "HandOvers":
        return cls(*map(np.concatenate, zip(_with_capacity(0), *parts, strict=True)))


class _Statement(NamedTuple):
    """One account's payments, in arrays that are reused for the next account."""

    slots: Int32s
    times: Int64s
    amounts: Floats
    sizes: Floats  # their logarithms
    is_payout: Bools
    others: Int32s
    is_returned: Bools  # a like sum went the other way, with the same counterparty
    # These count the payments in the other direction, within two weeks either way.
    about: Floats
    same: Floats
    parts: Floats
    best: Floats  # the rank of its best match
    shares: Floats  # of the largest payment in its direction
    known: Int64s  # a list of the counterparties
    firsts: Int64s  # where each one's moment begins
    lasts: Int64s  # and where it ends
    total: Int64s  # of all the hand-overs so far, in one cell


def _paces(sample: Records, totals: Int64s) -> Floats:
    """For each account's turnover, how many times the payments that are not dust beside it would
    fit into four weeks. In a window of an hour, every payout comes soon after a receipt. It is a
    power of two, so that it seldom changes as the window slides."""
    if len(sample) <= TOO_FEW:
        return np.ones(len(totals))
    counts = len(sample) - sample["amount"].searchsorted(totals // SMALL_PARTS)
    times = sample["time"][::-1]
    spans = (np.maximum.accumulate(times) - np.minimum.accumulate(times))[counts - 1]
    halvings = np.floor(np.log2(2 * _LONGEST_WAIT / (spans + HOUR))).clip(0)
    return np.where(counts > TOO_FEW, 2**halvings, 1.0)


def find_hand_overs(payments: Records, statements: Statements, sample: Records) -> HandOvers:
    """The sample of the window is sorted by amount."""
    paces = _paces(sample, statements.profiles.totals.max(axis=1))
    longest = int(np.diff(statements.bounds).max(initial=0))
    kinds = np.int32, np.int64, float, float, bool, np.int32, bool, *[float] * 5, *[np.int64] * 3
    found, count = _with_capacity(0), len(statements.entries)
    while count > len(found.chances):
        found = _with_capacity(count)
        one = _Statement(*(np.empty(longest, kind) for kind in kinds), np.zeros(1, np.int64))  # type: ignore[call-arg]
        _find(payments, statements, paces, one, found)
        count = int(one.total[0])
    return found.only(np.arange(count))


def _with_capacity(count: int) -> HandOvers:
    return HandOvers(np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count))


@kernel
def _find(
    payments: Records, statements: Statements, paces: Floats, one: _Statement, found: HandOvers
) -> None:
    _, hub_up_to, least_matched, _ = statements.profiles
    for account in range(len(hub_up_to)):
        entries = statements.entries[statements.bounds[account] : statements.bounds[account + 1]]
        size = _load(payments, entries, least_matched[account], one)
        _count_neighbours(one, size)
        _match(one, size, hub_up_to[account], paces[account], found)
        for whole in range(size):
            is_unmatched = one.best[whole] > UNLIKELY and not one.is_returned[whole]
            if is_unmatched and one.amounts[whole] > hub_up_to[account]:
                _split(one, size, whole, paces[account], found)
        if least_matched[account] > 0:
            size = _load(payments, entries, 0.0, one)
        _relay(one, size, hub_up_to[account], found)


@inner_kernel
def _load(payments: Records, entries: Int32s, least: float, one: _Statement) -> int:
    """Returns how many payments there are, or 0 if all go in one direction."""
    size = payouts = 0
    for entry in entries:
        payment, is_payout = payments[entry >> 1], entry & 1 == PAYOUT
        if payment.amount > least:
            one.slots[size], one.is_payout[size] = entry >> 1, is_payout
            one.times[size], one.amounts[size] = payment.time, payment.amount
            one.sizes[size], one.is_returned[size] = np.log(one.amounts[size]), False
            one.others[size] = payment.payee if is_payout else payment.payer
            is_tied = size > 0 and one.times[size - 1] == payment.time
            one.firsts[size] = one.firsts[size - 1] if is_tied else size
            size, payouts = size + 1, payouts + is_payout
    for row in range(size - 1, -1, -1):
        is_tied = row + 1 < size and one.times[row + 1] == one.times[row]
        one.lasts[row] = one.lasts[row + 1] if is_tied else row
    return size if 0 < payouts < size else 0


@inner_kernel
def _count_neighbours(one: _Statement, size: int) -> None:
    first = last = 0
    for row in range(size):
        while one.times[first] < one.times[row] - _LONGEST_WAIT:
            first += 1
        while last < size and one.times[last] <= one.times[row] + _LONGEST_WAIT:
            last += 1
        about = same = parts = returns = 0
        # Slices and no branches, so that the compiler can vectorise the loop.
        sizes, ways, others = (
            one.sizes[first:last],
            one.is_payout[first:last],
            one.others[first:last],
        )
        own_size, own_way, own_other = one.sizes[row], one.is_payout[row], one.others[row]
        for other in range(len(sizes)):
            is_opposite, rise = ways[other] != own_way, sizes[other] - own_size
            about += is_opposite & (abs(rise) <= _ABOUT)
            same += is_opposite & (abs(rise) <= _SAME)
            parts += is_opposite & (rise >= _LEAST_PART) & (rise <= 0)
            returns += is_opposite & (abs(rise) <= _LIKE) & (others[other] == own_other)
        one.about[row], one.same[row], one.parts[row] = about, same, parts
        one.is_returned[row], one.best[row] = returns > 0, np.inf


@inner_kernel
def _is_part(one: _Statement, part: int, whole: int) -> bool:
    rise = one.sizes[part] - one.sizes[whole]
    return bool(one.is_payout[part] != one.is_payout[whole] and _LEAST_PART <= rise <= 0)


@inner_kernel
def _chance_of_wait(wait: int) -> float:
    """A wait of whole days is taken to come from dates, which hide up to a day more."""
    return (wait + (_DAY if wait % _DAY == 0 else HOUR)) / (2 * _LONGEST_WAIT)


@inner_kernel
def _match(one: _Statement, size: int, hub_up_to: float, pace: float, found: HandOvers) -> None:
    """The first pass ranks each payment's matches, and the second keeps its best. A hub keeps only
    those that are the best for both payments."""
    for keeps in range(2):
        for receipt in range(size):
            if one.is_payout[receipt] or one.about[receipt] == 0:
                continue
            is_hub = one.amounts[receipt] <= hub_up_to
            most = UNLIKELY / _FOR_A_HUB if is_hub else POSSIBLE  # a hub is in no fan
            # Past this wait, even the very same sum would be too likely.
            least = ((one.about[receipt] - 1) / 2 + _UNSEEN) * _SAME
            longest = _LONGEST_WAIT * min(1.0, 2 * most / least)
            for payout in range(one.firsts[receipt], size):
                wait = one.times[payout] - one.times[receipt]
                if wait > longest:
                    break
                cut = one.sizes[receipt] - one.sizes[payout]
                if not (one.is_payout[payout] & (abs(cut) <= _LIKE)):
                    continue
                soon = _chance_of_wait(wait)
                chance = _chance_of_sum(one, receipt, payout, cut, min(pace, 1 / soon)) * soon
                if one.others[receipt] == one.others[payout]:  # a refund counts only in a fan
                    chance = np.inf if is_hub else max(chance, 2 * UNLIKELY)
                if chance > most:
                    continue
                chance, chosen = chance * (_FOR_A_HUB if is_hub else 1), 0
                for own, other in ((receipt, payout), (payout, receipt)):
                    if one.is_returned[other] or not one.is_returned[own]:
                        rank = chance + (one.is_returned[other] and not one.is_returned[own])
                        one.best[own] = min(one.best[own], rank)
                        chosen += rank == one.best[own]
                if keeps and chosen > is_hub:
                    _add(one, found, receipt, payout, chance)


@inner_kernel
def _chance_of_sum(one: _Statement, receipt: int, payout: int, cut: float, pace: float) -> float:
    """How many of the account's other payments in four weeks would come as close."""
    about = ((one.about[receipt] + one.about[payout]) / 2 - 1) * pace + _UNSEEN
    same = (one.same[receipt] + one.same[payout]) / 2 - (abs(cut) <= _SAME)
    return float(about * max(cut, _SAME, -cut * _FOR_PAYING_MORE) + same * pace)


@inner_kernel
def _split(one: _Statement, size: int, whole: int, pace: float, found: HandOvers) -> None:
    """A receipt's parts follow it, and those of a payout come before it."""
    is_merge = one.is_payout[whole]
    step, first = (-1, one.lasts[whole]) if is_merge else (1, one.firsts[whole])
    row, total, count, best, best_row = first, 0.0, 0, UNLIKELY, -1
    while 0 <= row < size and one.parts[whole] > 1 and total < 2 * one.amounts[whole]:
        wait = abs(one.times[row] - one.times[whole])
        if wait > _LONGEST_WAIT:
            break
        if _is_part(one, row, whole) and not one.is_returned[row]:
            total, count = total + one.amounts[row], count + 1
        if count > 1 and row == (one.firsts[row] if is_merge else one.lasts[row]):
            gap = max(abs(np.log(total) - one.sizes[whole]), _SAME)
            so_soon = min(1.0, ((one.parts[whole] - count) * pace + 1) * _chance_of_wait(wait))
            chance = _FOR_A_SPLIT * count * gap * so_soon
            if gap <= _LIKE and chance < best:
                best, best_row = chance, row
        row += step
    for row in range(min(first, best_row), max(first, best_row) + 1 if best_row >= 0 else -1):
        if _is_part(one, row, whole) and not one.is_returned[row]:
            _add(one, found, row if is_merge else whole, whole if is_merge else row, best)


@inner_kernel
def _relay(one: _Statement, size: int, hub_up_to: float, found: HandOvers) -> None:
    """Each main payment is paired with the nearest moment at which one went the other way."""
    largest_in = largest_out = 0.0
    for row in range(size):
        if not one.is_returned[row]:
            largest_in = max(largest_in, one.amounts[row] * (not one.is_payout[row]))
            largest_out = max(largest_out, one.amounts[row] * one.is_payout[row])
    if min(largest_in, largest_out) <= hub_up_to:
        return
    for row in range(size):
        share = one.amounts[row] / (largest_out if one.is_payout[row] else largest_in)
        one.shares[row] = 0 if one.is_returned[row] else share
    kept = 1 - _purity(one, size) + _SAME
    most = min(_MOST_RELAY_PARTIES, (POSSIBLE / (_RELAY_CHANCE * kept)) ** 2)
    chance = _RELAY_CHANCE * kept * np.sqrt(_counterparties(one, size, most))
    if chance > POSSIBLE or kept > 1 / 2:
        return
    before = one.total[0]
    for row in range(size):
        step = -1 if one.is_payout[row] else 1
        other, moment = one.lasts[row] if step < 0 else one.firsts[row], -1
        while one.shares[row] >= _LEAST_RELAYED and 0 <= other < size:
            if moment not in (-1, one.firsts[other]):
                break
            if one.is_payout[other] != one.is_payout[row] and one.shares[other] >= _LEAST_RELAYED:
                moment = one.firsts[other]
                if one.others[other] != one.others[row]:
                    _add(one, found, other if step < 0 else row, row if step < 0 else other, chance)
            other += step
        if one.total[0] - before > _MOST_RELAY_PAIRS:
            one.total[0] = before
            return


@inner_kernel
def _purity(one: _Statement, size: int) -> float:
    """What it paid out of what it had received by then, over the larger of its two totals."""
    received = paid = passed = paid_before = 0.0
    for row in range(size):
        amount = one.amounts[row] * (one.shares[row] >= _DUST)
        received += amount * (not one.is_payout[row])
        paid += amount * one.is_payout[row]
        if row == one.lasts[row]:
            passed, paid_before = min(received, passed + paid - paid_before), paid
    return passed / max(received, paid)


@inner_kernel
def _counterparties(one: _Statement, size: int, most: float) -> int:
    """Those of more than dust. It stops counting past `most`."""
    count = 0
    for row in range(size):
        is_new = one.shares[row] >= _DUST and count <= most
        for known in range(count * is_new):
            is_new &= one.known[known] != one.others[row]
        if is_new:
            one.known[count] = one.others[row]
            count += 1
    return count


@inner_kernel
def _add(one: _Statement, found: HandOvers, receipt: int, payout: int, chance: float) -> None:
    """Past the end of `found` it only counts, so that the caller can make room and try again."""
    place = one.total[0]
    if place < len(found.chances):
        found.receipts[place], found.payouts[place] = one.slots[receipt], one.slots[payout]
        found.chances[place] = chance
    one.total[0] += 1
