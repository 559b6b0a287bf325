"""Laundering that other people's simulators laid and labelled, among their own honest traffic.

A trial is a window of 35 days. A case counts if at least three of its payments there are a receipt
or a later payout of one of its mules. A finding is the first lead of a scan's alert, and is true if
half of its accounts have labelled payments. A case is shown if a true finding names three of its
accounts. The constants were chosen on the even windows, and the odd ones are reported.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from statistics import mean
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as parquet

from benchmarks.table import heading, row
from benchmarks.workloads import DATA, hubs_of, names_of
from conan_stream import Window
from conan_stream.model.alert import Lead
from conan_stream.model.time import HOUR
from conan_stream.rings.scan import nominate
from conan_stream.rings.scan_settings import ScanSettings

# For each simulator, how the labels of the cases that count begin.
SIMULATORS = {"tide": "", "amlsim-typologies": "scatter_gather"}
_SPAN, _BYSTANDERS, _LISTS_A_CASE = 35 * 24 * HOUR, 32, 3
_SCAN = ScanSettings(measure="relay", blocks=100)


class Case(NamedTuple):
    accounts: set[str]
    sources: list[str]
    sinks: list[str]


class Trial(NamedTuple):
    window: Window
    cases: list[Case]
    labelled: set[str]
    activity: Counter[str]  # of the accounts with no labelled payment
    by_amount: list[set[str]]  # the accounts of each payment, largest first


def trials(name: str, first: int) -> Iterator[Trial]:
    table = parquet.read_table(DATA / name / "payments.parquet")
    times = table["time"].to_numpy().astype("datetime64[us]").astype(np.int64)
    for start in range(times.min() + first * _SPAN, times.max() - _SPAN // 2, 2 * _SPAN):
        part = table.filter((start <= times) & (times < start + _SPAN))
        window, rows = Window(), [row for row in part.to_pylist() if row["from"] != row["to"]]
        window.add(part.drop_columns("case"))
        hubs, by_case = set(names_of(window._window, hubs_of(window._window))), defaultdict(list)
        for payment in rows:
            by_case[payment["case"] or ""].append(payment)
        labelled = _accounts([p for case, payments in by_case.items() if case for p in payments])
        cases = [
            _case(payments, hubs)
            for label, payments in sorted(by_case.items())
            if label and label.startswith(SIMULATORS[name]) and _passed_on(payments) >= 3
        ]
        activity = Counter(p[end] for p in rows for end in ("from", "to") if p[end] not in labelled)
        largest = sorted(rows, key=lambda payment: payment["amount"], reverse=True)
        yield Trial(window, cases, labelled, activity, [_accounts([p]) for p in largest[:2000]])


def _accounts(payments: list[dict]) -> set[str]:
    return {payment[end] for payment in payments for end in ("from", "to")}


def _passed_on(payments: list[dict]) -> int:
    steps = [
        (receipt, payout)
        for receipt, into in enumerate(payments)
        for payout, out in enumerate(payments)
        if into["to"] == out["from"] and into["time"] <= out["time"]
    ]
    return len({payment for step in steps for payment in step})


def _case(payments: list[dict], hubs: set[str]) -> Case:
    payers, payees = ({payment[end] for payment in payments} for end in ("from", "to"))
    return Case(payers | payees, sorted(payers - payees - hubs), sorted(payees - payers - hubs))


def _named(lead: Lead) -> set[str]:
    return {*lead.sources, *lead.sinks, *lead.intermediaries}


def _findings(trial: Trial) -> list[set[str]]:
    queries = (json.loads(ring.message) for ring in nominate(trial.window._window, _SCAN, []))
    alerts = (trial.window.ask(**query) for query in queries)
    return [_named(alert.leads[0]) for alert in alerts if alert.status == "found"]


def _by_amount(trial: Trial, count: int) -> list[set[str]]:
    """The rival: join the largest payments that share an account, until there are as many groups of
    three or more accounts as we have findings."""
    groups: list[set[str]] = []
    for accounts in trial.by_amount:
        touched = [group for group in groups if group & accounts]
        groups = [group for group in groups if not group & accounts] + [accounts.union(*touched)]
        if sum(len(group) >= 3 for group in groups) >= count:
            break
    return [group for group in groups if len(group) >= 3]


def _lists(trial: Trial, case: Case, seed: int) -> Iterator[tuple[bool, bool]]:
    """Whether a lead that passes shows the case; and whether the list's largest members do."""
    names, weights = zip(*sorted(trial.activity.items()), strict=True)
    rng = np.random.default_rng(seed)
    for _ in range(_LISTS_A_CASE if case.sources and case.sinks else 0):
        others = rng.choice(names, _BYSTANDERS, False, np.divide(weights, sum(weights))).tolist()
        sources, sinks = case.sources + others[::2], case.sinks + others[1::2]
        alert = trial.window.ask(sources=sources, sinks=sinks, screen=True)
        passing = (lead for lead in alert.leads if lead.score > 4)
        largest = {side[0].account for side in (alert.sources, alert.sinks) if side}
        is_shown = any(len(_named(lead) & case.accounts) >= 3 for lead in passing)
        yield is_shown, len(largest & case.accounts) == 2


def simulators(first: int = 1) -> None:
    """The scan with `--blocks 100`, and lists that hold a case's ends among 32 other accounts."""
    heading("simulator", "way", "cases shown", "findings true", "lists that show their case")
    for name in (name for name in SIMULATORS if (DATA / name).exists()):
        shown, true, listed = defaultdict(list), defaultdict(list), []
        for trial in trials(name, first):
            ours = _findings(trial)
            for way, found in (("rings", ours), ("by amount", _by_amount(trial, len(ours)))):
                right = [named for named in found if 2 * len(named & trial.labelled) >= len(named)]
                true[way] += [named in right for named in found]
                shown[way] += [
                    any(len(named & case.accounts) >= 3 for named in right) for case in trial.cases
                ]
            for seed, case in enumerate(trial.cases):
                listed += _lists(trial, case, seed)
        for way, lists in zip(shown, zip(*listed, strict=True), strict=True):
            shares = (
                f"{sum(v)} of {len(v)} ({mean(v or [0]):.0%})"
                for v in (shown[way], true[way], lists)
            )
            row([f"`{name}`", way, *shares])
