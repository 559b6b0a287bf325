"""The scan, which nominates suspects with no list: dense blocks, or rings."""

import math
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal

import numpy as np

from conan_stream.densest.network.hubs import USUAL_LIMIT
from conan_stream.densest.network.walker import RouteRules, WindowView, hubs_among
from conan_stream.jit.arrays import Bools, Floats, Int32s, Int64s, Records, is_among
from conan_stream.model.batch import Texts
from conan_stream.rings.blocks import Edges, dense_blocks
from conan_stream.rings.footprint import Footprint, Role
from conan_stream.rings.scan_settings import Nomination, ScanSettings
from conan_stream.rings.score import Parts, Rates, for_unnamed_ends, score_rings
from conan_stream.rings.search import RingSearch
from conan_stream.rings.shapes import Rings
from conan_stream.rtfn.accounts import find_accounts
from conan_stream.rtfn.table import ABSENT
from conan_stream.rtfn.texts import hash_texts
from conan_stream.rtfn.window import SlidingWindow

_STRENGTH_FOR_A_POINT = 3  # so that a score of 4 with no allowance is the default `min_strength`
_FOR_THE_SEARCH, _FREE_PAYMENTS = 0.25, 100  # points, times the logarithm of the window over that
_NamesOf = Callable[[Int64s], Texts]


def nominate(
    window: SlidingWindow,
    settings: ScanSettings,
    excluded: Sequence[str],
    hub_limit: int = 0,
    hubs: Sequence[str] = (),
    every_ring: bool = False,
) -> list[Nomination]:
    """Strongest first, and no more than `blocks` unless every ring is wanted."""
    is_for_rings = settings.measure == "relay"
    hub_limit = hub_limit or USUAL_LIMIT * is_for_rings
    if settings.max_counterparties is not None:
        hub_limit = settings.max_counterparties
    with window.pinned():
        with window.lock:
            state, held, size = window.state, window.state.held(), len(window)
            view, sample = WindowView(window, window.freeze()), window.sample.take(state)
            left_out, known = (
                find_accounts(state, Texts.of(names), view.frozen.visible)[0]
                for names in (excluded, hubs)
            )
        rules = RouteRules(left_out[left_out != ABSENT], hub_limit, hubs=known[known != ABSENT])
        payments, count = state.payments.take(held.slots()), view.frozen.account_count
        sizes = np.bincount(payments["payer"], None, count) + np.bincount(
            payments["payee"], None, count
        )

        def names_of(accounts: Int64s) -> Texts:
            return state.texts.view(state.accounts["name"][accounts])

        if not is_for_rings:
            # No block has a hub, since a query that named it would let it relay money.
            busy = np.flatnonzero(sizes > (hub_limit or 2 * size)).copy()
            barred = rules.excluded, rules.hubs, hubs_among(view, busy, rules).hubs
            accounts = np.setdiff1d(np.flatnonzero(sizes), np.concatenate(barred))
            # In the order of their names' hashes, so that no tie depends on the order of arrival.
            accounts = accounts[hash_texts(names_of(accounts)).argsort()]
            blocks = dense_blocks(_edges(payments, accounts, count), len(accounts), settings)
            return [settings.of_block(sorted(names_of(accounts[b]).strings())) for b in blocks]
        del payments
        search = RingSearch(view, rules, sample)
        rings = search.everywhere(np.flatnonzero(sizes).copy())
        strong = _strong_rings(rings, search.rates(), size, settings, names_of)
        found = [
            settings.of_ring(strength, ends, footprint, last_paid, hub_limit)
            for strength, ends, footprint, last_paid in strong
            if len(footprint) >= settings.min_accounts
        ]
    found.sort(key=lambda ring: (-ring.strength, ring.query_id))
    return found if every_ring else found[: settings.blocks]


