"""What a search is given."""

from typing import NamedTuple

from conan_stream.densest.maxflow.pseudoflow import Pseudoflow
from conan_stream.densest.network.compress import Network
from conan_stream.densest.network.reduce import Reduced


class Problem(NamedTuple):
    reduced: Reduced
    network: Network
    flow: Pseudoflow
    k: int
    idle: int  # accounts of the query that have no route, and can only pad a group
