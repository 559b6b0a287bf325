"""What a search hands on: the group that it chose, and the network that shows its flow."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from conan_stream.flow.solvable import Solvable
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.messages.alert import Notice
from conan_stream.search.methods import Found


@dataclass
class Chosen:
    solvable: Solvable | None  # None if no flow was found
    members: Bools  # over the query's accounts, with the padding
    bound: Fraction
    marginals_of: Callable[[], Int64s]
    curve: list[int] = field(default_factory=list)  # from size 0
    timed_out: bool = False
    warnings: list[Notice] = field(default_factory=list)


def members_of(found: Found, solvable: Solvable, names: list[str], k: int) -> Bools:
    """Accounts with no route make up the size, in the order of their names."""
    members, routed = np.zeros((2, len(names)), np.bool_)
    accounts = solvable.network.terminals.accounts
    members[accounts], routed[accounts] = found.group, True
    if (missing := k - int(found.group.sum())) > 0:
        members[sorted((~routed).nonzero()[0].tolist(), key=names.__getitem__)[:missing]] = True
    return members
