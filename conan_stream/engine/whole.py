"""Searching the whole reduced network."""

from fractions import Fraction
from functools import partial

import numpy as np

from conan_stream.densest.maxflow.pseudoflow import STOP, new_meter
from conan_stream.densest.maxflow.solvable import Solvable, flow_of_group
from conan_stream.densest.methods import search, splits_components, take_everyone
from conan_stream.densest.network.components import IDLE
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.routes import ring_labels
from conan_stream.densest.problem import Problem
from conan_stream.engine.chosen import Chosen, Rival, Task, members_of
from conan_stream.engine.deadline import stop_at
from conan_stream.jit.arrays import Bools


def search_whole(task: Task, network: Reduced) -> Chosen:
    sides, k, method, effort, deadline, meter, has_no_choice = task
    solvable = Solvable.of(network, sides.counts, splits_components(method), meter)
    flow_of, count = partial(_flow_of, network, sides.counts), len(sides.numbers)
    if solvable is None:
        zeros = np.zeros(count, np.int64)
        return Chosen(None, zeros != 0, Fraction(0), zeros.copy, flow_of, [], [], is_whole=True)
    roles = count // sides.account_count
    problem = Problem(*solvable, count if has_no_choice else k, count - len(solvable.flow.limits))
    with stop_at(deadline.for_search, meter):
        found = take_everyone(problem) if has_no_choice else search(problem, method, effort)
        doubts = [deadline.doubt] if meter[STOP] else []
    members, bound = members_of(found, solvable, task), Fraction(*found.ceiling[:2])
    # A group has at most that many roles for each account, and the curve counts roles.
    bound, curve = bound * roles, found.best.merged.tolist() if roles == 1 else []
    marginals = partial(solvable.marginals, members)
    return Chosen(solvable, members, bound, marginals, flow_of, curve, doubts, is_whole=True)


def _flow_of(network: Reduced, counts: tuple[int, int], members: Bools) -> Rival:
    if IDLE in ring_labels(network, members, counts[0])[members]:
        return Rival(None)
    return Rival(flow_of_group(network, counts, members, new_meter()))
