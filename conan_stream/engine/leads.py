"""Leads: the sets of accounts that a flow's paths join, each scored for how much it looks like
laundering.

A path is in a lead only if it passes through a *mule*: an intermediary for which the flow is a
good part of all that it did. Otherwise ordinary business at one end would drown the rest.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from conan_stream.densest.maxflow.paths import FlowPaths
from conan_stream.densest.network.components import components_of
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.trim import PLENTY, totals_by
from conan_stream.engine.evidence import Evidence
from conan_stream.engine.plan import Plan
from conan_stream.engine.search import Chosen
from conan_stream.errors import CapacityError
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.model.alert import Lead, Mule
from conan_stream.model.coverage import Doubt
from conan_stream.model.money import format_amount, format_amounts
from conan_stream.model.time import LATEST, SECOND
from conan_stream.rings.score import (
    CHANCE_PURITY,
    PROMPT_WITHIN,
    Floats,
    Parts,
    effective_counts,
    mean_by,
    sums_by,
)

_LEAST_SCORE = 0.5  # one mule that does nothing else, and takes its time, scores this
_MOST_TURNOVER = 100  # times its flow; past that an account's purity counts as 0, and is not read
_LEAST_SHARE_NAMED = 0.1  # of the largest source, sink or mule of the lead
_MULES_EXPLAINED = 10
_SECONDS_FOR_EACH_HOP = 3e-7


class Leads(NamedTuple):
    leads: list[Lead]
    doubts: tuple[Doubt, ...] = ()
    oldest: int = LATEST  # the time of the oldest payment that bears on an account's purity


class _Hops(NamedTuple):
    """The paths' payments, path after path."""

    paths: Int64s
    payers: Int32s
    payees: Int32s
    amounts: Int64s  # of the path
    times: Int64s
    is_last: Bools

    def only(self, rows: Bools) -> "_Hops":
        return _Hops(*(column[rows] for column in self))  # type: ignore[arg-type]

    @property
    def is_first(self) -> Bools:
        return np.concatenate((self.is_last[-1:], self.is_last[:-1]))


class _NetworkAccounts(NamedTuple):
    """For each account of the network."""

    numbers: Int64s
    passed: Int64s
    turnovers: Int64s  # all that it received, and all that it paid
    purities: Floats


def find_leads(plan: Plan, chosen: Chosen, evidence: Evidence) -> Leads:
    if plan.trail or chosen.solvable is None or evidence.all_paths is None:
        return Leads([])
    try:
        return _leads_of(plan, chosen.solvable.reduced, evidence.all_paths)
    except CapacityError:
        is_needed = plan.asked.query.min_score is not None
        return Leads([], (Doubt("deadline", "there was no time left to find leads", is_needed),))


def _leads_of(plan: Plan, network: Reduced, paths: FlowPaths) -> Leads:
    hops = _hops_of(plan, network, paths)
    if len(hops.paths) == 0:
        return Leads([])
    accounts, oldest = _weighed(plan, network, hops)
    is_mule = (accounts.purities[hops.payees] >= CHANCE_PURITY) & ~hops.is_last
    if not is_mule.any():
        return Leads([], (), oldest)
    hops = hops.only(np.bincount(hops.paths, is_mule)[hops.paths] > 0)
    labels = components_of(hops.payers, hops.payees, len(accounts.numbers))
    parts, lead_of = _parts(hops, accounts.purities, labels), labels[hops.payers]
    figures = np.round([parts.scores(), *parts], 3).T
    least, threshold = _LEAST_SCORE, plan.asked.query.min_score
    if threshold is not None:  # a watch must see what lies within its margin
        least = min(least, max(1e-3, float(threshold) * (1 - float(plan.settings.clear_margin))))
    count = min(np.count_nonzero(figures[:, 0] >= least), plan.settings.max_paths)
    leads = []
    for label in (-figures[:, 0]).argsort(kind="stable")[:count].tolist():
        time_budget.check()
        its_figures = dict(zip(("score", *Parts._fields), figures[label].tolist(), strict=True))
        leads.append(_lead(plan, hops.only(lead_of == label), accounts, its_figures))
    return Leads(leads, (), oldest)


def _hops_of(plan: Plan, network: Reduced, taken_apart: FlowPaths) -> _Hops:
    """Without the direct payments, and the paths that end at their own sender."""
    amounts, bounds, rows, _ = taken_apart
    rows, lengths = rows[: bounds[-1]], np.diff(bounds)
    time_budget.check(len(rows) * _SECONDS_FOR_EACH_HOP)
    payers, payees = network.payers[rows], network.payees[rows]
    if plan.sides.are_twofold:  # a sink is its source again
        count = plan.sides.account_count
        payees = np.where(payees < 2 * count, payees - count, payees)
    paths, is_last = np.arange(len(lengths)).repeat(lengths), np.zeros(len(rows), np.bool_)
    is_last[bounds[1:] - 1] = True
    times = plan.ledger.times_of(network.slots[rows])
    is_kept = (lengths > 1) & (payers[bounds[:-1]] != payees[bounds[1:] - 1])
    return _Hops(paths, payers, payees, amounts[paths], times, is_last).only(is_kept[paths])


