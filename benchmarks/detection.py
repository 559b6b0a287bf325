"""How well the densest flow picks out the guilty, against simpler ways, and how often it accuses
a random list."""

import random
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from statistics import mean

from benchmarks.ibm_patterns import PATTERNS, draw_patterns, read_patterns
from benchmarks.pickers import PICKERS, RULES, alert_for, score, suspects_query
from benchmarks.planting import Traffic, Trial, plant, stretch_of
from benchmarks.rings import SHAPES, Ring, our_ring
from benchmarks.table import heading, row
from benchmarks.workloads import (
    HUB_LIMIT,
    draw_query,
    flagged_by_amlsim,
    is_available,
    payments_of,
    window_holding,
)
from conan_stream.model.batch import Batch
from conan_stream.model.query import Query
from conan_stream.model.time import HOUR
from conan_stream.rings.scan import nominate
from conan_stream.rings.scan_settings import Measure, ScanSettings

_TRIALS = 30
_AMLSIM_TRIALS = 10  # each takes seconds
_RANDOM_LISTS = 100
_SPAN = 35 * 24 * HOUR
Scores = list[tuple[float, float]]  # precision and recall, for each picker


def _plantings(seed: int, span: int, patterns: list[Ring]) -> dict[str, list[Ring]]:
    rng, plantings = random.Random(f"rings {seed}"), {}
    ours = partial(our_ring, rng, SHAPES[seed % len(SHAPES)], span)
    our_rings = {
        "quick": [ours(wait=HOUR, through_hub=False)],
        "slow": [ours(wait=span // 4, through_hub=False)],
        "through a hub": [ours(wait=HOUR, through_hub=True)],
    }
    if patterns:
        plantings["IBM, several hops"] = draw_patterns([p for p in patterns if p.mules], rng)
        plantings["IBM, one hop"] = draw_patterns([p for p in patterns if not p.mules], rng)
    return plantings | our_rings


def _background(payments: Batch, seed: int) -> Batch:
    return stretch_of(payments, _SPAN, random.Random(f"period {seed}"))


def _planted_trials(payments: Batch) -> Iterator[tuple[str, Trial]]:
    patterns = read_patterns(PATTERNS) if PATTERNS.exists() else []
    for seed in range(_TRIALS):
        background = _background(payments, seed)
        span = int(background.times.max() - background.times.min())
        for label, rings in _plantings(seed, span, patterns).items():
            yield label, plant(background, rings, random.Random(f"suspects {seed}"))


def _scores(traffic: Traffic, query: Query, guilty: set[str]) -> Scores:
    return [score(picker.pick(traffic, query), guilty) for picker in PICKERS.values()]


def _with_known_roles(trial: Trial) -> Scores:
    sources, sinks = tuple(trial.sources), tuple(trial.sinks)
    query = Query(id="roles", sources=sources, sinks=sinks, k=len(trial.guilty))
    return _scores(trial.traffic, query, trial.guilty)


def _with_suspects(trial: Trial) -> Scores:
    suspects = tuple(sorted(trial.sources + trial.sinks))
    query = Query(id="suspects", suspects=suspects, k=len(trial.guilty))
    return _scores(trial.traffic, query, trial.guilty)


def _with_the_scan(measure: Measure, trial: Trial) -> Scores:
    """Each picker works on the scan's blocks. To name a mule is no mistake here."""
    settings, scores = ScanSettings(measure=measure), []
    blocks = {
        limit: [block.accounts for block in nominate(trial.traffic.window, settings, [], limit)]
        for limit in (0, HUB_LIMIT)
    }
    for picker in PICKERS.values():
        queries = map(suspects_query, blocks[picker.rules.max_counterparties])
        named = set().union(*(picker.pick(trial.traffic, query) for query in queries))
        precision, _ = score(named, trial.guilty | trial.mules)
        _, recall = score(named, trial.guilty)
        scores.append((precision, recall))
    return scores


_WAYS_IN: dict[str, Callable[[Trial], Scores]] = {
    "known roles": _with_known_roles,
    "`suspects`": _with_suspects,
    "scan by `fd`": partial(_with_the_scan, "fd"),
    "scan by `dw`": partial(_with_the_scan, "dw"),
}


def _cells(trials: list[Scores]) -> Iterator[str]:
    for column in zip(*trials, strict=True):
        yield "/".join(f"{100 * mean(shares):.0f}" for shares in zip(*column, strict=True))


def _planted_tables(names: list[str]) -> None:
    tables = {way: defaultdict[str, list[Scores]](list) for way in _WAYS_IN}
    for name in names:
        for label, trial in _planted_trials(payments_of(name)):
            for way, scores_of in _WAYS_IN.items():
                tables[way][f"{name}: {label}"].append(scores_of(trial))
    for way, table in tables.items():
        heading(way, *PICKERS)
        for label, trials in table.items():
            row([label, *_cells(trials)])


def _amlsim_table() -> None:
    traffic, flagged, trials = Traffic.of(payments_of("amlsim")), flagged_by_amlsim(), []
    accounts = {*traffic.paid, *traffic.received}
    for rng in map(random.Random, range(_AMLSIM_TRIALS)):
        guilty = rng.sample(sorted(accounts & flagged), 128)
        honest = rng.sample(sorted(accounts - flagged), 128)
        trials.append(_scores(traffic, suspects_query(sorted(guilty + honest)), set(guilty)))
    heading("`suspects`", *PICKERS)
    row(["amlsim: 128 of 256 flagged", *_cells(trials)])


def _random_list_rows(label: str, background_of: Callable[[int], Batch]) -> None:
    found = defaultdict[str, list[list[bool]]](list)
    for seed in range(_RANDOM_LISTS):
        window = window_holding([background_of(seed)])
        uniform, busy = (draw_query(window, 32, 6, active, seed) for active in (False, True))
        queries = {
            "uniform": uniform,
            "uniform, as `suspects`": suspects_query([*uniform.sources, *uniform.sinks]),
            "by activity": busy,
        }
        for draw, query in queries.items():
            alerts = (alert_for(window, rules.applied_to(query)) for rules in RULES.values())
            found[draw].append([alert.status == "found" for alert in alerts])
    for draw, lists in found.items():
        row([label, draw, *(f"{mean(column):.0%}" for column in zip(*lists, strict=True))])


def _random_list_table(names: list[str]) -> None:
    heading("random lists found", "draw", *RULES)
    for name in names:
        payments = payments_of(name)
        _random_list_rows(name, partial(_background, payments))
        if payments.times.max() - payments.times.min() > _SPAN:
            _random_list_rows(f"{name}, whole", lambda _, whole=payments: whole)


def detection() -> None:
    """How often 32 random accounts are `found`. Then precision/recall in %, the mean of 30 trials,
    of rings that we planted in real traffic; and of 10 trials on AMLSim."""
    if names := list(filter(is_available, ("adex", "sarafu"))):
        _random_list_table(names)
        _planted_tables(names)
    if is_available("amlsim"):
        _amlsim_table()
