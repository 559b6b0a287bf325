"""What is known of one component: the DF array of Section 5.2, and our ceiling over it."""

import numpy as np

from conan_stream.densest.maxflow.pseudoflow import Pseudoflow
from conan_stream.densest.network.compress import Component
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.jit.kernels import kernel


class Curve:
    """For each size, `group(size)` moves at least `flows[size]`, and none more than the ceiling.

    A group is held as a prefix of a ranking of the terminals, so that peeling's n groups share
    one array.
    """

    def __init__(self, limits: Int64s, is_source: Bools) -> None:
        ranking, self.ceilings = rank_by_limit(limits, is_source)
        self.flows = np.zeros(len(ranking) + 1, np.int64)
        self._rankings = [ranking] * len(self.flows)
        self._by_limit = ranking

    def group(self, size: int) -> Bools:
        group = np.zeros(len(self.flows) - 1, np.bool_)
        group[self._rankings[size][:size]] = True
        return group

    def offer_ranking(self, ranking: Int64s, flows: Int64s) -> None:
        """Each prefix of the ranking moves that much. A longer prefix moves no less."""
        flows = np.maximum.accumulate(flows)
        for size in (flows > self.flows).nonzero()[0].tolist():
            self._rankings[size] = ranking
        np.maximum(self.flows, flows, out=self.flows)

    def offer_group(self, group: Bools, flow: int) -> None:
        size = np.count_nonzero(group)
        if flow > self.flows[size]:
            flows = np.zeros_like(self.flows)
            flows[size] = flow
            self.offer_ranking(self.ranking_from(group), flows)

    def offer_peeling(self, group: Bools, peeled: Int64s, flows: Int64s) -> None:
        left = group.copy()
        left[peeled] = False
        pieces = self.ranking_from(left)[: left.sum()], peeled[::-1], (~group).nonzero()[0]
        self.offer_ranking(np.concatenate(pieces), flows)

    def offer_carried(self, flow: Pseudoflow, part: Component, group: Bools, value: int) -> None:
        """A member takes with it no more than it carries, which gives a group of every size."""
        limits = flow.limits[part.first : part.last]
        unused = np.abs(flow.excesses[flow.nodes[part.first : part.last]])
        carried = np.where(group, limits - unused, 0)
        ranking = np.lexsort((-limits, -carried, ~group))
        lost = np.append(carried[ranking][::-1].cumsum()[::-1], 0)
        self.offer_ranking(ranking, np.maximum(value - lost, 0))

    def ranking_from(self, group: Bools) -> Int64s:
        inside = group[self._by_limit]
        return np.concatenate((self._by_limit[inside], self._by_limit[~inside]))

    def cap(self, ceilings: Int64s | int, up_to_size: int | None = None) -> None:
        capped = self.ceilings if up_to_size is None else self.ceilings[: up_to_size + 1]
        np.minimum(capped, ceilings, out=capped)


def rank_by_limit(limits: Int64s, is_source: Bools) -> tuple[Int64s, Int64s]:
    """The best order if only the terminals' limits held money back, and its flow at each size.

    A group then moves the lesser of its sources' and its sinks' limits, so the next to join is
    always the largest on the side that has less.
    """
    largest_first = limits.argsort(kind="stable")[::-1]
    side = is_source[largest_first]
    return _balance(limits, largest_first[side], largest_first[~side])


@kernel
def _balance(limits: Int64s, sources: Int64s, sinks: Int64s) -> tuple[Int64s, Int64s]:
    ranking, flows = np.empty(len(limits), np.int64), np.zeros(len(limits) + 1, np.int64)
    supply = demand = taken = 0
    for size in range(len(limits)):
        if taken < len(sources) and (supply <= demand or size - taken == len(sinks)):
            ranking[size] = sources[taken]
            supply += limits[ranking[size]]
            taken += 1
        else:
            ranking[size] = sinks[size - taken]
            demand += limits[ranking[size]]
        flows[size + 1] = min(supply, demand)
    return ranking, flows
