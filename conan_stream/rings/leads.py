"""Leads: the rings in which the accounts of a list have a part, strongest first."""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bools, Floats, Int32s, Int64s, is_among
from conan_stream.model.time import EARLIEST
from conan_stream.rings.score import Parts, score_range, score_rings
from conan_stream.rings.search import RingSearch, StandIn
from conan_stream.rings.shapes import Rings
from conan_stream.rtfn.state import PAYOUT, RECEIPT


class ScoredRing(NamedTuple):
    ring: Rings
    parts: dict[str, float]
    feeding: Int32s  # the payments from the list to the ring's first payers
    draining: Int32s  # and from its last payees to the list


def rings_of_list(
    search: RingSearch, sources: Int64s, sinks: Int64s, as_suspects: bool, least: float, most: int
) -> tuple[list[ScoredRing], Floats]:
    """Up to `most` of those that score at least `least`, and the `score_range` of all."""
    ahead, behind = search.stand_ins(sources, PAYOUT), search.stand_ins(sinks, RECEIPT)
    rings = search.near(
        np.unique(np.concatenate((sources, sinks, [*ahead, *behind]))).astype(np.int64)
    )
    from_list, to_list = _marks(rings, sources), _marks(rings, sinks)
    has_source, has_sink = (rings.have(made | took) for made, took in (from_list, to_list))
    fed = _by_stand_ins(rings, ahead, PAYOUT) & ~rings.have(from_list[0])[rings.labels]
    drained = _by_stand_ins(rings, behind, RECEIPT) & ~rings.have(to_list[1])[rings.labels]
    starts, ends = from_list[0] | fed, to_list[1] | drained
    is_lead = (has_source | rings.have(fed)) & (has_sink | rings.have(drained))
    if as_suspects:  # one suspect is not enough, unless its money comes back to it
        accounts = np.where(from_list[0], rings.payers, rings.payees)
        is_joined = rings.count_of(accounts, from_list[0] | from_list[1]) > 1
        is_joined |= rings.have(from_list[0] & from_list[1])
        is_joined[rings.labels[rings.steps.receipts[rings.steps_between(starts, ends)]]] = True
        is_lead &= is_joined
    kept = is_lead[rings.labels]
    if not kept.any():
        return [], np.zeros((2, 0))
    rings, fed, drained = rings.only(kept), fed[kept], drained[kept]
    labels, parts = score_rings(rings, starts[kept], ends[kept], search.rates(), as_suspects)
    # Labels follow the order of arrival, so they must not decide which of equal rings are kept.
    latest = np.full(len(parts.score), EARLIEST)
    np.maximum.at(latest, labels, rings.times)
    order = np.lexsort((latest, np.bincount(labels, rings.amounts), parts.score))[::-1]
    scored = [
        ScoredRing(
            rings.only(labels == lead),
            {name: float(part[lead]) for name, part in zip(Parts._fields, parts, strict=True)},
            _slots_of(ahead, rings.payers[fed & (labels == lead)]),
            _slots_of(behind, rings.payees[drained & (labels == lead)]),
        )
        for lead in order[parts.score[order] >= least][:most].tolist()
    ]
    return scored, score_range(parts, as_suspects)


def _marks(rings: Rings, accounts: Int64s) -> Bools:
    """Two rows: the payments that these accounts made, and those that they took, as no hubs."""
    made = is_among(rings.payers, accounts) & ~rings.from_hub
    return np.stack((made, is_among(rings.payees, accounts) & ~rings.to_hub))


def _by_stand_ins(rings: Rings, stand_ins: dict[int, StandIn], way: int) -> Bools:
    """The first payments of rings that are mostly the list's money; or the last ones that are."""
    accounts, is_end = (rings.payers, rings.is_first & ~rings.from_hub)
    if way == RECEIPT:
        accounts, is_end = rings.payees, rings.is_last & ~rings.to_hub
    marked = np.zeros(len(accounts), np.bool_)
    for account in stand_ins.keys() & accounts[is_end].tolist():
        amount, time, _ = stand_ins[account]
        own = is_end & (accounts == account)
        sums = np.bincount(rings.labels, rings.amounts * own)[rings.labels]
        in_order = rings.times >= time if way == PAYOUT else rings.times <= time
        marked |= own & in_order & (sums <= 2 * amount)
    return marked


def _slots_of(stand_ins: dict[int, StandIn], accounts: Int64s) -> Int32s:
    slots = {slot for account in set(accounts.tolist()) for slot in stand_ins[account].slots}
    return np.array(sorted(slots), np.int32)
