"""From hand-overs to rings, and the shape of each.

Two hand-overs are in one ring if they share a payment. They are too if like sums join the same two
accounts in both, and neither of those is a hub. So a decoy that is much larger or smaller stays a
ring of its own, and one of a like size only makes the ring wider.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from conan_stream.densest.network.components import components_of
from conan_stream.jit.arrays import Bools, Floats, Int32s, Int64s, Records, is_among
from conan_stream.jit.kernels import kernel
from conan_stream.rings.hand_overs import UNLIKELY, HandOvers

_LIKE_SUMS = 3  # the larger is at most so many times the smaller
_LEAST_IN_A_FAN = 3  # go-betweens
_LEAST_SHARE = 0.01  # of a ring's money, for an account to be in it
_LONGEST_CHAIN = 16  # hand-overs; a ring with so many passes any usual threshold


class Rings(NamedTuple):
    """The payments of some rings, and the hand-overs between them."""

    slots: Int32s
    payers: Int64s
    payees: Int64s
    amounts: Floats
    times: Int64s
    from_hub: Bools
    to_hub: Bools
    labels: Int64s  # each payment's ring
    steps: HandOvers  # here its payments go by their rows

    @property
    def count(self) -> int:  # type: ignore[override]
        return int(self.labels.max(initial=-1)) + 1

    @property
    def is_first(self) -> Bools:
        """Nothing was handed over to make this payment."""
        return self._at_an_end(self.steps.payouts, self.times)

    @property
    def is_last(self) -> Bools:
        return self._at_an_end(self.steps.receipts, -self.times)

    def _at_an_end(self, handed_over: Int32s, times: Int64s) -> Bools:
        """A circle within one moment has no such payment, so all of its earliest ones count."""
        at_an_end = np.ones(len(times), np.bool_)
        at_an_end[handed_over] = False
        if not (has_end := self.have(at_an_end)).all():
            earliest = np.full(self.count, times.max())
            np.minimum.at(earliest, self.labels, times)
            at_an_end |= ~has_end[self.labels] & (times == earliest[self.labels])
        return at_an_end

    @property
    def counted_steps(self) -> Bools:
        """A hand-over that begins or ends a route at a hub is no evidence, since most money that
        leaves an exchange, or is on its way to one, is handed over."""
        starts, ends = self.is_first & self.from_hub, self.is_last & self.to_hub
        return ~(starts[self.steps.receipts] | ends[self.steps.payouts])

    @property
    def counted_receipts(self) -> Int32s:
        return self.steps.receipts[self.counted_steps]

    def have(self, marked: Bools) -> Bools:
        """Whether each ring has one of these payments."""
        return np.bincount(self.labels[marked], minlength=self.count) > 0

    def count_of(self, accounts: Int64s, rows: Bools | Int32s) -> Floats:
        """For each ring, how many different accounts these of its payments have."""
        members = _distinct(_pairs(self.labels[rows], accounts[rows]))
        return np.bincount(members >> 32, minlength=self.count).astype(np.float64)

    def steps_between(self, starts: Bools, ends: Bools) -> Bools:
        """The hand-overs on routes from one of the first payments to one of the second."""
        order = self.times[self.steps.receipts].argsort()
        receipts, payouts, _ = self.steps.only(order)
        ahead = _spread(starts.copy(), receipts, payouts)
        behind = _spread(ends.copy(), payouts[::-1].copy(), receipts[::-1].copy())
        return ahead[self.steps.receipts] & behind[self.steps.payouts]

    def only(self, kept: Bools) -> "Rings":
        """With the hand-overs between these payments, and no payment that is left in none."""
        steps = self.steps.only(kept[self.steps.receipts] & kept[self.steps.payouts])
        is_used = np.zeros(len(kept), np.bool_)
        is_used[steps.receipts] = is_used[steps.payouts] = True
        places = (is_used.cumsum() - 1).astype(np.int32)
        steps = HandOvers(places[steps.receipts], places[steps.payouts], steps.chances)
        labels = (self.have(is_used).cumsum() - 1)[self.labels[is_used]]
        return Rings._make([*(column[is_used] for column in self[:7]), labels, steps])


class Shapes(NamedTuple):
    """One value for each ring."""

    mules: Floats
    chain: Floats  # the most mules in a row
    rejoins: Floats  # how many further mules lie on routes that meet again
    typical: Floats  # the geometric mean of its payments


def rings_of(payments: Records, found: HandOvers, hub_up_to: Callable[[Int64s], Floats]) -> Rings:
    """An account is a hub for the sums up to its `hub_up_to`."""
    slots, places = np.unique(np.concatenate(found[:2]), return_inverse=True)
    receipts, payouts = places.astype(np.int32).reshape(2, -1)
    steps = HandOvers(receipts, payouts, found.chances)
    rows = payments.take(slots)
    payers, payees = rows["payer"].astype(np.int64), rows["payee"].astype(np.int64)
    amounts, labels = rows["amount"].astype(np.float64), np.zeros(len(slots), np.int64)
    hubs = amounts <= hub_up_to(payers), amounts <= hub_up_to(payees)
    rings = Rings(slots, payers, payees, amounts, rows["time"], *hubs, labels, steps)
    is_unlikely = steps.chances <= UNLIKELY
    counts = is_unlikely | _are_in_fans(rings) | _are_bypassed(rings, is_unlikely)
    rings = rings._replace(steps=steps.only(counts))
    rings = rings._replace(steps=rings.steps.only(_are_at_mules(rings)))
    rings = _joined(rings.only(np.ones(len(slots), np.bool_)))
    is_dust = _is_dust(rings)
    return _joined(rings.only(~is_dust)) if is_dust.any() else rings


def _are_in_fans(rings: Rings) -> Bools:
    """A fan is several go-betweens, none a hub, that take like sums from one payer to one payee."""
    receipts, payouts, _ = rings.steps
    has_hub = rings.from_hub[receipts] | rings.to_hub[receipts] | rings.to_hub[payouts]
    rows = (~has_hub).nonzero()[0]
    receipts, payouts = receipts[rows], payouts[rows]
    ends = _pairs(rings.payers[receipts], rings.payees[payouts])
    order, is_alike = _by_like_sums(ends, rings.amounts[receipts])
    fans = np.append(0, (~is_alike).cumsum())[: len(order)]
    widths = np.bincount(_distinct(_pairs(fans, rings.payees[receipts[order]])) >> 32)
    are_in_fans = np.zeros(len(has_hub), np.bool_)
    are_in_fans[rows[order]] = widths[fans] >= _LEAST_IN_A_FAN
    return are_in_fans


def _are_bypassed(rings: Rings, is_unlikely: Bools) -> Bools:
    """A shortcut of the same sum makes the match at each of its ends likelier, and must not cut a
    chain in two. So such a hand-over counts, if it lies between two unlikely ones."""
    (receipts, payouts, _), payers, payees = rings.steps, rings.payers, rings.payees
    has_before, has_after = np.zeros((2, len(rings.slots)), np.bool_)
    has_before[payouts[is_unlikely]] = has_after[receipts[is_unlikely]] = True
    has_hub = rings.from_hub[receipts] | rings.to_hub[receipts] | rings.to_hub[payouts]
    is_weak: Bools = ~is_unlikely & ~has_hub & (payers[receipts] != payees[payouts])
    if not (is_between := is_weak & has_before[receipts] & has_after[payouts]).any():
        return is_between
    joins = np.stack((receipts, payouts))[:, is_unlikely | is_between]
    chains = _components([joins.astype(np.int64)], len(payers))
    rows = is_among(chains, _distinct(chains[receipts[is_between]]))
    members = _distinct(_pairs(chains[rows], payers[rows]), _pairs(chains[rows], payees[rows]))
    is_bypassed = np.zeros(len(receipts), np.bool_)
    for shared, far in ((receipts, payees[payouts]), (payouts, payers[receipts])):
        # One payment is matched with payments to, or from, two accounts of its chain.
        weak = (is_weak & rows[shared]).nonzero()[0]
        weak = weak[is_among(_pairs(chains[shared[weak]], far[weak]), members)]
        ways = _distinct(_pairs(shared[weak].astype(np.int64), far[weak])) >> 32
        is_bypassed |= is_between & (np.bincount(ways, minlength=len(payers)) > 1)[shared]
    return is_bypassed


def _are_at_mules(rings: Rings) -> Bools:
    """An account is no mule if it only takes money straight from hubs or to them, as a deposit
    address does, and no other hand-over leads to it or on from it."""
    receipts, payouts, _ = rings.steps
    is_lone = rings.is_first[receipts] & rings.is_last[payouts]
    accounts = rings.payees[receipts]
    return is_among(accounts, _distinct(accounts[rings.counted_steps | ~is_lone]))


def _joined(rings: Rings) -> Rings:
    (receipts, payouts, _), payers, payees = rings.steps, rings.payers, rings.payees
    links = (~(rings.from_hub | rings.to_hub)).nonzero()[0]
    around = ~(rings.from_hub[receipts] | rings.to_hub[payouts])
    pairs = [
        np.stack((receipts, payouts)).astype(np.int64),
        _alike(rings, links, _pairs(payers[links], payees[links])),
        _alike(rings, receipts[around], _pairs(payers[receipts], payees[payouts])[around]),
    ]
    rings = _connected(rings, pairs)
    # Longer routes that run side by side are known by their two ends.
    is_first = rings.is_first
    sources = _sole(rings, is_first, np.where(rings.from_hub, -1, payers))[rings.labels]
    sinks = _sole(rings, rings.is_last, np.where(rings.to_hub, -1, payees))[rings.labels]
    rows = (is_first & (sources >= 0) & (sinks >= 0)).nonzero()[0]
    return _connected(rings, [*pairs, _alike(rings, rows, _pairs(sources, sinks)[rows])])


def united(rings: Rings, at_payer: Bools, at_payee: Bools) -> Int64s:
    """For each ring, a label that it shares with those that have a like payment from the same
    payer, or to the same payee. Only the marked payments count."""
    pairs = [np.tile(np.arange(rings.count), (2, 1))]
    for marked, accounts in ((at_payer, rings.payers), (at_payee, rings.payees)):
        pairs.append(rings.labels[_alike(rings, marked.nonzero()[0], accounts[marked])])
    return _components(pairs, rings.count)


def _is_dust(rings: Rings) -> Bools:
    """The payments of accounts that move almost none of their ring's money. In a very wide ring no
    account moves much of it, so there an account is held against a typical payment."""
    sent = np.bincount(rings.labels, rings.amounts * rings.is_first, rings.count)
    least = np.minimum(sent * _LEAST_SHARE, _typical(rings) / 2)[rings.labels]
    rows = rings.have(rings.amounts < least)[rings.labels].nonzero()[0]
    members, *ends = _members(rings, rows)
    moved = np.maximum(*(np.bincount(end, rings.amounts[rows], len(members)) for end in ends))
    is_dust = np.zeros(len(least), np.bool_)
    is_dust[rows] = np.minimum(*(moved[end] for end in ends)) < least[rows]
    return is_dust


def shapes_of(rings: Rings) -> Shapes:
    (receipts, payouts, _), is_counted = rings.steps, rings.counted_steps
    mules = rings.count_of(rings.payees, receipts[is_counted])
    is_onward = is_counted & (rings.payers[receipts] != rings.payees[payouts])
    lengths, rows = np.zeros(len(rings.slots)), np.arange(len(receipts))
    for _ in range(_LONGEST_CHAIN):
        before = lengths.copy()
        np.maximum.at(lengths, payouts[rows], before[receipts[rows]] + is_onward[rows])
        if len(rows := (lengths > before)[receipts].nonzero()[0]) == 0:
            break
    chain = np.ones(rings.count)
    np.maximum.at(chain, rings.labels, lengths)
    chain = np.minimum(chain, mules)
    return Shapes(mules, chain, _rejoins(rings).clip(0, mules - chain), _typical(rings))


def _rejoins(rings: Rings) -> Floats:
    """The circuit rank of the links that have no hub: their number, less their accounts, plus their
    connected parts. Each further end takes a half off, since the routes of a broker's many
    customers meet by chance."""
    rows = (~(rings.from_hub | rings.to_hub)).nonzero()[0]
    members, payers, payees = _members(rings, rows)
    links, ring_of = _distinct(_pairs(payers, payees)), members >> 32
    parts = _components([np.stack((payers, payees))], len(members))
    part_rings = np.zeros(parts.max(initial=-1) + 1, np.int64)
    part_rings[parts] = ring_of
    link_count, account_count, part_count = (
        np.bincount(labels, minlength=rings.count)
        for labels in (ring_of[links >> 32], ring_of, part_rings)
    )
    ends = rings.count_of(rings.payers, rings.is_first & ~rings.from_hub)
    ends += rings.count_of(rings.payees, rings.is_last & ~rings.to_hub)
    rejoins: Floats = link_count - account_count + part_count - (ends - 2).clip(0) / 2
    return rejoins


def _typical(rings: Rings) -> Floats:
    logarithms = np.bincount(rings.labels, np.log(rings.amounts))
    typical: Floats = np.exp(logarithms / np.bincount(rings.labels))
    return typical


@kernel
def _spread(marked: Bools, tails: Int32s, heads: Int32s) -> Bools:
    """In time order, one pass is enough unless several payments of a route share a moment."""
    has_grown = True
    while has_grown:
        has_grown = False
        for step in range(len(tails)):
            if marked[tails[step]] and not marked[heads[step]]:
                marked[heads[step]] = has_grown = True
    return marked


def _members(rings: Rings, rows: Int64s) -> tuple[Int64s, Int64s, Int64s]:
    """The pairs of a ring and an account in it, and which of them each payer and payee is."""
    ends = [_pairs(rings.labels[rows], side[rows]) for side in (rings.payers, rings.payees)]
    members, numbers = np.unique(np.concatenate(ends), return_inverse=True)
    return members, numbers[: len(rows)], numbers[len(rows) :]


def _sole(rings: Rings, rows: Bools, accounts: Int64s) -> Int64s:
    """For each ring, the one account that all these payments have, or -1."""
    least, most = np.full(rings.count, 2**31), np.full(rings.count, -1)
    np.minimum.at(least, rings.labels[rows], accounts[rows])
    np.maximum.at(most, rings.labels[rows], accounts[rows])
    return np.where(least == most, most, -1)


def _alike(rings: Rings, rows: Int32s | Int64s, keys: Int64s) -> Int64s:
    """Pairs of these payments, as two rows, that join all those with one key and like sums."""
    order, is_alike = _by_like_sums(keys, rings.amounts[rows])
    return np.stack((rows[order[:-1][is_alike]], rows[order[1:][is_alike]]))


def _by_like_sums(keys: Int64s, amounts: Floats) -> tuple[Int64s, Bools]:
    """The rows by key and then by amount, and whether each is like the next one."""
    order = np.lexsort((amounts, keys))
    keys, amounts = keys[order], amounts[order]
    return order, (keys[1:] == keys[:-1]) & (amounts[1:] <= _LIKE_SUMS * amounts[:-1])


def _connected(rings: Rings, pairs: list[Int64s]) -> Rings:
    return rings._replace(labels=_components(pairs, len(rings.slots)))


def _components(pairs: list[Int64s], count: int) -> Int64s:
    ones, others = np.ascontiguousarray(np.hstack(pairs), np.int32)
    return components_of(ones, others, count)


def _distinct(*parts: Int32s | Int64s) -> Int64s:
    """Sorted. `np.unique` hashes, which is ten times slower."""
    values = np.sort(np.concatenate(parts, dtype=np.int64))
    once: Int64s = values[np.diff(values, prepend=-1) != 0]
    return once


def _pairs(high: Int64s, low: Int64s) -> Int64s:
    return high << 32 | low
