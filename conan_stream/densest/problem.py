"""The densest flow query of the paper's Section 2.2, as every method is given it and answers it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from conan_stream.densest.curve import Curve
from conan_stream.densest.maxflow.pseudoflow import Pseudoflow
from conan_stream.densest.merge import Choice, choose
from conan_stream.densest.network.compress import Component, Network
from conan_stream.densest.network.reduce import Reduced
from conan_stream.jit.arrays import Bools


class Found(NamedTuple):
    group: Bools  # for each terminal
    best: Choice
    ceiling: Choice  # no group is denser than this


class Problem(NamedTuple):
    reduced: Reduced
    network: Network
    flow: Pseudoflow
    k: int
    idle: int  # accounts of the query that have no route, and can only pad a group

    def new_curve(self, part: Component) -> Curve:
        """All that is known of a component before any flow has been solved."""
        terminals = slice(part.first, part.last)
        return Curve(self.flow.limits[terminals], self.flow.is_source[terminals])

    def densest_of(self, curves: list[Curve]) -> Found:
        """Merge the curves, of which there is one for each component."""
        best = choose([curve.flows for curve in curves], self.k, self.idle)
        ceiling = choose([curve.ceilings for curve in curves], self.k, self.idle)
        # If the search was stopped before it saw any flow, the ceilings are the only guide.
        shares = best.shares if best.flow else ceiling.shares
        return Found(np.concatenate(list(map(Curve.group, curves, shares))), best, ceiling)


class Search(NamedTuple):
    """One row of the table of methods."""

    run: Callable[[Problem], Found]
    decomposes: bool  # whether it takes the network split into components, as in Section 5.1
