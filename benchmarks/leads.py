"""Whether `screen` tells planted lists from unplanted ones, and whether the relay scan finds rings
with no list. The constants were chosen on seeds 0 to 59."""

import random
from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import mean, quantiles

import numpy as np

from benchmarks.ibm_patterns import PATTERNS, draw_patterns, read_patterns
from benchmarks.pickers import score
from benchmarks.planting import Traffic, Trial, plant, stretch_of
from benchmarks.rings import SHAPES, Ring, few_links, our_ring
from benchmarks.table import heading, row
from benchmarks.workloads import draw_query, hubs_of, is_available, names_of, payments_of
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.model.alert import Alert, Lead
from conan_stream.model.batch import Batch
from conan_stream.model.query_message import query_of
from conan_stream.model.time import HOUR
from conan_stream.rings.scan import nominate
from conan_stream.rings.scan_settings import ScanSettings

_NETWORKS = ("adex", "sarafu")
_SEEDS = range(2000, 2100)
_SPAN, _A_SIDE, _LARGEST = 35 * 24 * HOUR, 20, 200
_SCAN = ScanSettings(measure="relay", blocks=5)
Lists = tuple[list[str], list[str]]
Results = defaultdict[str, list[float]]


def _unplanted_lists(payments: Batch, traffic: Traffic, seed: int) -> dict[str, Lists]:
    rng, busy = (
        random.Random(f"lists {seed}"),
        draw_query(traffic.window, 2 * _A_SIDE, 2, True, seed),
    )
    sources = rng.sample([name for name, _ in traffic.paid.most_common(_LARGEST)], _A_SIDE)
    payees = [name for name, _ in traffic.received.most_common(_LARGEST) if name not in sources]
    return {
        "large": (sources, rng.sample(payees, _A_SIDE)),
        "busy": (list(busy.sources), list(busy.sinks)),
        "linked": _linked_pairs(payments, traffic, rng),
    }


def _linked_pairs(payments: Batch, traffic: Traffic, rng: random.Random) -> Lists:
    """Each pair is joined in time order through one account that is no hub."""
    taken = set(names_of(traffic.window, hubs_of(traffic.window)))
    receipts, payouts = defaultdict(list), defaultdict(list)
    columns = payments.payers.strings(), payments.payees.strings(), payments.times.tolist()
    for payer, payee, time in zip(*columns, strict=True):
        receipts[payee].append((payer, time))
        payouts[payer].append((payee, time))
    between, pairs = sorted(receipts.keys() & payouts.keys() - taken), []
    for account in rng.sample(between, len(between)) * 3:
        (source, early), (sink, late) = rng.choice(receipts[account]), rng.choice(payouts[account])
        if len(pairs) < _A_SIDE and early <= late and len({source, sink} - taken) == 2:
            pairs.append((source, sink))
            taken |= {source, sink}
    return [source for source, _ in pairs], [sink for _, sink in pairs]


