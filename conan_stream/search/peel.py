"""Peeling: drop the terminal whose loss costs the least flow, again and again."""

import numpy as np

from conan_stream.arrays import Int64s
from conan_stream.flow.cuts import is_across
from conan_stream.flow.pseudoflow import WORK, Pseudoflow, switch
from conan_stream.flow.settle import STOPPED, flow_without, settle
from conan_stream.kernels import kernel
from conan_stream.network.compress import Component


@kernel
def peel(flow: Pseudoflow, part: Component, prune: bool) -> tuple[Int64s, Int64s]:
    """Returns the order of peeling, and the flow for each size, or STOPPED where not reached.

    With `prune`, a terminal is tried only while a lower bound on its peeling flow is the least.
    Either way a tie goes to the first terminal, which has the least volume.
    """
    count = part.last - part.first
    order, flows = np.empty(count, np.int64), np.full(count + 1, STOPPED)
    is_on, is_source = flow.is_on[part.first : part.last], flow.is_source[part.first : part.last]
    bounds, exact = np.zeros(count, np.int64), np.zeros(count, np.bool_)
    for terminal in range(part.first, part.last):
        switch(flow, terminal, True)
    for size in range(count, 0, -1):
        flows[size] = settle(flow, part, True)
        if flows[size] == STOPPED:
            return order[: count - size], flows
        for member in range(count):
            # Behind a minimum cut, nobody can stand in for a terminal.
            exact[member] = prune and is_across(flow, part.first + member)
            if exact[member]:
                bounds[member] = flow.limits[part.first + member]
            elif not prune:
                bounds[member] = -1
        while True:
            least = -1
            for member in range(count):
                if is_on[member] and (least == -1 or bounds[member] < bounds[least]):
                    least = member
            flow.meter[WORK] += count // 4
            if exact[least]:
                break
            without = flow_without(flow, part, part.first + least)
            if without == STOPPED:
                return order[: count - size], flows
            bounds[least], exact[least] = flows[size] - without, True
        order[count - size] = least
        switch(flow, part.first + least, False)
        for member in range(count):
            if is_source[member] != is_source[least]:
                bounds[member] = max(0, bounds[member] - bounds[least])
    flows[0] = 0
    return order, flows
