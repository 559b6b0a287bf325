"""Traces: finding the other side of a query that gives only one.

An *end* is a hub that the money can reach, or an account that can still hold some of it. Each gets
a second account in the network, its *deposit*, and one made-up payment to it after all others, for
as much as it can hold. The deposits are the sinks, so no end is credited with more than it kept.

All that was sent fits into the deposits or came back: if every account passes the money on as soon
as it pays anything, none is left with more than it can hold. A trace back is the mirror image.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.maxflow.reaching import most_reaching, upper_bounds
from conan_stream.densest.maxflow.solvable import Solvable
from conan_stream.densest.network.balances import lowest_balances
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.routes import on_routes
from conan_stream.densest.network.trim import fitted, total_of
from conan_stream.engine.asked import Asked, Sides
from conan_stream.engine.ledger import Ledger
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.model.coverage import Doubt

MOST_ENDS = 1000
MADE_UP = -1  # the slot of a payment to a deposit


class Stops(NamedTuple):
    hubs: Int64s  # by their numbers in the window
    amounts: Int64s
    are_exact: bool


class Trail(NamedTuple):
    sides: Sides
    network: Reduced
    passing: Int64s  # of the sides: the ends that paid some on, which are credited last
    sent: int
    returned: int
    skipped: int
    stops: Stops
    oldest: int  # the time of the oldest payment that bears on what an end kept
    doubts: tuple[Doubt, ...]


def follow(ledger: Ledger, asked: Asked, reached: Reduced, hubs: Int64s, meter: Int64s) -> Trail:
    """`reached` is all that the named accounts' money can be in, or can have come by."""
    named, is_forward = asked.named, bool(asked.named.sources)
    count, trail = len(named.numbers), reached if is_forward else reached.mirrored()
    is_hub = np.isin(trail.accounts, hubs)
    amounts, is_exact = most_reaching(trail, count, is_hub.nonzero()[0])
    stops = Stops(trail.accounts[is_hub], amounts, bool(is_exact.all()))

    trail = trail.only((trail.payers >= count) | (trail.payees >= count))
    direct = trail.only(_is_direct(trail, count) & asked.query.skip_direct)
    if len(direct.slots):
        trail = trail.only(~np.isin(trail.slots, direct.slots))
    sent = total_of(trail.amounts[trail.payers < count])
    comes_back = trail.payees < count
    trail = fitted(trail, count, None)

    capacities, oldest = _capacities(ledger, asked, trail, is_hub, direct)
    ends, returned, doubts = capacities.nonzero()[0], 0, []
    pays_on = np.bincount(trail.payers, minlength=len(capacities)) > 0
    trail = trail.only(~comes_back)
    if comes_back.any() or len(ends) > MOST_ENDS:
        credits = _credits(
            _with_deposits(trail, count, ends, capacities), pays_on[ends], count, meter
        )
        returned = sent - int(credits.sum())
        if len(ends) > MOST_ENDS:
            message = f"the trace has {len(ends):,} ends, and the largest {MOST_ENDS:,} are taken"
            doubts.append(Doubt("ends_truncated", message, forbids_all_clear=True))
            ends = ends[np.lexsort((-capacities[ends], -credits))[:MOST_ENDS]]

    names = ledger.names_of(trail.accounts[ends])
    ends = ends[np.array(sorted(range(len(names)), key=names.__getitem__), np.int64)]
    network, passing = _with_deposits(trail, count, ends, capacities), pays_on[ends].nonzero()[0]
    if is_forward:
        sides = Sides(named.sources, sorted(names), network.accounts[: count + len(ends)])
    else:
        network = _turned_back(network, count, len(ends))
        sides = Sides(sorted(names), named.sinks, network.accounts[: count + len(ends)])
    passing += count * is_forward
    skipped = total_of(direct.amounts)
    return Trail(sides, network, passing, sent, returned, skipped, stops, oldest, (*doubts,))


def _is_direct(trail: Reduced, count: int) -> Bools:
    """The named accounts' payments that can go no further."""
    last_payouts = np.full(len(trail.accounts), np.iinfo(np.int64).min)
    np.maximum.at(last_payouts, trail.payers, trail.moments)
    is_direct: Bools = (trail.payers < count) & (last_payouts[trail.payees] < trail.moments)
    return is_direct


def _capacities(
    ledger: Ledger, asked: Asked, trail: Reduced, is_hub: Bools, direct: Reduced
) -> tuple[Int64s, int]:
    """The most of the money that each account can still hold, and the oldest time that bears on
    it. For all but hubs, that is the lowest balance since the money can last have arrived."""
    count = len(asked.named.numbers)
    capacities = upper_bounds(trail, count)
    capacities[:count] = 0
    holders = ((capacities > 0) & ~is_hub).nonzero()[0]
    slots = ledger.statements(trail.accounts[holders], asked.rules.excluded)
    if len(direct.slots):
        slots = np.setdiff1d(slots, direct.slots)
    statements = ledger.table(slots, trail.accounts[holders])
    oldest = ledger.oldest_of(statements.slots[:1])
    last_arrivals = np.full(len(capacities), np.iinfo(np.int64).min)
    np.maximum.at(last_arrivals, trail.payees, trail.moments)
    if not asked.named.sources:
        statements = statements.mirrored()
    capacities[holders] = np.minimum(
        capacities[holders], lowest_balances(statements, last_arrivals[holders])
    )
    return capacities, oldest


def _with_deposits(trail: Reduced, count: int, ends: Int64s, capacities: Int64s) -> Reduced:
    """The routes to these ends. Their deposits are numbered next after the named accounts."""
    deposits = np.arange(count, count + len(ends), dtype=np.int32)
    numbers = np.arange(len(trail.accounts), dtype=np.int32)
    numbers[count:] += len(ends)
    network = Reduced(
        np.concatenate((trail.slots, np.full(len(ends), MADE_UP, np.int32))),
        numbers[np.concatenate((trail.payers, ends))],
        np.concatenate((numbers[trail.payees], deposits)),
        np.concatenate((trail.amounts, capacities[ends])),
        np.concatenate((trail.moments, (trail.moments[-1:] + 1).repeat(len(ends)))),
        np.concatenate((trail.accounts[:count], trail.accounts[ends], trail.accounts[count:])),
    )
    rows = on_routes(network, np.arange(count), deposits.astype(np.int64))
    return fitted(network.only(rows), count, len(ends))


def _credits(network: Reduced, pays_on: Bools, count: int, meter: Int64s) -> Int64s:
    """What each end holds, when as much of the money as possible is still out."""
    solvable = Solvable.of(network, (count, len(pays_on)), False, meter)
    if solvable is None:
        return np.zeros(len(pays_on), np.int64)
    everyone = np.ones(count + len(pays_on), np.bool_)
    solvable.solve(everyone, pays_on.nonzero()[0] + count)
    return solvable.amounts(len(everyone))[count:]


def _turned_back(network: Reduced, count: int, end_count: int) -> Reduced:
    """The right way round in time, with the ends first, since they are the sources."""
    order = np.arange(len(network.accounts), dtype=np.int32)
    order[: count + end_count] = np.roll(order[: count + end_count], -count)
    numbers, network = order.argsort().astype(np.int32), network.mirrored()
    return network._replace(
        payers=numbers[network.payers],
        payees=numbers[network.payees],
        accounts=network.accounts[order],
    )
