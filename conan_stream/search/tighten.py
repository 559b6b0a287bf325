"""Lowering a terminal's limit to what it moves with the whole other side to itself."""

from conan_stream.arrays import Int64s
from conan_stream.flow.pseudoflow import WORK, WORK_LIMIT, Pseudoflow, must_stop, switch
from conan_stream.flow.settle import STOPPED, settle
from conan_stream.kernels import kernel
from conan_stream.network.compress import Component


@kernel
def tighten(flow: Pseudoflow, part: Component, members: Int64s, work_for_each: int) -> None:
    """A terminal that takes more work keeps its limit. Those are the hubs, which gain least."""
    meter, work_limit = flow.meter, flow.meter[WORK_LIMIT]
    for side in (True, False):
        for member in members:
            terminal = part.first + member
            if flow.is_source[terminal] == side and not must_stop(meter):
                for other in range(part.first, part.last):
                    switch(flow, other, other == terminal or flow.is_source[other] != side)
                meter[WORK_LIMIT] = min(work_limit, meter[WORK] + work_for_each)
                most = settle(flow, part, True)
                meter[WORK_LIMIT] = work_limit
                if most != STOPPED:
                    switch(flow, terminal, False)
                    flow.limits[terminal] = most