def _plantings(seed: int, span: int, patterns: list[Ring]) -> dict[str, list[Ring]]:
    rng, shape = random.Random(f"rings {seed}"), SHAPES[seed % len(SHAPES)]
    return {
        "IBM, several hops": draw_patterns([p for p in patterns if p.mules], rng),
        "quick": [our_ring(rng, shape, span, HOUR, False)],
        "slow": [our_ring(rng, shape, span, span // 4, False)],
        "few links": [our_ring(rng, few_links, span, HOUR, False)],
        "through a hub": [our_ring(rng, shape, span, HOUR, True)],
        "IBM, one hop": draw_patterns([p for p in patterns if not p.mules], rng),
    }


def _screened(traffic: Traffic, sources: list[str], sinks: list[str]) -> Iterator[Alert]:
    """With their roles, and as `suspects`."""
    for lists in ({"sources": sources, "sinks": sinks}, {"suspects": sources + sinks}):
        alert = answer(traffic.window, query_of(lists | {"screen": True}, ""), EngineSettings(), "")
        if alert.error:  # it would pass for a low score
            raise RuntimeError(f"the list was not screened: {alert}")
        yield alert


def _volume(traffic: Traffic, alert: Alert) -> float:
    """The rival: the flow under the same rules, over the window's mean payment."""
    return float(alert.flow or 0) * len(traffic.window) / traffic.paid.total()


def _ends(leads: Iterable[Lead]) -> set[str]:
    return {name for lead in leads for name in lead.sources + lead.sinks}


def _note_planted(results: Results, trial: Trial) -> None:
    traffic, guilty = trial.traffic, trial.guilty
    alert, as_suspects = _screened(traffic, trial.sources, trial.sinks)
    moved = {member.account: float(member.amount) for member in alert.sources + alert.sinks}
    for name, named in (
        ("leads", _ends(alert.leads)),
        ("leads over 4", _ends(lead for lead in alert.leads if lead.score > 4)),
        ("volume", set(sorted(moved, key=moved.__getitem__, reverse=True)[: len(guilty)])),
    ):
        precision, recall = score(named, guilty)
        results[f"{name}, precision"] += [precision] * bool(named)
        results[f"{name}, recall"].append(recall)
    shown = ({*ring.accounts} for ring in nominate(traffic.window, _SCAN, []))
    is_shown = any(
        guilty & ring & {*trial.sources} and guilty & ring & {*trial.sinks} for ring in shown
    )
    results["shown"].append(is_shown)
    results["found"].append(alert.status == "found")
    results["as suspects"].append(as_suspects.status == "found")
    results["volume"].append(_volume(traffic, alert))


def trials(name: str, seeds: Iterable[int]) -> tuple[dict[str, Results], dict[str, Results]]:
    """For each kind of unplanted list, and for each planting."""
    payments, patterns = payments_of(name), read_patterns(PATTERNS)
    unplanted, planted = (defaultdict[str, Results](lambda: defaultdict(list)) for _ in range(2))
    for seed in seeds:
        background = stretch_of(payments, _SPAN, random.Random(f"period {seed}"))
        traffic, span = Traffic.of(background), int(np.ptp(background.times))
        unplanted["all three"]["shown"].append(len(nominate(traffic.window, _SCAN, [])))
        for draw, lists in _unplanted_lists(background, traffic, seed).items():
            alert, as_suspects = _screened(traffic, *lists)
            for results in (unplanted[draw], unplanted["all three"]):
                results["found"].append(alert.status == "found")
                results["as suspects"].append(as_suspects.status == "found")
                results["volume"].append(_volume(traffic, alert))
                results["in doubt"] += [a.status == "inconclusive" for a in (alert, as_suspects)]
        for label, rings in _plantings(seed, span, patterns).items():
            _note_planted(planted[label], plant(background, rings, random.Random(f"list {seed}")))
    return unplanted, planted


def _share(values: list[float]) -> str:
    return f"{mean(values):.0%}"


def _pair(results: Results, name: str) -> str:
    halves = (results[f"{name}, {half}"] or [0] for half in ("precision", "recall"))
    return "/".join(f"{100 * mean(values):.0f}" for values in halves)


def leads(seeds: Iterable[int] = _SEEDS, networks: Iterable[str] = _NETWORKS) -> None:
    """Lists of 40 accounts, screened at the default settings, and the scan's five rings."""
    measured = {name: trials(name, seeds) for name in networks if is_available(name)}
    heading(
        "unplanted lists", "`found`", "as `suspects`", "`inconclusive`", "rings shown, at the mean"
    )
    for name, (unplanted, _) in measured.items():
        for draw in ("large", "busy", "linked", "all three"):
            found, as_suspects, shown = map(unplanted[draw].get, ("found", "as suspects", "shown"))
            rings = f"{mean(shown):.1f}" if shown else ""
            row(
                [
                    f"{name}: {draw}",
                    _share(found),
                    _share(as_suspects),
                    _share(unplanted[draw]["in doubt"]),
                    rings,
                ]
            )
    columns = "`found`", "as `suspects`", "by volume", "ends in leads", "in leads over 4"
    heading("planted", *columns, "ends by volume", "shown by the scan")
    for name, (unplanted, planted) in measured.items():
        passed_by_a_twentieth = quantiles(unplanted["all three"]["volume"], n=20)[-1]
        for label, results in planted.items():
            by_volume = [volume > passed_by_a_twentieth for volume in results["volume"]]
            shares = map(_share, (results["found"], results["as suspects"], by_volume))
            pairs = (_pair(results, way) for way in ("leads", "leads over 4", "volume"))
            row([f"{name}: {label}", *shares, *pairs, _share(results["shown"])])
