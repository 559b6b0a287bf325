"""The relay scan, which finds rings with no list.

A *relay* passes on most of what goes through it, in time order, from accounts that are no hubs to
others. A *link* is all that one account paid to another. A ring is a set of accounts that the main
links of relays join, and its sources and sinks are those of them that are no relays.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.network.components import components_of
from conan_stream.densest.network.trim import PLENTY
from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.jit.kernels import kernel
from conan_stream.model.time import SECOND
from conan_stream.rings.score import (
    PROMPT_WITHIN,
    Floats,
    Parts,
    effective_counts,
    mean_by,
    sums_by,
)

_LEAST_PASSED_ON = 0.5  # of the larger of all that a relay received and all that it paid
_LEAST_SHARE_OF_AN_END = 0.01  # a link that is less of its payer's or its payee's business is noise
_LEAST_SHARE_OF_THE_MAIN_LINK = 0.3  # into the same relay, or out of it
_LEAST_SHARE_AT_AN_END = 0.1  # the same for an end, so that its small business joins no ring
_FULL_BREADTH = 20  # more adds little: in even traffic, relays touch by chance in webs of any size
_MOST_SIZE = 4.0  # beyond this, more money makes a ring no stronger


class Payments(NamedTuple):
    """Accounts are numbered in a way that does not depend on the order of arrival."""

    payers: Int32s
    payees: Int32s
    amounts: Int64s
    times: Int64s

    def take(self, rows: Bools | Int64s) -> "Payments":
        return Payments(*(column[rows] for column in self))  # type: ignore[arg-type]


class Ring(NamedTuple):
    """Each list is largest first."""

    strength: float
    sources: Int64s
    sinks: Int64s
    relays: Int64s


class _Links(NamedTuple):
    payers: Int32s
    payees: Int32s
    amounts: Floats

    def only(self, rows: Bools) -> "_Links":
        return _Links(self.payers[rows], self.payees[rows], self.amounts[rows])


class _Accounts(NamedTuple):
    turnovers: Int64s  # the larger of all that each received and all that it paid
    purities: Floats  # what it passed on, over that; 0 where that is clearly too little
    is_prompt: Bools

    @property
    def is_relay(self) -> Bools:
        return self.purities >= _LEAST_PASSED_ON


def strongest_rings(payments: Payments, is_barred: Bools, most: int) -> list[Ring]:
    """Hubs and excluded accounts are barred. Payments with them count only in the totals."""
    if len(payments.amounts) == 0:
        return []
    count, median = len(is_barred), float(np.median(payments.amounts))
    paid, received = (_totals(side, payments.amounts, count) for side in payments[:2])
    payments = payments.take(~(is_barred[payments.payers] | is_barred[payments.payees]))
    accounts = _weighed(payments, np.maximum(np.maximum(paid, received), 1))
    is_relay = accounts.is_relay
    links = _main_links(payments, is_relay, paid, received)
    if len(links.amounts) == 0:
        return []
    labels = components_of(links.payers, links.payees, count)
    strengths = _strengths(links, labels, accounts, median).round(2)
    ring_of = labels[links.payers]
    rings = (
        _ring(float(strengths[label]), links.only(ring_of == label), is_relay)
        for label in (-strengths).argsort(kind="stable")[:most].tolist()
    )
    return [ring for ring in rings if len(ring.sources) and len(ring.sinks)]


@kernel
def _totals(accounts: Int32s, amounts: Int64s, count: int) -> Int64s:
    """In integers, so that the order makes no difference."""
    totals = np.zeros(count, np.int64)
    for row, account in enumerate(accounts):
        totals[account] += min(PLENTY - totals[account], amounts[row])
    return totals


def _weighed(payments: Payments, turnovers: Int64s) -> _Accounts:
    count = len(turnovers)
    paid, received = (_totals(side, payments.amounts, count) for side in payments[:2])
    may_relay = np.minimum(paid, received) >= turnovers * _LEAST_PASSED_ON
    rows = (may_relay[payments.payers] | may_relay[payments.payees]).nonzero()[0]
    payments = payments.take(rows[payments.times[rows].argsort()])
    seconds, amounts = (
        (payments.times - payments.times[:1]) / SECOND,
        payments.amounts.astype(np.float64),
    )
    paid_at, received_at = (mean_by(side, seconds, amounts, count) for side in payments[:2])
    is_prompt = (paid_at - received_at).round() <= PROMPT_WITHIN / SECOND
    return _Accounts(turnovers, _passed_on(payments, count) * may_relay / turnovers, is_prompt)


@kernel
def _passed_on(payments: Payments, count: int) -> Int64s:
    """What each account paid out of what it had received by then."""
    held, passed = np.zeros(count, np.int64), np.zeros(count, np.int64)
    start, size = 0, len(payments.amounts)
    while start < size:
        end = start
        while end < size and payments.times[end] == payments.times[start]:  # receipts first
            payee = payments.payees[end]
            held[payee] += min(PLENTY - held[payee], payments.amounts[end])
            end += 1
        for row in range(start, end):
            payer = payments.payers[row]
            amount = min(held[payer], payments.amounts[row])
            held[payer] -= amount
            passed[payer] += min(PLENTY - passed[payer], amount)
        start = end
    return passed


def _main_links(payments: Payments, is_relay: Bools, paid: Int64s, received: Int64s) -> _Links:
    count = len(is_relay)
    payers, payees, amounts, _ = payments.take(
        is_relay[payments.payers] | is_relay[payments.payees]
    )
    pairs, pair_of = np.unique(payers.astype(np.int64) * count + payees, False, True)
    totals = _totals(pair_of.astype(np.int32), amounts, len(pairs)).astype(np.float64)
    links = _Links((pairs // count).astype(np.int32), (pairs % count).astype(np.int32), totals)
    is_main = totals >= _LEAST_SHARE_OF_AN_END * np.maximum(
        paid[links.payers], received[links.payees]
    )
    for side in links[:2]:
        largest = np.zeros(count)
        np.maximum.at(largest, side, totals)
        least = np.where(is_relay[side], _LEAST_SHARE_OF_THE_MAIN_LINK, _LEAST_SHARE_AT_AN_END)
        is_main &= totals >= least * largest[side]
    links = links.only(is_main)
    # A relay that has lost its way in or out would pass for an end.
    pays, receives = (np.bincount(side, minlength=count) > 0 for side in links[:2])
    is_through = is_relay & pays & receives
    return links.only(is_through[links.payers] | is_through[links.payees])


def _ends(links: _Links, is_relay: Bools) -> tuple[Floats, Floats, Floats]:
    """What each account sends as a source, takes as a sink, and passes on as a relay."""
    paid, received = (sums_by(side, links.amounts, len(is_relay)) for side in links[:2])
    is_through = is_relay & (paid > 0) & (received > 0)
    return paid * ~is_through, received * ~is_through, np.minimum(paid, received) * is_through


def _strengths(links: _Links, labels: Int64s, accounts: _Accounts, median: float) -> Floats:
    """About the score of a lead of these links, times the size of its typical link beside the
    median payment."""
    count, ring_of, rings = int(labels.max()) + 1, labels[links.payers], labels.clip(0)
    sent, taken, passed = _ends(links, accounts.is_relay)
    stakes = (mean_by(rings, flows / accounts.turnovers, flows, count) for flows in (sent, taken))
    parts = Parts(
        links=effective_counts(ring_of, links.amounts, count),
        ends=effective_counts(rings, sent, count) + effective_counts(rings, taken, count),
        hops=1 + sums_by(rings, passed, count) / sums_by(rings, sent, count).clip(1),
        purity=mean_by(
            rings, np.minimum(accounts.purities, passed / accounts.turnovers), passed, count
        ),
        stake=np.minimum(*stakes),
        promptness=mean_by(rings, accounts.is_prompt.astype(np.float64), passed, count),
    )
    parts = parts._replace(hops=parts.hops.clip(2, np.maximum(parts.links, 2)))
    sizes = mean_by(ring_of, np.log2(1 + links.amounts / median), np.ones(len(ring_of)), count)
    strengths: Floats = parts.scores(_FULL_BREADTH) * sizes.clip(max=_MOST_SIZE) * (parts.ends >= 2)
    return strengths


def _ring(strength: float, links: _Links, is_relay: Bools) -> Ring:
    accounts, numbers = np.unique(np.concatenate(links[:2]), False, True)
    payers, payees = np.split(numbers.astype(np.int32), 2)
    sent, taken, passed = _ends(_Links(payers, payees, links.amounts), is_relay[accounts])
    sent, taken = sent * (sent >= taken), taken * (taken > sent)
    if not taken.any():  # a circle: it is cut just before it closes
        taken = sums_by(payers, links.amounts * (sent[payees] > 0), len(accounts)) * (sent == 0)
    elif not sent.any():
        sent = sums_by(payees, links.amounts * (taken[payers] > 0), len(accounts)) * (taken == 0)
    sources, sinks, relays = (
        accounts[(-flows).argsort(kind="stable")[: np.count_nonzero(flows)]].astype(np.int64)
        for flows in (sent, taken, passed)
    )
    return Ring(strength, sources, sinks, relays)
