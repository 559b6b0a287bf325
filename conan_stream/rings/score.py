"""How unlikely a ring is by chance, in this window and for this list.

docs/leads.md has the formula. Nothing is trained, and sums count only by their rank in the window.
The constants were chosen on other windows and seeds than the benchmark `leads` reports on.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bools, Floats, Int64s
from conan_stream.rings.hand_overs import SMALL_PARTS, TOO_FEW
from conan_stream.rings.shapes import Rings, shapes_of, united
from conan_stream.rtfn.sample import SAMPLE_SIZE

# The evidence of one step, in nats. The most is under twice the least, so that whatever happens to
# the window's rates, a ring of twice the threshold still passes.
_LEAST_EVIDENCE, _MOST_EVIDENCE = 2.0, 3.9
_FOR_A_RARE_STEP = 2  # where few payments are handed over, many of those few are the rings' own
_PRIOR_HANDED, _PRIOR_PAYMENTS = 15, 100  # about the rate of a token network
_LIKE_SUMS = 3
_FOR_RARITY, _USUAL_RARITY, _MOST_RARITY = 2.5, 0.5, 3.0
_IN_A_ROW, _FOR_OTHER_MULES = 1.1, 0.25
_NATS_FOR_A_POINT = 2  # so that four mules side by side, which honest traffic often has, score 4
_FOR_NO_COVERAGE = 0.51  # over a half, so that no list can clear a ring of twice the threshold
_FOR_AN_END, _MOST_ENDS = 1.25, 6
# In a crowded window, chance has more ways to make a ring, and to put its ends on a list.
_CROWDED_ENDS, _CROWDED, _CROWDED_SUSPECTS = 2, 0.2, 0.45


class Rates(NamedTuple):
    """The sorted amounts of a sample of the window."""

    amounts: Floats
    judged: Floats  # of those whose payee was looked at
    handed_over: Floats

    @staticmethod
    def can_tell(count: int) -> bool:
        return count > TOO_FEW


class Parts(NamedTuple):
    """A score, and all that it follows from. There is one value for each lead."""

    score: Floats
    chain: Floats
    rejoins: Floats
    other_mules: Floats
    evidence: Floats
    rarity: Floats
    coverage: Floats
    listed_ends: Floats
    crowding: Floats


def score_rings(
    rings: Rings, from_list: Bools, to_list: Bools, rates: Rates, as_suspects: bool
) -> tuple[Int64s, Parts]:
    """The marks are the payments that a listed source made, and that a listed sink took.

    Rings that share a listed end are one lead, which is scored by the strongest of them, so that no
    decoy can dilute it. Returns each payment's lead, and the leads' parts.
    """
    shapes, between = shapes_of(rings), rings.steps.only(rings.steps_between(from_list, to_list))
    is_between = np.bincount(np.concatenate(between[:2]), minlength=len(from_list)) > 0
    starts = is_between & from_list & rings.is_first & ~rings.from_hub
    ends = is_between & to_list & rings.is_last & ~rings.to_hub
    lead_of = united(rings, starts, ends)
    leads = rings._replace(labels=lead_of[rings.labels])
    listed_ends = leads.count_of(leads.payers, starts) + leads.count_of(leads.payees, ends)
    mules = leads.count_of(leads.payees, rings.counted_receipts)[lead_of]
    covered = rings.count_of(rings.payees, between.receipts)
    evidence, rarity, crowding = _in_this_window(rates, shapes.typical)
    parts = Parts(
        score=np.zeros(rings.count),
        chain=shapes.chain,
        rejoins=shapes.rejoins,
        other_mules=(mules - shapes.chain - shapes.rejoins).clip(0),
        evidence=evidence,
        rarity=rarity,
        coverage=(covered / shapes.mules.clip(1)).clip(max=1),
        listed_ends=listed_ends[lead_of].astype(np.float64),
        crowding=crowding,
    )
    parts = Parts(*(part.round(3) for part in parts))
    parts = parts._replace(score=score_of(parts, as_suspects).round(3))
    order = np.lexsort((*parts[::-1], lead_of))
    strongest = order[np.append(np.diff(lead_of[order]) > 0, True)[: len(order)]]
    return leads.labels, Parts(*(part[strongest] for part in parts))


def score_of(parts: Parts, as_suspects: bool) -> Floats:
    steps = 1 + _IN_A_ROW * (parts.chain - 1) + parts.rejoins
    steps += _FOR_OTHER_MULES * np.log1p(parts.other_mules)
    mules = parts.chain + parts.rejoins + parts.other_mules
    nats = steps * parts.evidence + _FOR_RARITY * parts.rarity * (mules / 2).clip(max=1)
    for_coverage = _FOR_NO_COVERAGE + (1 - _FOR_NO_COVERAGE) * parts.coverage**2
    for_crowding = 1 + parts.crowding * (_CROWDED_SUSPECTS if as_suspects else _CROWDED)
    score = nats / _NATS_FOR_A_POINT * for_coverage / for_crowding
    return np.where(parts.chain > 0, score + for_ends(parts.listed_ends, parts.crowding), 0.0)


def score_range(parts: Parts, as_suspects: bool) -> Floats:
    """Two rows: no rates of a window can take a lead's score under the first, or over the second.
    Under other rates another of its rings may be the strongest, but none beats one long chain."""
    none, mules = np.zeros(len(parts.score)), parts.chain + parts.rejoins + parts.other_mules
    worst = parts._replace(evidence=none + _LEAST_EVIDENCE, rarity=none, crowding=none + 1)
    best = parts._replace(chain=mules, rejoins=none, other_mules=none, coverage=none + 1)
    best = best._replace(
        evidence=none + _MOST_EVIDENCE, rarity=none + _MOST_RARITY - _USUAL_RARITY, crowding=none
    )
    return np.stack((score_of(worst, as_suspects), score_of(best, as_suspects))).round(3)


def for_ends(count: Floats, crowding: Floats) -> Floats:
    further: Floats = (count - 2 - _CROWDED_ENDS * crowding).clip(0, _MOST_ENDS)
    return _FOR_AN_END * further


def for_unnamed_ends(parts: Parts) -> Floats:
    """What a scan must take off again. Nobody named its rings' ends, and in a crowded window many
    busy accounts pass on about what they get, so there the ends count only for the rarest sums."""
    rare = (parts.rarity / (_MOST_RARITY - _USUAL_RARITY)) ** 4
    return for_ends(parts.listed_ends, parts.crowding) * parts.crowding * (1 - rare)


def _in_this_window(rates: Rates, typical: Floats) -> tuple[Floats, Floats, Floats]:
    """The evidence of one step, the rarity of such sums, and how far the window can be trusted to
    say so. None of them is lowered by adding payments that are far smaller."""

    def at_least(amounts: Floats, least: Floats) -> Int64s:
        return len(amounts) - amounts.searchsorted(least * (1 - 1e-9))  # a mean may round up

    crowd = at_least(rates.amounts, typical / SMALL_PARTS)
    crowding = ((crowd - TOO_FEW) / (SAMPLE_SIZE / 2 - TOO_FEW)).clip(0, 1)
    handed = at_least(rates.handed_over, typical / _LIKE_SUMS) + _PRIOR_HANDED
    judged = at_least(rates.judged, typical / _LIKE_SUMS) + _PRIOR_PAYMENTS
    more_evidence = _FOR_A_RARE_STEP * (np.log(judged / handed) - _LEAST_EVIDENCE)
    more_evidence = more_evidence.clip(0, _MOST_EVIDENCE - _LEAST_EVIDENCE)
    rarity = np.log((len(rates.amounts) + 1) / (at_least(rates.amounts, typical) + 1))
    if len(rates.amounts):  # where all sums are much alike, the largest are not unusual
        rarity = np.minimum(rarity, np.log(typical / np.median(rates.amounts)))
    rarity = rarity.clip(_USUAL_RARITY, _MOST_RARITY) - _USUAL_RARITY
    return _LEAST_EVIDENCE + more_evidence * crowding, rarity * crowding, crowding
