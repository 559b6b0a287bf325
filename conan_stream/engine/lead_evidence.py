"""A query's leads as the alert gives them: each ring's accounts, its own flow, and its figures."""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from conan_stream.densest.maxflow.paths import decompose
from conan_stream.densest.maxflow.pseudoflow import new_meter
from conan_stream.densest.maxflow.solvable import Solvable
from conan_stream.densest.network.hubs import USUAL_LIMIT
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.trim import fitted
from conan_stream.densest.network.walker import NO_ACCOUNTS
from conan_stream.engine.asked import Asked
from conan_stream.engine.evidence import shown_paths
from conan_stream.engine.ledger import Ledger
from conan_stream.engine.search import stop_at
from conan_stream.engine.settings import EngineSettings
from conan_stream.errors import CapacityError
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Bools, Floats, Int32s, Int64s, is_among
from conan_stream.model.alert import Lead, Mule, Path
from conan_stream.model.coverage import Doubt
from conan_stream.model.money import format_amount, format_amounts
from conan_stream.model.time import EARLIEST, HOUR, LATEST, SECOND
from conan_stream.rings.leads import ScoredRing, rings_of_list
from conan_stream.rings.search import RingSearch, TooMuchToRead
from conan_stream.rtfn.table import ABSENT

_LEAST_SCORE = 0.5  # one go-between that does nothing else scores more
_MOST_LEADS, _MULES_EXPLAINED = 100, 10
_MOST_HOPS = 10_000  # in the paths of all the leads
_ALWAYS = EARLIEST - 1  # as `oldest`, it has a watch look every time
_PROMPT_WITHIN = 96 * HOUR  # it spans a long weekend
# Where the score decides nothing, leads must cost little beside the query. These count payments.
_LONGEST_UNSCORED, _WORK_UNSCORED, _WORK_FOR_EACH_ACCOUNT = 2**12, 2**14, 2**9


class Leads(NamedTuple):
    leads: list[Lead]
    doubts: tuple[Doubt, ...] = ()
    read: Int64s = NO_ACCOUNTS  # any payment of these accounts may change the leads
    oldest: int = LATEST  # and so may the expiry of a payment of this time


def find_leads(ledger: Ledger, asked: Asked, settings: EngineSettings) -> Leads:
    search, is_scored = _search(ledger, asked, settings), asked.query.min_score is not None
    try:
        scored, is_close = _scored_rings(search, asked, settings)
        leads = [_LeadWriter(ledger, asked, settings, search, ring).lead() for ring in scored]
    except TooMuchToRead:
        message = "the list's rings are too large for `max_network_mib`, so no lead is given"
        return Leads([], (Doubt("lead_hidden", message, True),) if is_scored else ())
    except CapacityError as error:
        if error.code != "deadline":
            return Leads([], (Doubt("lead_hidden", f"no lead is given: {error}", is_scored),))
        return Leads([], (Doubt("deadline", "there was no time left to find leads", is_scored),))
    leads.sort(key=lambda lead: (-lead.score, -Decimal(lead.flow), lead.intermediaries))
    leads = list(_sharing_paths(leads, settings.max_paths))
    return Leads(leads, (), search.profiles.accounts[:-1], _ALWAYS if is_close else search.oldest)


def _sharing_paths(leads: list[Lead], most: int) -> Iterator[Lead]:
    """All the leads together have `most` paths, and the strongest have theirs first."""
    hops_left = _MOST_HOPS
    for lead in leads:
        hops = np.cumsum([len(path.payments) for path in lead.paths[:most]])
        paths = lead.paths[: np.count_nonzero(hops <= hops_left)]
        most, hops_left = most - len(paths), hops_left - sum(len(path.payments) for path in paths)
        yield replace(lead, paths=paths)


def has_go_betweens(paths: list[Path]) -> bool:
    """Where the score decides nothing, leads are looked for only beside such a flow."""
    return any(len(path.payments) > 1 for path in paths)


def read_for_leads(ledger: Ledger, asked: Asked, settings: EngineSettings) -> list[str]:
    """The accounts whose statements the search wants, so that a history can fetch them."""
    search = _search(ledger, asked, settings)
    try:
        _scored_rings(search, asked, settings)
    except TooMuchToRead:
        return []
    return ledger.names_of(search.profiles.accounts[:-1])


