"""`auto`, the default method: PEEL-DC*, and then a proof that no group is denser.

The paper has no such method. Peeling leaves a good group and some minimum cuts, from which `proof/`
either finds a denser group or shows that there is none.
"""

from conan_stream.densest.maxflow.pseudoflow import UNLIMITED, WORK, WORK_LIMIT
from conan_stream.densest.peel_dc import peel_into
from conan_stream.densest.problem import Found, Problem
from conan_stream.densest.proof.proof import Proof
from conan_stream.densest.proof.refine_large import LARGE
from conan_stream.jit.arrays import Bools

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


def auto(problem: Problem, effort: float = 1.0, start: Bools | None = None) -> Found:
    """The group `start`, a mask over the query's accounts, is evaluated first.

    The smallest component is peeled first. Peeling gets to the small groups last, so a large
    component that it could not finish is left to the proof.
    """
    flow, parts = problem.flow, problem.network.components
    curves = list(map(problem.new_curve, parts))
    proof = Proof(problem, curves)
    if start is not None:
        proof.begin_with(start[problem.network.terminals.accounts])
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
        part, work_left = parts[number], meter[WORK_LIMIT] - meter[WORK]
        if part.last - part.first <= LARGE or estimates[number] <= work_left:
            peel_into(curves[number], flow, part, prune=True)
    meter[WORK_LIMIT] = max(budget, meter[WORK] + budget // _LEAST_SHARE_FOR_PROOF)
    proof.advance()
    meter[WORK_LIMIT] = UNLIMITED
    return problem.densest_of(curves)


def _peeling_work(terminals: int, arcs: int) -> int:
    """An estimate. Each step may try every terminal that is left, and a trial searches a small
    part of the arcs, and passes over the terminals, which are cheaper."""
    return terminals**2 * (arcs // 32 + terminals // 8)
