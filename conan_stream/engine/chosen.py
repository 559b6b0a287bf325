"""What a search is given, and what it hands on."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from conan_stream.densest.maxflow.solvable import Solvable
from conan_stream.densest.methods import Found
from conan_stream.engine.asked import Sides
from conan_stream.engine.deadline import Deadline
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.model.doubt import Doubt
from conan_stream.model.query_kinds import Method
from conan_stream.model.time import LATEST


class Task(NamedTuple):
    sides: Sides
    k: int
    method: Method
    effort: float
    deadline: Deadline
    meter: Int64s
    has_no_choice: bool  # the group is everyone, and the curve is not worth a search


class Rival(NamedTuple):
    """Another group's exact flow, or None if a member has no route or time ran out."""

    flow: int | None
    oldest: int = LATEST  # of the further payments that it rests on


class Chosen(NamedTuple):
    """The group, and the network that shows its flow. Groups are masks over the task's sides."""

    solvable: Solvable | None  # None if no flow was found
    members: Bools  # with the padding
    bound: Fraction
    marginals: Callable[[], Int64s]  # solved last, with the time that is left
    flow_of: Callable[[Bools], Rival]
    curve: list[int]  # from size 0
    doubts: list[Doubt]
    is_whole: bool  # `solvable` holds every route of the query
    oldest: int | None = None  # where the answer rests on fewer payments than the plan feared


def members_of(found: Found, solvable: Solvable, task: Task) -> Bools:
    """Accounts with no route make up the size, in the order of their names."""
    names, roles = task.sides.names, 1 + task.sides.are_twofold
    members, routed = np.zeros((2, len(names)), np.bool_)
    accounts = solvable.network.terminals.accounts
    members[accounts], routed[accounts] = found.group, True
    members, routed = members.reshape(roles, -1).max(axis=0), routed.reshape(roles, -1).max(axis=0)
    if (missing := task.k - int(members.sum())) > 0:
        others = sorted((~members).nonzero()[0].tolist(), key=lambda n: (routed[n], names[n]))
        members[others[:missing]] = True
    return np.tile(members, roles)
