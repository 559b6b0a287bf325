"""The scan, which nominates suspects: the densest blocks of the payment graph, found greedily.

Direction and time play no part here. A block's density is the weight of the payments inside it
for each of its accounts, and the measures are the three of Spade, which the paper's pipeline uses.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.network.components import IDLE, components_of
from conan_stream.network.walker import Routes, hubs_among
from conan_stream.payments.batch import Texts
from conan_stream.suspects.lightest_first import Edges, remove_lightest_first
from conan_stream.suspects.scan_settings import Measure, ScanSettings
from conan_stream.window.accounts import find_accounts
from conan_stream.window.table import ABSENT
from conan_stream.window.texts import hash_texts
from conan_stream.window.window import SlidingWindow

_FRAUDAR_OFFSET = 5  # as in Hooi et al., "FRAUDAR: Bounding Graph Fraud in the Face of Camouflage"
_FRAUDAR_SCALE = 2**20


def dense_blocks(
    window: SlidingWindow, settings: ScanSettings, exclude: Sequence[str], hub_limit: int = 0
) -> list[list[str]]:
    """The names in each of the densest blocks, which share no account.

    Hubs are left out: in a block they would be named by its query, and so relay money.
    """
    with window.pinned():
        with window.lock:
            state, held = window.state, window.state.held()
            frozen = window.freeze()
            barred = find_accounts(state, Texts.of(exclude), frozen.sight)[0]
        slots = held.slots()
        payers, payees, amounts = (
            state.payments[name][slots] for name in ("payer", "payee", "amount")
        )
        is_used = np.zeros(len(state.accounts), np.bool_)
        is_used[payers] = is_used[payees] = True
        is_used[barred[barred != ABSENT]] = False
        if settings.max_counterparties is not None:
            hub_limit = settings.max_counterparties
        if hub_limit:
            busy = (np.bincount(np.concatenate((payers, payees))) > hub_limit).nonzero()[0].copy()
            is_used[hubs_among(Routes(window, frozen), busy, hub_limit).hubs] = False
        kept, accounts = is_used[payers] & is_used[payees], is_used.nonzero()[0]
        # Numbered by the hash of their names, so that no tie depends on the order of arrival.
        names = state.texts.view(state.accounts["name"][accounts])
        order = hash_texts(names).argsort()
        numbers = np.zeros(len(is_used), np.int32)
        numbers[accounts[order]] = np.arange(len(order))
        payers, payees = numbers[payers[kept]], numbers[payees[kept]]
        edges = Edges(payers, payees, _weights(settings.measure, payees, amounts[kept]))
        blocks = _blocks(edges, len(order), settings)
        return [sorted(names.take(order[block]).strings()) for block in blocks]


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
