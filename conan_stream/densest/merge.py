"""The densest flow merge (Section 5.3, Algorithm 1).

It finds the best way to share each size among the components, and then the densest size.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from conan_stream.jit.arrays import Int64s
from conan_stream.jit.kernels import kernel


class Choice(NamedTuple):
    flow: int
    size: int  # at least k: idle accounts make up what `shares` lack
    shares: list[int]  # how many terminals each component gives
    merged: Int64s  # the best flow for each number of terminals

    def least_to_beat(self, size: int) -> int:
        """The least flow with which a group of this size is denser, or as dense and smaller."""
        equal, rest = divmod(self.flow * size, self.size)
        return equal if rest == 0 and size < self.size else equal + 1


def choose(curves: list[Int64s], k: int, idle: int) -> Choice:
    """Of equally dense groups the smaller wins, and then the one with more idle accounts."""
    lengths = np.fromiter(map(len, curves), np.int64, len(curves))
    merged, shares = _merge(np.concatenate(curves), lengths)
    taken = _densest(merged, k, max(0, k - idle))
    return Choice(int(merged[taken]), max(k, taken), _split(shares, taken).tolist(), merged)


@kernel
def _merge(flat: Int64s, lengths: Int64s) -> tuple[Int64s, NDArray[np.int16]]:
    total = len(flat) - len(lengths)
    merged, shares = np.full(total + 1, -1), np.empty((len(lengths), total + 1), np.int16)
    merged[0] = covered = start = 0
    for part, length in enumerate(lengths):
        for size in range(covered + length - 1, -1, -1):
            best = -1
            for share in range(max(0, size - covered), min(size, length - 1) + 1):
                if merged[size - share] + flat[start + share] > best:
                    best, shares[part, size] = merged[size - share] + flat[start + share], share
            merged[size] = best
        covered += length - 1
        start += length
    return merged, shares


@kernel
def _densest(merged: Int64s, k: int, fewest: int) -> int:
    best = fewest
    for taken in range(fewest + 1, len(merged)):
        size, best_size = max(k, taken), max(k, best)
        # Whole parts first, then remainders: the products of flow and size could overflow.
        whole, rest = divmod(merged[taken], size)
        best_whole, best_rest = divmod(merged[best], best_size)
        if whole > best_whole or (whole == best_whole and rest * best_size > best_rest * size):
            best = taken
    return best


@kernel
def _split(shares: NDArray[np.int16], taken: int) -> Int64s:
    split = np.empty(len(shares), np.int64)
    for part in range(len(shares) - 1, -1, -1):
        split[part] = shares[part, taken]
        taken -= split[part]
    return split
