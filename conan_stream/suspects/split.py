"""Which suspects are sources and which are sinks."""

import numpy as np

from conan_stream.jit.arrays import Bools, Int32s
from conan_stream.network.reduce import Reduced
from conan_stream.network.routes import NOBODY, SEVERAL, destinations, origins


def split_suspects(reduced: Reduced, count: int) -> tuple[Bools, Int32s]:
    """The suspects are the first accounts of a network reduced from all of them to all of them.

    A suspect is a source if it paid more than it received, on routes from one suspect to another.
    Returns which are sources, and the slots on routes from those to the rest.
    """
    suspects = np.arange(count)
    origin, destination = origins(reduced, suspects), destinations(reduced, suspects)
    counted = (origin != destination) | (origin == SEVERAL)  # not only round trips
    balances = np.zeros(len(reduced.accounts), np.int64)
    np.add.at(balances, reduced.payers[counted], reduced.amounts[counted])
    np.subtract.at(balances, reduced.payees[counted], reduced.amounts[counted])
    is_source = balances[:count] > 0
    from_source = origins(reduced, suspects[is_source]) != NOBODY
    to_sink = destinations(reduced, suspects[~is_source]) != NOBODY
    return is_source, reduced.slots[from_source & to_sink]
