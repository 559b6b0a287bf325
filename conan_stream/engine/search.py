"""What a search is given and what it hands on, and the search of a whole reduced network."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from conan_stream.densest.maxflow.pseudoflow import STOP, new_meter
from conan_stream.densest.maxflow.solvable import Solvable, flow_of_group
from conan_stream.densest.methods import Found, search, splits_components, take_everyone
from conan_stream.densest.network.components import IDLE
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.routes import ring_labels
from conan_stream.densest.problem import Problem
from conan_stream.engine.asked import Sides
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.model.coverage import Doubt
from conan_stream.model.query_kinds import Method
from conan_stream.model.time import LATEST


class Task(NamedTuple):
    sides: Sides
    k: int
    method: Method
    effort: float
    meter: Int64s
    has_no_choice: bool  # the group is everyone, so nothing is searched, even for the curve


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
    oldest: int | None = None  # of the payments that the answer rests on, if not the plan's basis


def stop_at(moment: float, meter: Int64s) -> AbstractContextManager[None]:
    """The kernels that count their work on this meter stop at that moment of the time budget."""
    return time_budget.stop_flag(moment, meter[STOP : STOP + 1])


def deadline_doubt() -> Doubt:
    message = (
        f"the search was stopped at the deadline of {time_budget.current().seconds:g} s; this is "
        "the best group found by then"
    )
    return Doubt("deadline", message)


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


def search_whole(task: Task, network: Reduced) -> Chosen:
    sides, k, method, effort, meter, has_no_choice = task
    solvable = Solvable.of(network, sides.counts, splits_components(method), meter)
    flow_of, count = partial(_flow_of, network, sides.counts), len(sides.numbers)
    if solvable is None:
        zeros = np.zeros(count, np.int64)
        return Chosen(None, zeros != 0, Fraction(0), zeros.copy, flow_of, [], [], is_whole=True)
    roles = count // sides.account_count
    problem = Problem(*solvable, count if has_no_choice else k, count - len(solvable.flow.limits))
    with stop_at(time_budget.current().for_search, meter):
        found = take_everyone(problem) if has_no_choice else search(problem, method, effort)
        doubts = [deadline_doubt()] if meter[STOP] else []
    members, bound = members_of(found, solvable, task), Fraction(*found.ceiling[:2])
    # A group has at most that many roles for each account, and the curve counts roles.
    bound, curve = bound * roles, found.best.merged.tolist() if roles == 1 else []
    marginals = partial(solvable.marginals, members)
    return Chosen(solvable, members, bound, marginals, flow_of, curve, doubts, is_whole=True)


def _flow_of(network: Reduced, counts: tuple[int, int], members: Bools) -> Rival:
    if IDLE in ring_labels(network, members, counts[0])[members]:
        return Rival(None)
    return Rival(flow_of_group(network, counts, members, new_meter()))
