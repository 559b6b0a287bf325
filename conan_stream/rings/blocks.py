"""The densest blocks of the payment graph, found greedily.

Direction and time play no part here. A block's density is the weight of the payments inside it
for each of its accounts, and the measures are the three of Spade, which the paper's pipeline uses.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from conan_stream.densest.network.components import IDLE, components_of
from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.rings.scan_settings import Measure, ScanSettings

_FRAUDAR_OFFSET = 5  # as in Hooi et al., "FRAUDAR: Bounding Graph Fraud in the Face of Camouflage"
_FRAUDAR_SCALE = 2**20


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


def dense_blocks(payments: Edges, count: int, settings: ScanSettings) -> list[Int64s]:
    """The weights of `payments` are their amounts. The blocks share no account."""
    weights = _weights(settings.measure, payments.payees, payments.weights)
    return list(_blocks(payments._replace(weights=weights), count, settings))


def _weights(measure: Measure, payees: Int32s, amounts: Int64s) -> Int64s:
    if measure == "dg":
        return np.ones_like(amounts)
    if measure == "dw":  # coarser, in the rare case that the sum would not fit
        spare_bits = 62 - int(amounts.max(initial=0)).bit_length() - len(amounts).bit_length()
        return amounts >> max(0, -spare_bits)
    popularity = np.log(np.bincount(payees)[payees] + _FRAUDAR_OFFSET)
    weights: Int64s = (_FRAUDAR_SCALE / popularity).astype(np.int64)
    return weights


def _blocks(edges: Edges, count: int, settings: ScanSettings) -> Iterator[Int64s]:
    found = 0
    for _ in range(2 * settings.blocks):  # a round may find only parts that are too small
        if found == settings.blocks or len(edges.weights) == 0:
            return
        last_first, inside = remove_lightest_first(edges, count)
        densities = (
            inside[1:][: settings.max_accounts] / np.arange(1, count + 1)[: settings.max_accounts]
        )
        densities[: settings.min_accounts - 1] = 0
        in_block = np.zeros(count, np.bool_)
        in_block[last_first[: densities.argmax() + 1]] = True
        paid, received = in_block[edges.payers], in_block[edges.payees]
        for part in _parts(edges.take(paid & received), count):
            if len(part) >= settings.min_accounts and found < settings.blocks:
                found += 1
                yield part
        edges = edges.take(~(paid | received))


def _parts(edges: Edges, count: int) -> list[Int64s]:
    """The connected parts, densest first."""
    labels = components_of(edges.payers, edges.payees, count)
    members = (labels != IDLE).nonzero()[0]
    densities = np.bincount(labels[edges.payers], edges.weights) / np.bincount(labels[members])
    return [members[labels[members] == label] for label in (-densities).argsort(kind="stable")]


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