def _edges(payments: Records, accounts: Int64s, count: int) -> Edges:
    """The payments among these accounts, which are numbered in their order."""
    numbers: Int32s = np.full(count, -1, np.int32)
    numbers[accounts] = np.arange(len(accounts))
    edges = Edges(numbers[payments["payer"]], numbers[payments["payee"]], payments["amount"])
    return edges.take((edges.payers >= 0) & (edges.payees >= 0))


def _strong_rings(
    rings: Rings, rates: Rates, size: int, settings: ScanSettings, names_of: _NamesOf
) -> Iterator[tuple[float, list[list[str]], Footprint, int]]:
    """Each strength, the sources and the sinks to list, the footprint, and the last time."""
    labels, parts = score_rings(rings, rings.is_first, rings.is_last, rates, False)
    strengths = _strengths(parts, size)
    is_strong = (strengths > settings.min_strength)[labels]
    rings, labels, most = rings.only(is_strong), labels[is_strong], settings.max_accounts // 2
    is_first, is_last, order = rings.is_first, rings.is_last, labels.argsort(kind="stable")
    for rows in np.split(order, np.diff(labels[order]).nonzero()[0] + 1) if len(order) else ():
        firsts, lasts, strength = (
            rows[is_first[rows]],
            rows[is_last[rows]],
            strengths[labels[rows[0]]],
        )
        sources = _to_list(rings, firsts, rings.from_hub, rings.payers, rings.payees)[:most]
        sinks = _to_list(rings, lasts, rings.to_hub, rings.payees, rings.payers)[:most]
        if as_suspects := bool(is_among(sources, sinks).any()):
            sources = sinks = np.union1d(sources, sinks)
        if as_suspects or most in (len(sources), len(sinks)):  # such a list may score less
            ring = rings.only(labels == labels[rows[0]])
            starts = is_among(ring.payers, sources) & ~ring.from_hub
            ends = is_among(ring.payees, sinks) & ~ring.to_hub
            _, parts = score_rings(ring, starts, ends, rates, as_suspects)
            strength = _strengths(parts, size).max()
        if strength > settings.min_strength:
            listed = [names_of(side).strings() for side in (sources, sinks)]
            footprint = _footprint(rings, rows, firsts, lasts, names_of)
            yield float(strength), listed, footprint, int(rings.times[rows].max())


def _footprint(
    rings: Rings, rows: Int64s, firsts: Int64s, lasts: Int64s, names_of: _NamesOf
) -> Footprint:
    payers, payees = rings.payers, rings.payees
    accounts = np.union1d(payers[rows], payees[rows])
    sums = (
        np.bincount(accounts.searchsorted(side[own]), rings.amounts[own], len(accounts)).tolist()
        for side, own in ((payers, rows), (payees, rows), (payers, firsts), (payees, lasts))
    )
    hubs = np.append(payers[rows[rings.from_hub[rows]]], payees[rows[rings.to_hub[rows]]])
    columns = *(map(Decimal, column) for column in sums), is_among(accounts, hubs).tolist()
    return dict(zip(names_of(accounts).strings(), map(Role, *columns), strict=True))


def _to_list(rings: Rings, rows: Int64s, is_hub: Bools, outer: Int64s, inner: Int64s) -> Int64s:
    """One side's ends, largest first. A hub is set aside, so the mule next to it is listed too."""
    at_hubs = rows[is_hub[rows]]
    accounts, places = np.unique(np.append(outer[rows], inner[at_hubs]), return_inverse=True)
    rows = np.append(rows, at_hubs)
    earliest = np.full(len(accounts), rings.times[rows].max())
    np.minimum.at(earliest, places, rings.times[rows])
    largest: Int64s = accounts[np.lexsort((earliest, -np.bincount(places, rings.amounts[rows])))]
    return largest


def _strengths(parts: Parts, size: int) -> Floats:
    """A score, less an allowance for having searched the whole window."""
    allowance = _FOR_THE_SEARCH * math.log(max(1, size / _FREE_PAYMENTS)) + for_unnamed_ends(parts)
    return (_STRENGTH_FOR_A_POINT * (parts.score - allowance)).round(2)
