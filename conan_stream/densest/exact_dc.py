"""DC, the paper's exact method (Section 5): try every subset of each component, and merge.

We visit the subsets in the order of a Gray code, so that each maximum flow is the one before it
with one terminal switched.
"""

import numpy as np

from conan_stream.densest.maxflow.pseudoflow import Pseudoflow, must_stop, switch
from conan_stream.densest.maxflow.settle import STOPPED, settle
from conan_stream.densest.network.compress import Component
from conan_stream.densest.problem import Found, Problem
from conan_stream.errors import QueryError
from conan_stream.jit.arrays import Int64s
from conan_stream.jit.kernels import kernel

MAX_ENUMERATED = 20  # a million maximum flows, about as many as a default deadline has time for


def exact_dc(problem: Problem) -> Found:
    components = problem.network.components
    largest = max(part.last - part.first for part in components)
    if largest > MAX_ENUMERATED:
        raise QueryError(
            "component_too_large",
            f"`dc` would try all 2^{largest} subsets of {largest} connected sources and sinks, "
            f"and it takes at most {MAX_ENUMERATED}; use the method `auto`",
        )
    curves = list(map(problem.new_curve, components))
    for part, curve in zip(components, curves, strict=True):
        flows, groups, finished = _enumerate_groups(problem.flow, part)
        bits = 1 << np.arange(part.last - part.first)
        for value, group in zip(flows.tolist(), groups.tolist(), strict=True):
            curve.offer_group(bits & group != 0, value)
        if finished:
            curve.cap(flows)
    return problem.densest_of(curves)


@kernel
def _enumerate_groups(flow: Pseudoflow, part: Component) -> tuple[Int64s, Int64s, bool]:
    """For each size, the best flow and its group as bits; and whether all were tried."""
    count = part.last - part.first
    flows, groups = np.full(count + 1, STOPPED), np.zeros(count + 1, np.int64)
    for step in range(1 << count):
        group, size = step ^ (step >> 1), 0  # a Gray code, so the smallest terminal flips most
        for member in range(count):
            switch(flow, part.first + member, group >> member & 1 == 1)
            size += group >> member & 1
        value = settle(flow, part, True)
        if value == STOPPED or must_stop(flow.meter):
            return flows, groups, False
        if value > flows[size]:
            flows[size], groups[size] = value, group
    return flows, groups, True
