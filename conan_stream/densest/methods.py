"""The paper's five methods and `auto`, as compositions of the same few parts."""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.curve import Curve
from conan_stream.densest.exact_dc import MAX_ENUMERATED, enumerate_groups
from conan_stream.densest.maxflow.pseudoflow import UNLIMITED, WORK, WORK_LIMIT, Pseudoflow
from conan_stream.densest.maxflow.settle import STOPPED, evaluate
from conan_stream.densest.merge import Choice, choose
from conan_stream.densest.network.compress import Component
from conan_stream.densest.peel_dc import peel
from conan_stream.densest.problem import Problem
from conan_stream.densest.proof.proof import Proof
from conan_stream.densest.proof.refine_large import LARGE
from conan_stream.errors import QueryError
from conan_stream.jit.arrays import Bools
from conan_stream.model.query_kinds import Method

# In arcs looked at. It takes well under the default deadline, so that work ends a long search and
# not the clock, and the answer is the same on every machine.
_WORK_BUDGET = 15 * 10**8
# An arc costs more once the graph outgrows the processor's cache: about once more for each million
# arcs, until nearly every access misses.
_ARCS_IN_CACHE, _MOST_SLOWDOWN = 10**6, 3
_ALWAYS_PEELED = 512  # terminals
_IN_TIME = 3  # budgets, which leaves a default deadline just enough for the rest
_LIKELY_IN_TIME = 2  # by the estimate, which can be low by nearly half
_LEAST_SHARE_FOR_PROOF = 8  # an eighth of the budget is enough for the sweep, and so for a bound


class Found(NamedTuple):
    group: Bools  # for each terminal
    best: Choice
    ceiling: Choice  # no group is denser than this


def splits_components(method: Method) -> bool:
    return method not in ("peel", "peel*")


def search(problem: Problem, method: Method, effort: float, start: Bools | None = None) -> Found:
    """`auto` first evaluates the group `start`, a mask over the query's accounts."""
    flow, parts, k, idle = problem.flow, problem.network.components, problem.k, problem.idle
    spans = [slice(part.first, part.last) for part in parts]
    curves = [Curve(flow.limits[span], flow.is_source[span]) for span in spans]
    if method == "auto":
        proof = Proof(problem, curves)
        if start is not None:
            proof.begin_with(start[problem.network.terminals.accounts])
        _peel_and_prove(flow, parts, curves, proof, effort)
    elif method == "dc":
        _check_enumerable(parts)
        for part, curve in zip(parts, curves, strict=True):
            _enumerate(flow, part, curve)
    else:
        for part, curve in zip(parts, curves, strict=True):
            _peel(flow, part, curve, prune=method.endswith("*"))
    return _choose_from(curves, k, idle)


def take_everyone(problem: Problem) -> Found:
    """Where `k` leaves no choice."""
    flow, curves = problem.flow, []
    for part in problem.network.components:
        span = slice(part.first, part.last)
        curves.append(curve := Curve(flow.limits[span], flow.is_source[span]))
        everyone = np.ones(part.last - part.first, np.bool_)
        value = evaluate(flow, part, everyone)
        if value != STOPPED:
            curve.cap(value)
            curve.offer_carried(flow, part, everyone, value)
    return _choose_from(curves, problem.k, problem.idle)


def _choose_from(curves: list[Curve], k: int, idle: int) -> Found:
    best = choose([curve.flows for curve in curves], k, idle)
    ceiling = choose([curve.ceilings for curve in curves], k, idle)
    # Stopped before any flow was seen, the ceilings are the only guide.
    shares = best.shares if best.flow else ceiling.shares
    group = np.concatenate(list(map(Curve.group, curves, shares)))
    return Found(group, best, ceiling)


def _peel_and_prove(
    flow: Pseudoflow, parts: list[Component], curves: list[Curve], proof: Proof, effort: float
) -> None:
    """Peeling comes first, smallest component first. It gets to the small sizes last, so a large
    component that it could not finish is left to the proof."""
    slowdown = min(_MOST_SLOWDOWN, 1 + len(flow.graph.links) / _ARCS_IN_CACHE)
    budget, meter = int(_WORK_BUDGET * effort / slowdown), flow.meter
    first_arcs = flow.graph.first_arcs
    estimates = [
        _peeling_work(p.last - p.first, int(first_arcs[p.last_node] - first_arcs[p.first_node]))
        for p in parts
    ]
    # Up to this size `auto` is never to be worse than peeling, wherever that would end in time.
    peels_all = len(flow.limits) <= _ALWAYS_PEELED and sum(estimates) <= _LIKELY_IN_TIME * budget
    meter[WORK_LIMIT] = _IN_TIME * budget if peels_all else budget // 3
    for number in sorted(range(len(parts)), key=lambda number: len(curves[number].flows)):
        part, room = parts[number], meter[WORK_LIMIT] - meter[WORK]
        if part.last - part.first <= LARGE or estimates[number] <= room:
            _peel(flow, part, curves[number], prune=True)
    meter[WORK_LIMIT] = max(budget, meter[WORK] + budget // _LEAST_SHARE_FOR_PROOF)
    proof.advance()
    meter[WORK_LIMIT] = UNLIMITED


def _peeling_work(terminals: int, arcs: int) -> int:
    """An estimate. Each step may try every terminal that is left, and a trial searches a small
    part of the arcs, and passes over the terminals, which are cheaper."""
    return terminals**2 * (arcs // 32 + terminals // 8)


def _peel(flow: Pseudoflow, part: Component, curve: Curve, prune: bool) -> None:
    everyone = np.ones(part.last - part.first, np.bool_)
    order, flows = peel(flow, part, everyone, 0, prune)
    if flows[-1] != STOPPED:
        curve.cap(int(flows[-1]))
    curve.offer_peeling(everyone, order, flows)


def _check_enumerable(parts: list[Component]) -> None:
    largest = max(part.last - part.first for part in parts)
    if largest > MAX_ENUMERATED:
        raise QueryError(
            "component_too_large",
            f"`dc` would try all 2^{largest} subsets of {largest} connected sources and sinks, "
            f"and it takes at most {MAX_ENUMERATED}; use the method `auto`",
        )


def _enumerate(flow: Pseudoflow, part: Component, curve: Curve) -> None:
    flows, groups, finished = enumerate_groups(flow, part)
    bits = 1 << np.arange(part.last - part.first)
    for value, group in zip(flows.tolist(), groups.tolist(), strict=True):
        curve.offer_group(bits & group != 0, value)
    if finished:
        curve.cap(flows)
