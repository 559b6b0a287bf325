"""Which suspects are sources and which are sinks."""

import numpy as np

from conan_stream.jit.arrays import Bools, Int32s
from conan_stream.network.reduce import Reduced
from conan_stream.network.routes import SEVERAL, destinations, on_routes, origins
from conan_stream.network.trim import totals_by


def split_suspects(reduced: Reduced, count: int) -> tuple[Bools, Int32s]:
    """The suspects are the first accounts of a network reduced from all of them to all of them.

    A suspect is a source if it paid more than it received, on routes from one suspect to another.
    Returns which are sources, and the slots on routes from those to the rest.
    """
    suspects = np.arange(count)
    origin, destination = origins(reduced, suspects), destinations(reduced, suspects)
    counted = (origin != destination) | (origin == SEVERAL)  # not only round trips
    paid, received = (
        totals_by(side[counted], reduced.amounts[counted], len(reduced.accounts))[:count]
        for side in (reduced.payers, reduced.payees)
    )
    is_source = paid > received
    return is_source, reduced.slots[on_routes(reduced, suspects[is_source], suspects[~is_source])]