def _search(ledger: Ledger, asked: Asked, settings: EngineSettings) -> RingSearch:
    rules = asked.rules
    if asked.query.min_score is None:
        rules = rules._replace(hub_limit=rules.hub_limit or USUAL_LIMIT, named=NO_ACCOUNTS)
        work = _WORK_UNSCORED + _WORK_FOR_EACH_ACCOUNT * len(asked.listed.numbers)
        return ledger.ring_search(rules, work, _LONGEST_UNSCORED)
    named = NO_ACCOUNTS if asked.query.screen else rules.named
    return ledger.ring_search(rules._replace(named=named), 2 * settings.capacity)


def _scored_rings(
    search: RingSearch, asked: Asked, settings: EngineSettings
) -> tuple[list[ScoredRing], bool]:
    """Also whether one is so close to the threshold that the window's rates may decide it. Any
    payment at all may change those."""
    threshold = clears_under = math.inf
    if asked.query.min_score is not None:  # a watch must see what lies within its margin
        threshold = float(asked.query.min_score)
        clears_under = max(1e-3, threshold * (1 - float(settings.clear_margin)))
    least, most = min(_LEAST_SCORE, clears_under), min(settings.max_paths, _MOST_LEADS)
    as_suspects = not asked.listed.sinks
    scored, (lowest, highest) = rings_of_list(search, *_listed(asked), as_suspects, least, most)
    return scored, bool(((lowest <= threshold) & (highest >= clears_under)).any())


def _listed(asked: Asked) -> tuple[Int64s, Int64s]:
    sources, sinks = (side[side != ABSENT] for side in asked.listed.by_side)
    return sources, sinks if asked.listed.sinks else sources


