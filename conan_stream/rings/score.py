"""How much a movement of money looks like laundering. No part depends on a currency or a scale.

    breadth = links + 2 * (ends - 2) + 2 * (hops - 2)
    score   = breadth / 4 * (1 + promptness) * for purity * for stake

The factor for purity rises from 0 at 20% to 1 at 80%, and that for stake from 1/2 at an eighth to 1
at a quarter.

The constants were chosen on seeds 0 to 199 of the benchmark `leads`, which reports on others.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.model.time import HOUR

Floats = NDArray[np.float64]

# In dense traffic a maximum flow spreads over hundreds of links by chance, at a purity below this.
CHANCE_PURITY = 0.2
PROMPT_WITHIN = 96 * HOUR  # it spans a long weekend
# Ordinary traffic has many pairs of accounts that are joined side by side through one layer, as
# by an exchange's deposit addresses. Further ends and further layers are much rarer there.
_WEIGHT_OF_FURTHER = 2
_FULL_STAKE, _LEAST_FOR_STAKE = 0.25, 0.5  # a busy end makes a lead weaker, but cannot hide it
_FULL_PURITY = 0.8  # a mule keeps a cut, and may have a little business of its own
_SCALE = 4  # four prompt mules side by side, which unplanted traffic often has, score just 4


class Parts(NamedTuple):
    """One value for each lead. Counts are effective ones, and means are weighted by flow."""

    links: Floats  # pairs of a payer and a payee
    ends: Floats  # sources and sinks
    hops: Floats  # payments in a path
    purity: Floats  # an intermediary's flow, over the larger of all that it received and paid
    stake: Floats  # the same of the sources, or of the sinks if theirs is less
    promptness: Floats  # the share that intermediaries passed on within `PROMPT_WITHIN`

    def scores(self, full_breadth: float = math.inf) -> Floats:
        further = self.ends - 2 + self.hops - 2
        breadth = (self.links + _WEIGHT_OF_FURTHER * further).clip(0)
        breadth = breadth.clip(max=full_breadth) + np.log2((breadth / full_breadth).clip(1))
        for_purity = ((self.purity - CHANCE_PURITY) / (_FULL_PURITY - CHANCE_PURITY)).clip(0, 1)
        for_stake = (self.stake / _FULL_STAKE).clip(_LEAST_FOR_STAKE, 1)
        scores: Floats = breadth * for_purity * (1 + self.promptness) * for_stake / _SCALE
        return scores


def sums_by(labels: Int32s | Int64s, weights: NDArray[np.number], count: int) -> Floats:
    return np.bincount(labels, weights, count).astype(np.float64, copy=False)


def mean_by(labels: Int32s | Int64s, values: Floats, weights: Floats, count: int) -> Floats:
    return _ratio(sums_by(labels, values * weights, count), sums_by(labels, weights, count))


def effective_counts(labels: Int64s, flows: Floats, count: int) -> Floats:
    """Over how many things the money was really spread: (Σx)² / Σx². Small ones add little."""
    return _ratio(sums_by(labels, flows, count) ** 2, sums_by(labels, flows**2, count))


def _ratio(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 0, below, 1)
