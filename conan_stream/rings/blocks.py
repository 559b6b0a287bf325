"""The densest blocks of the payment graph, found greedily.

Direction and time play no part here. A block's density is the weight of the payments inside it
for each of its accounts, and the measures are the three of Spade, which the paper's pipeline uses.
"""

from collections.abc import Iterator

import numpy as np

from conan_stream.densest.network.components import IDLE, components_of
from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.rings.lightest_first import Edges, remove_lightest_first
from conan_stream.rings.relays import Payments
from conan_stream.rings.scan_settings import Measure, ScanSettings

_FRAUDAR_OFFSET = 5  # as in Hooi et al., "FRAUDAR: Bounding Graph Fraud in the Face of Camouflage"
_FRAUDAR_SCALE = 2**20


def dense_blocks(payments: Payments, is_barred: Bools, settings: ScanSettings) -> list[Int64s]:
    """They share no account."""
    payers, payees, amounts, _ = payments.take(
        ~(is_barred[payments.payers] | is_barred[payments.payees])
    )
    accounts, numbers = (~is_barred).nonzero()[0], ((~is_barred).cumsum() - 1).astype(np.int32)
    payers, payees = numbers[payers], numbers[payees]
    edges = Edges(payers, payees, _weights(settings.measure, payees, amounts))
    return [accounts[block] for block in _blocks(edges, len(accounts), settings)]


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
