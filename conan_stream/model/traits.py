"""What the intake knows of a window's payments, and only a query can tell to matter."""

from typing import NamedTuple

from conan_stream.model.coarse import Coarse


class Traits(NamedTuple):
    coarse: Coarse = Coarse()
    mixes_encodings: bool = False  # of one chain's addresses
    holders: frozenset[str] | None = frozenset()  # whose statements were read; None for too many
