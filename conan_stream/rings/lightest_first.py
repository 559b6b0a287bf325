"""The scan's greedy ranking: take the lightest account out of a graph, again and again."""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel


class Edges(NamedTuple):
    payers: Int32s
    payees: Int32s
    weights: Int64s

    def take(self, rows: Bools) -> "Edges":
        return Edges(self.payers[rows], self.payees[rows], self.weights[rows])


class _Heap(NamedTuple):
    """The accounts that are left, least weight first, and of those the lowest number."""

    accounts: Int64s
    places: Int64s  # -1 once removed
    weights: Int64s


@kernel
def remove_lightest_first(edges: Edges, count: int) -> tuple[Int64s, Int64s]:
    """The accounts, last removed first; and the weight inside each prefix of them."""
    heap = _Heap(np.arange(count), np.arange(count), np.zeros(count, np.int64))
    firsts, inside = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    for row, weight in enumerate(edges.weights):
        for account in (edges.payers[row], edges.payees[row]):
            heap.weights[account] += weight
            firsts[account] += 1
        inside[count] += weight
    for account in range(count):
        firsts[account + 1] += firsts[account]
    rows = np.empty(firsts[count], np.int32)
    for row in range(len(edges.weights)):
        for account in (edges.payers[row], edges.payees[row]):
            firsts[account] -= 1
            rows[firsts[account]] = row
    for account in range(count):
        _sift_up(heap, account)
    for size in range(count - 1, -1, -1):
        removed = _pop(heap, size)
        inside[size] = inside[size + 1] - heap.weights[removed]
        for row in rows[firsts[removed] : firsts[removed + 1]]:
            other = edges.payers[row] + edges.payees[row] - removed
            if heap.places[other] != -1:
                heap.weights[other] -= edges.weights[row]
                _sift_up(heap, other)
    return heap.accounts, inside


@inner_kernel
def _is_before(heap: _Heap, one: int, other: int) -> bool:
    return bool((heap.weights[one], one) < (heap.weights[other], other))


@inner_kernel
def _put(heap: _Heap, account: int, place: int) -> None:
    heap.accounts[place], heap.places[account] = account, place


@inner_kernel
def _sift_up(heap: _Heap, account: int) -> None:
    place = heap.places[account]
    while place > 0 and _is_before(heap, account, heap.accounts[(place - 1) // 2]):
        _put(heap, heap.accounts[(place - 1) // 2], place)
        place = (place - 1) // 2
    _put(heap, account, place)


@inner_kernel
def _pop(heap: _Heap, size: int) -> int:
    """The heap shrinks to `size`, and what was taken is kept just past its end."""
    taken, moved, place = heap.accounts[0], heap.accounts[size], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and _is_before(
            heap, heap.accounts[child + 1], heap.accounts[child]
        )
        if not _is_before(heap, heap.accounts[child], moved):
            break
        _put(heap, heap.accounts[child], place)
        place = child
    _put(heap, moved, place)
    heap.accounts[size], heap.places[taken] = taken, -1
    return taken  # type: ignore[no-any-return]
