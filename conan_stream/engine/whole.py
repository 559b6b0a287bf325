"""Searching the whole reduced network."""

from fractions import Fraction
from functools import partial

from conan_stream.engine.choice import Chosen, members_of
from conan_stream.engine.deadline import stop_at
from conan_stream.engine.view import View
from conan_stream.flow.pseudoflow import STOP
from conan_stream.flow.solvable import Solvable
from conan_stream.jit.arrays import Int64s
from conan_stream.messages.query import Query
from conan_stream.search.methods import search, splits_components, take_everyone
from conan_stream.search.problem import Problem


def choose_from_whole(
    view: View,
    query: Query,
    effort: float,
    deadline: float,
    meter: Int64s,
) -> Chosen | None:
    """None if there is no route."""
    solvable = Solvable.of(view.reduced, view.counts, splits_components(query.method), meter)
    if solvable is None:
        return None
    names, k = view.names, view.k_of(query)
    problem = Problem(*solvable, k, len(names) - len(solvable.flow.limits))
    with stop_at(deadline, meter):
        is_whole_trail = query.is_trace and k == len(names)
        found = take_everyone(problem) if is_whole_trail else search(problem, query.method, effort)
        timed_out = bool(meter[STOP])
    members, bound = members_of(found, solvable, names, k), Fraction(*found.ceiling[:2])
    marginals_of = partial(solvable.marginals, members)
    return Chosen(
        solvable,
        members,
        bound,
        marginals_of,
        found.best.merged.tolist(),
        timed_out,
    )
