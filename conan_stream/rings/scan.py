"""The scan, which nominates suspects with no list: dense blocks, or rings of relays."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from conan_stream.densest.network.hubs import USUAL_LIMIT
from conan_stream.densest.network.walker import RouteRules, WindowView, hubs_among
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.model.batch import Texts
from conan_stream.rings.blocks import dense_blocks
from conan_stream.rings.relays import Payments, strongest_rings
from conan_stream.rings.scan_settings import Nomination, ScanSettings
from conan_stream.rtfn.accounts import find_accounts
from conan_stream.rtfn.table import ABSENT
from conan_stream.rtfn.texts import hash_texts
from conan_stream.rtfn.window import SlidingWindow

_SPARE_RINGS = 20  # in case some have too few accounts, or no end


class _Copy(NamedTuple):
    payments: Payments
    is_barred: Bools
    names: Texts

    def names_of(self, accounts: Int64s) -> list[str]:
        return self.names.take(accounts).strings()


def nominate(
    window: SlidingWindow, settings: ScanSettings, barred: Sequence[str], hub_limit: int = 0
) -> list[Nomination]:
    """Strongest first. The `barred` accounts and the hubs are left out: a query that named them
    would let them relay money."""
    is_for_rings = settings.measure == "relay"
    hub_limit = hub_limit or USUAL_LIMIT * is_for_rings
    if settings.max_counterparties is not None:
        hub_limit = settings.max_counterparties
    with _copy_of(window, barred, hub_limit) as copy:
        if not is_for_rings:
            blocks = dense_blocks(copy.payments, copy.is_barred, settings)
            return [settings.of_block(sorted(copy.names_of(block))) for block in blocks]
        rings = [
            settings.of_ring(strength, list(map(copy.names_of, roles)), hub_limit)
            for strength, *roles in strongest_rings(*copy[:2], settings.blocks + _SPARE_RINGS)
            if strength >= settings.min_strength
        ]
    return [ring for ring in rings if len(ring.accounts) >= settings.min_accounts][
        : settings.blocks
    ]


@contextmanager
def _copy_of(window: SlidingWindow, barred: Sequence[str], hub_limit: int) -> Iterator[_Copy]:
    """It holds the lock only to see which slots are in use, and in short steps to find hubs."""
    with window.pinned():
        with window.lock:
            state, held, frozen = window.state, window.state.held(), window.freeze()
            left_out = find_accounts(state, Texts.of(barred), frozen.visible)[0]
        slots = held.slots()
        payers, payees, amounts, times = (
            state.payments[name][slots] for name in ("payer", "payee", "amount", "time")
        )
        counts = sum(np.bincount(side, minlength=frozen.account_count) for side in (payers, payees))
        is_barred, accounts = np.zeros(frozen.account_count, np.bool_), np.flatnonzero(counts)
        is_barred[left_out[left_out != ABSENT]] = True
        if hub_limit:
            busy = np.flatnonzero(counts > hub_limit).copy()
            found = hubs_among(WindowView(window, frozen), busy, RouteRules(hub_limit=hub_limit))
            is_barred[found.hubs] = True
        # Numbered by the hash of their names, so that no tie depends on the order of arrival.
        names = state.texts.view(state.accounts["name"][accounts])
        order = hash_texts(names).argsort()
        numbers = np.zeros(frozen.account_count, np.int32)
        numbers[accounts[order]] = np.arange(len(order))
        payments = Payments(numbers[payers], numbers[payees], amounts, times)
        yield _Copy(payments, is_barred[accounts[order]], names.take(order))