class _LeadWriter:
    """Accounts are numbered in the order of their names, and only equal payments are sorted by
    their ids, so that no id and no order of arrival can change a lead's figures."""

    def __init__(
        self,
        ledger: Ledger,
        asked: Asked,
        settings: EngineSettings,
        search: RingSearch,
        scored: ScoredRing,
    ) -> None:
        self._ledger, self._asked, self._settings, self._scored = ledger, asked, settings, scored
        ring, _, feeding, draining = scored
        slots = np.unique(np.concatenate((ring.slots, feeding, draining)))
        accounts = ledger.accounts_in(slots)
        names = ledger.names_of(accounts)
        by_name = sorted(range(len(names)), key=names.__getitem__)
        self._names, self._accounts = sorted(names), accounts[by_name]
        self._sorted, self._ranks = accounts, np.argsort(by_name)
        payments = ledger.payments(slots)
        payers, payees = self._local(payments["payer"]), self._local(payments["payee"])
        by_id = np.array(ledger.ids_of(slots), object).argsort(kind="stable").argsort()
        order = np.lexsort((by_id, payees, payers, payments["amount"], payments["time"]))
        columns = slots, payers, payees, payments["amount"], payments["time"]
        self._table = Reduced._make([*(column[order] for column in columns), self._accounts])
        self._paid, self._received = (
            self._sums(side, payments["amount"]) for side in (payers, payees)
        )
        self._totals = search.profiles.totals[search.profiles.rows_of(self._accounts)]
        self._is_mule = is_among(self._accounts, ring.payees[ring.steps.receipts])
        self._is_mule |= (self._paid > 0) & (self._received > 0) & (len(slots) > len(ring.slots))
        self._sent = self._at_ends(ring.payers, ring.is_first, self._paid, feeding, "payee")
        self._taken = self._at_ends(ring.payees, ring.is_last, self._received, draining, "payer")

    def _local(self, accounts: Int64s) -> Int64s:
        return self._ranks[self._sorted.searchsorted(accounts)].astype(np.int32)

    def _sums(self, accounts: Int64s, amounts: Int64s | Floats) -> Floats:
        return np.bincount(accounts, amounts, len(self._names)).astype(np.float64)

    def _at_ends(
        self, accounts: Int64s, is_end: Bools, totals: Floats, further: Int32s, inner: str
    ) -> Floats:
        """What each source put in, or each sink took out. A mule is one too only if most of its
        part is not handed over, or if nobody else is, as in a circle that goes round again."""
        sums = self._sums(self._local(accounts[is_end]), self._scored.ring.amounts[is_end])
        payments = self._ledger.payments(further)
        outer = self._local(payments["payer" if inner == "payee" else "payee"])
        sums[outer], sums[self._local(payments[inner])] = totals[outer], 0
        is_mostly = 2 * sums >= totals
        return sums * is_mostly if (sums * is_mostly).any() else sums

    def lead(self) -> Lead:
        ring, table, decimals = self._scored.ring, self._table, self._settings.decimals
        (flow, paths), (sources, sinks) = self._flow(), _listed(self._asked)
        is_source, is_sink = self._sent > 0, self._taken > 0
        passed = np.minimum(self._paid, self._received) * (self._is_mule & ~is_source & ~is_sink)
        turnovers = self._totals.max(axis=1).astype(np.float64)
        turnovers[turnovers == 0] = np.inf  # a hub whose statement was too long to read
        # One hand-over may have been found both as a match and as a relay's.
        receipts, payouts = np.unique(np.stack(ring.steps[:2]), axis=1)
        waits, mules = (
            ring.times[payouts] - ring.times[receipts],
            self._local(ring.payees[receipts]),
        )
        weights = np.minimum(ring.amounts[receipts], ring.amounts[payouts])
        held = self._sums(mules, waits * weights) / self._sums(mules, weights).clip(1) / SECOND
        pairs = table.payers.astype(np.int64) << 32 | table.payees
        _, links = np.unique(pairs, return_inverse=True)
        figures = {
            "links": _effective_count(self._sums(links, table.amounts)),
            "ends": _effective_count(self._sent) + _effective_count(self._taken),
            "hops": self._paid.sum() / self._sent.sum(),
            "purity": _mean(passed / turnovers, passed),
            "stake": min(_mean(end / turnovers, end) for end in (self._sent, self._taken)),
            "promptness": _mean(waits <= _PROMPT_WITHIN, weights),
        }
        ends = np.maximum(self._sent, self._taken)
        is_listed = is_among(self._accounts, sources), is_among(self._accounts, sinks)
        explained = []
        for mule in self._largest(passed)[:_MULES_EXPLAINED]:
            took, gave = (
                sum(table.amounts[side == mule].tolist()) for side in (table.payees, table.payers)
            )
            amounts = [min(took, gave), *self._totals[mule].tolist(), took, gave]
            through, received, paid, *in_ring = format_amounts(amounts, decimals)
            seconds = round(float(held[mule]), 3)
            explained.append(Mule(self._names[mule], through, received, paid, seconds, *in_ring))
        numbers: dict[str, Any] = {name: round(float(n), 3) for name, n in figures.items()}
        numbers |= self._scored.parts
        return Lead(
            flow=format_amount(flow, decimals),
            sources=self._named(self._sent * is_listed[0]),
            sinks=self._named(self._taken * is_listed[1]),
            intermediaries=self._named(passed),
            other_ends=self._named(ends * ~(is_source & is_listed[0] | is_sink & is_listed[1])),
            mules=explained,
            paths=paths,
            **numbers,
        )

    def _largest(self, amounts: Floats) -> list[int]:
        order: list[int] = (-amounts).argsort(kind="stable")[: np.count_nonzero(amounts)].tolist()
        return order[: self._settings.max_paths]

    def _named(self, amounts: Floats) -> list[str]:
        return [self._names[account] for account in self._largest(amounts)]

    def _flow(self) -> tuple[int, list[Path]]:
        """One that is both a source and a sink pays as one account, and is paid as another."""
        table, sources, sinks = self._table, self._sent.nonzero()[0], self._taken.nonzero()[0]
        counts, terminals = (len(sources), len(sinks)), len(sources) + len(sinks)
        as_payer = np.arange(len(self._names), dtype=np.int32) + terminals
        as_payer[sinks], as_payer[sources] = (
            np.arange(len(sources), terminals),
            np.arange(len(sources)),
        )
        as_payee = as_payer.copy()
        as_payee[sinks] = np.arange(len(sources), terminals)
        network = table._replace(
            payers=as_payer[table.payers],
            payees=as_payee[table.payees],
            accounts=np.concatenate(
                [self._accounts[rows] for rows in (sources, sinks, slice(None))]
            ),
        )
        network = fitted(network, *counts)
        solvable = Solvable.of(network, counts, False, meter := new_meter())
        assert solvable is not None
        with stop_at(time_budget.current().for_answer, meter):
            value = solvable.solve(np.ones(terminals, np.bool_), NO_ACCOUNTS)
        flow = solvable.flow
        paths = decompose(flow.graph, network, flow.nodes[flow.is_source])
        return value, shown_paths(self._ledger, self._settings, network, paths)[0]


def _mean(values: Floats | Bools, weights: Floats) -> float:
    return float((values * weights).sum() / max(weights.sum(), 1))


def _effective_count(amounts: Floats) -> float:
    """Over how many things the money was really spread: (Σx)² / Σx². Small ones add little."""
    return float(amounts.sum() ** 2 / (amounts**2).sum())
