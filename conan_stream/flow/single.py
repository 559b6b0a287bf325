"""The maximum flow of one group, where no search is needed."""

import numpy as np

from conan_stream.flow.pseudoflow import Pseudoflow
from conan_stream.flow.settle import evaluate
from conan_stream.jit.arrays import Int64s
from conan_stream.network.compress import compress
from conan_stream.network.reduce import Reduced
from conan_stream.network.trim import trimmed_amounts


def flow_of_group(
    reduced: Reduced, source_count: int, sink_count: int, members: Int64s, meter: Int64s
) -> int:
    """Or STOPPED."""
    if len(reduced.slots) == 0:
        return 0
    network = compress(reduced, source_count, sink_count, split=False)
    flow = Pseudoflow.of(network, trimmed_amounts(reduced, source_count, sink_count), meter)
    is_member = np.zeros(source_count + sink_count, np.bool_)
    is_member[members] = True
    return evaluate(flow, network.components[0], is_member[network.terminals.accounts])
