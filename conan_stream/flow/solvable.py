"""A reduced network with all that it takes to solve the flows of groups."""

from typing import NamedTuple

import numpy as np

from conan_stream.flow.pseudoflow import Pseudoflow
from conan_stream.flow.settle import STOPPED, evaluate, flow_without
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.network.compress import Network, compress
from conan_stream.network.reduce import Reduced
from conan_stream.network.trim import trimmed_amounts


class Solvable(NamedTuple):
    """`members` is a mask over the sources and sinks, which are the network's first accounts."""

    reduced: Reduced
    network: Network
    flow: Pseudoflow

    @classmethod
    def of(
        cls, reduced: Reduced, counts: tuple[int, int], split: bool, meter: Int64s
    ) -> "Solvable | None":
        """None if there is no payment."""
        if len(reduced.slots) == 0:
            return None
        network = compress(reduced, *counts, split)
        return cls(
            reduced, network, Pseudoflow.of(network, trimmed_amounts(reduced, *counts), meter)
        )

    def evaluate(self, members: Bools) -> int:
        """Or STOPPED."""
        group, total = members[self.network.terminals.accounts], 0
        for part in self.network.components:
            if group[part.first : part.last].any():
                value = evaluate(self.flow, part, group[part.first : part.last])
                if value == STOPPED:
                    return STOPPED
                total += value
        return total

    def marginals(self, members: Bools) -> Int64s:
        """The flow lost without each member, or STOPPED."""
        accounts, marginals = self.network.terminals.accounts, np.zeros(len(members), np.int64)
        group = members[accounts]
        for part in self.network.components:
            inside = group[part.first : part.last]
            if inside.any():
                whole = evaluate(self.flow, part, inside)
                for terminal in (inside.nonzero()[0] + part.first).tolist():
                    without = flow_without(self.flow, part, terminal, group[:0])
                    is_solved = STOPPED not in (whole, without)
                    marginals[accounts[terminal]] = whole - without if is_solved else STOPPED
        return marginals


def flow_of_group(reduced: Reduced, counts: tuple[int, int], members: Bools, meter: Int64s) -> int:
    """Or STOPPED."""
    solvable = Solvable.of(reduced, counts, False, meter)
    return 0 if solvable is None else solvable.evaluate(members)
