"""The paper's exact method: every subset of a component, one switch at a time."""

import numpy as np

from conan_stream.densest.maxflow.pseudoflow import Pseudoflow, must_stop, switch
from conan_stream.densest.maxflow.settle import STOPPED, settle
from conan_stream.densest.network.compress import Component
from conan_stream.jit.arrays import Int64s
from conan_stream.jit.kernels import kernel

MAX_ENUMERATED = 20  # a million maximum flows, about as many as a default deadline has time for


@kernel
def enumerate_groups(flow: Pseudoflow, part: Component) -> tuple[Int64s, Int64s, bool]:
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