def _weighed(plan: Plan, network: Reduced, hops: _Hops) -> tuple[_NetworkAccounts, int]:
    count = len(network.accounts)
    taken, sent = (totals_by(side, hops.amounts, count) for side in (hops.payees, hops.payers))
    passed = np.maximum(taken, sent).astype(np.int64)
    used = passed.nonzero()[0]
    most = np.minimum(passed[used], PLENTY // _MOST_TURNOVER) * _MOST_TURNOVER
    read = plan.ledger.turnovers(network.accounts[used], most)
    turnovers, purities = np.zeros((count, 2), np.int64), np.zeros(count)
    turnovers[used], larger = read.totals, read.totals.max(axis=1)
    purities[used] = passed[used] / larger * (larger <= most)
    return _NetworkAccounts(network.accounts, passed, turnovers, purities), int(read.oldest.min())


def _parts(hops: _Hops, purities: Floats, labels: Int64s) -> Parts:
    count, size = int(labels.max()) + 1, len(labels)
    leads, flows, inner = labels[hops.payers], hops.amounts.astype(np.float64), ~hops.is_last
    pairs, pair_of = np.unique(hops.payers.astype(np.int64) * size + hops.payees, False, True)
    ends = (hops.payers, flows * hops.is_first), (hops.payees, flows * hops.is_last)
    sources, sinks = (effective_counts(labels.clip(0), sums_by(*end, size), count) for end in ends)
    stakes = (mean_by(leads, purities[accounts], weights, count) for accounts, weights in ends)
    waits = np.diff(hops.times, append=0)
    is_prompt = (waits >= 0) & (waits <= PROMPT_WITHIN)
    return Parts(
        links=effective_counts(labels[pairs // size], sums_by(pair_of, flows, 0), count),
        ends=sources + sinks,
        hops=sums_by(leads, flows, count) / sums_by(leads, flows * hops.is_last, count),
        purity=mean_by(leads, purities[hops.payees], flows * inner, count),
        stake=np.minimum(*stakes),
        promptness=mean_by(leads, is_prompt.astype(np.float64), flows * inner, count),
    )


def _lead(plan: Plan, hops: _Hops, accounts: _NetworkAccounts, figures: dict[str, Any]) -> Lead:
    is_mule = ~hops.is_last & (accounts.purities[hops.payees] >= CHANCE_PURITY)
    sources, sinks, mules = (
        _largest(side[rows], hops.amounts[rows])[: plan.settings.max_paths]
        for side, rows in (
            (hops.payers, hops.is_first),
            (hops.payees, hops.is_last),
            (hops.payees, is_mule),
        )
    )
    return Lead(
        flow=format_amount(int(hops.amounts[hops.is_last].sum()), plan.settings.decimals),
        sources=plan.ledger.names_of(accounts.numbers[sources]),
        sinks=plan.ledger.names_of(accounts.numbers[sinks]),
        intermediaries=plan.ledger.names_of(accounts.numbers[mules]),
        mules=list(_explained(plan, hops, accounts, mules[:_MULES_EXPLAINED])),
        **figures,
    )


def _explained(
    plan: Plan, hops: _Hops, accounts: _NetworkAccounts, mules: Int64s
) -> Iterator[Mule]:
    waits, names = np.diff(hops.times, append=0), plan.ledger.names_of(accounts.numbers[mules])
    for name, mule in zip(names, mules.tolist(), strict=True):
        rows = (~hops.is_last & (hops.payees == mule)).nonzero()[0]
        seconds = waits[rows] / SECOND @ hops.amounts[rows] / hops.amounts[rows].sum()
        amounts = [int(accounts.passed[mule]), *accounts.turnovers[mule].tolist()]
        passed, received, paid = format_amounts(amounts, plan.settings.decimals)
        yield Mule(name, passed, received, paid, round(float(seconds), 3))


def _largest(accounts: Int32s, amounts: Int64s) -> Int64s:
    """The accounts that are not small beside the largest, largest first."""
    totals = np.bincount(accounts, amounts)
    named = (totals >= totals.max() * _LEAST_SHARE_NAMED).nonzero()[0]
    largest_first: Int64s = named[(-totals[named]).argsort(kind="stable")]
    return largest_first
