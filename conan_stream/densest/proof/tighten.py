"""Lowering a terminal's limit to what it moves with the whole other side to itself."""

from conan_stream.densest.maxflow.pseudoflow import WORK, WORK_LIMIT, Pseudoflow
from conan_stream.densest.maxflow.settle import STOPPED, evaluate
from conan_stream.densest.network.compress import Component
from conan_stream.jit.arrays import Int64s


def tighten(flow: Pseudoflow, part: Component, members: Int64s, work_for_each: int) -> None:
    """A terminal that takes more work keeps its limit. Those are the hubs, which gain least."""
    meter, work_limit = flow.meter, flow.meter[WORK_LIMIT]
    is_source = flow.is_source[part.first : part.last]
    for member in sorted(members.tolist(), key=is_source.__getitem__):
        group = is_source != is_source[member]
        group[member] = True
        meter[WORK_LIMIT] = min(work_limit, meter[WORK] + work_for_each)
        most = evaluate(flow, part, group)
        if most != STOPPED:
            terminal = part.first + member
            unusable = flow.limits[terminal] - most
            flow.limits[terminal] = most
            flow.excesses[flow.nodes[terminal]] -= unusable if is_source[member] else -unusable
    meter[WORK_LIMIT] = work_limit
