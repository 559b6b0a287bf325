"""The table of methods: the paper's five, and `auto`."""

import numpy as np

from conan_stream.densest.auto import auto
from conan_stream.densest.exact_dc import exact_dc
from conan_stream.densest.maxflow.settle import STOPPED, evaluate
from conan_stream.densest.peel_dc import PEELING_METHODS
from conan_stream.densest.problem import Found as Found
from conan_stream.densest.problem import Problem, Search
from conan_stream.jit.arrays import Bools
from conan_stream.model.query_kinds import Method

METHODS: dict[Method, Search] = {
    "auto": Search(auto, decomposes=True),
    "dc": Search(exact_dc, decomposes=True),
    **PEELING_METHODS,
}


def splits_components(method: Method) -> bool:
    return METHODS[method].decomposes


def search(problem: Problem, method: Method, effort: float, start: Bools | None = None) -> Found:
    """Only `auto` has a use for `effort` and `start`."""
    return auto(problem, effort, start) if method == "auto" else METHODS[method].run(problem)


def take_everyone(problem: Problem) -> Found:
    """Every method's answer where `k` leaves no choice."""
    flow, parts = problem.flow, problem.network.components
    curves = list(map(problem.new_curve, parts))
    for part, curve in zip(parts, curves, strict=True):
        everyone = np.ones(part.last - part.first, np.bool_)
        value = evaluate(flow, part, everyone)
        if value != STOPPED:
            curve.cap(value)
            curve.offer_carried(flow, part, everyone, value)
    return problem.densest_of(curves)
