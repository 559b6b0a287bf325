"""A reduced network with all that it takes to solve the flows of groups."""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.maxflow.pseudoflow import Pseudoflow
from conan_stream.densest.maxflow.settle import STOPPED, evaluate, flow_without
from conan_stream.densest.network.compress import Network, compress
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.trim import trimmed_amounts
from conan_stream.errors import CapacityError
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Bools, Int64s

_SECONDS_TO_BUILD = 5e-7  # for each payment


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
        time_budget.check(len(reduced.slots) * _SECONDS_TO_BUILD)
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

    def solve(self, members: Bools, last: Int64s) -> int:
        """The accounts that come `last` get only what the others cannot take."""
        if len(last):
            first = members.copy()
            first[last] = False
            self.evaluate(first)
        value = self.evaluate(members)
        if value == STOPPED:
            raise CapacityError("deadline", "not even one maximum flow was solved in time")
        return value

    def amounts(self, count: int) -> Int64s:
        """What each member sends or takes, in the flow as it stands."""
        amounts, flow = np.zeros(count, np.int64), self.flow
        amounts[self.network.terminals.accounts] = flow.limits - np.abs(flow.excesses[flow.nodes])
        return amounts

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
