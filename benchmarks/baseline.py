"""The paper's PEEL-DC* at its best, with each maximum flow solved from nothing by OR-Tools.

It runs on the product's own reduced and compressed network, keeps every peeling flow that it
computes, and gathers no evidence.
"""

from fractions import Fraction

import numpy as np
from ortools.graph.python.max_flow import SimpleMaxFlow

from benchmarks.networks import whole_network
from conan_stream.densest.merge import choose
from conan_stream.densest.network.compress import Component, Network, compress
from conan_stream.engine.settings import EngineSettings
from conan_stream.jit.arrays import Int64s
from conan_stream.model.query import Query
from conan_stream.rtfn.window import SlidingWindow


def baseline_density(window: SlidingWindow, query: Query, settings: EngineSettings) -> Fraction:
    """In units of the last decimal place."""
    reduced, sides = whole_network(window, query, settings)
    if len(reduced.slots) == 0:
        return Fraction(0)
    network = compress(reduced, *sides.counts, split=True)
    curves = [_peel(network, part) for part in network.components]
    best = choose(curves, query.k, len(sides.names) - len(network.terminals.accounts))
    return Fraction(best.flow, best.size)


class _Solver:
    def __init__(self, network: Network, part: Component) -> None:
        accounts, self.is_source, self._volumes = (
            column[part.first : part.last] for column in network.terminals
        )
        base, firsts, counts = part.first_node, network.first_nodes, network.node_counts
        self._source, self._sink = part.last_node - base, part.last_node - base + 1
        self._solver = solver = SimpleMaxFlow()
        solver.add_arcs_with_capacity(
            np.where(self.is_source, self._source, firsts[accounts] + counts[accounts] - 1 - base),
            np.where(self.is_source, firsts[accounts] - base, self._sink),
            self._volumes,
        )
        inside = (network.tails >= base) & (network.tails < part.last_node)
        amounts = network.amounts[inside]
        solver.add_arcs_with_capacity(
            network.tails[inside] - base, network.heads[inside] - base, amounts
        )
        chained = (counts > 1) & (firsts >= base) & (firsts < part.last_node)
        arcs = counts[chained] - 1
        tails = np.arange(arcs.sum()) + (firsts[chained] - base - arcs.cumsum() + arcs).repeat(arcs)
        solver.add_arcs_with_capacity(tails, tails + 1, np.full(len(tails), amounts.sum()))

    def switch(self, terminal: int, on: bool) -> None:
        self._solver.set_arc_capacity(terminal, self._volumes[terminal] if on else 0)

    def solve(self) -> int:
        if self._solver.solve(self._source, self._sink) != self._solver.OPTIMAL:
            raise RuntimeError("OR-Tools did not solve the flow")
        return int(self._solver.optimal_flow())


def _peel(network: Network, part: Component) -> Int64s:
    solver = _Solver(network, part)
    is_source = solver.is_source.tolist()
    bounds, flows = dict.fromkeys(range(len(is_source)), 0), [solver.solve()]
    while flows[-1]:
        exact = set()
        while (least := min(bounds, key=bounds.__getitem__)) not in exact:
            solver.switch(least, False)
            bounds[least] = flows[-1] - solver.solve()
            solver.switch(least, True)
            exact.add(least)
        lost = bounds.pop(least)
        solver.switch(least, False)
        flows.append(flows[-1] - lost)
        for other in bounds:
            if is_source[other] != is_source[least]:
                bounds[other] = max(0, bounds[other] - lost)
    return np.array([0] * len(bounds) + flows[::-1])
