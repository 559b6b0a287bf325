"""Peeling: drop the terminal whose loss costs the least flow, again and again."""

import numpy as np

from conan_stream.arrays import Int64s
from conan_stream.flow.pseudoflow import WORK, Pseudoflow, is_across, switch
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
    limits = flow.limits[part.first : part.last]
    bounds, exact = np.zeros(count, np.int64), np.zeros(count, np.bool_)
    for terminal in range(part.first, part.last):
        switch(flow, terminal, True)
    for peeled in range(count):
        size = count - peeled
        if peeled == 0 or flows[size] > 0:
            flows[size] = settle(flow, part, True)
        if flows[size] <= 0:
            return order[:peeled], flows
        supply = demand = 0
        for member in range(count):
            supply += limits[member] * (is_on[member] and is_source[member])
            demand += limits[member] * (is_on[member] and not is_source[member])
        for member in range(count):
            # Behind a minimum cut, nobody can stand in for a terminal.
            exact[member] = prune and is_across(flow, part.first + member)
            if exact[member]:
                bounds[member] = limits[member]
            elif prune:  # the others on its side can make up for no more than they have spare
                spare = (supply if is_source[member] else demand) - flows[size]
                bounds[member] = max(bounds[member], limits[member] - spare)
            else:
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
                return order[:peeled], flows
            bounds[least], exact[least] = flows[size] - without, True
        order[peeled], flows[size - 1] = least, flows[size] - bounds[least]
        switch(flow, part.first + least, False)
        for member in range(count):
            if is_source[member] != is_source[least]:
                bounds[member] = max(0, bounds[member] - bounds[least])
    return order, flows
