"""How well the densest flow picks the guilty out of a list, against simpler ways."""

import csv
import random
from collections import Counter
from statistics import mean, median
from typing import get_args

from msgspec.structs import replace

from benchmarks.rings import SHAPES, Shape, planted
from benchmarks.table import duration, heading, row, timed
from benchmarks.workloads import DATA, batches_of, is_available, window_of
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.messages.query import Query
from conan_stream.payments.batch import Batch
from conan_stream.suspects.scan import dense_blocks
from conan_stream.suspects.scan_settings import Measure, ScanSettings
from conan_stream.window.window import SlidingWindow

_TRIALS = 10
_SETTINGS = EngineSettings(effort=0.1)
Scores = list[tuple[float, float]]


def _volumes(batch: Batch) -> Counter[str]:
    volumes: Counter[str] = Counter()
    for names in (batch.payers, batch.payees):
        for name, amount in zip(names.strings(), batch.amounts.tolist(), strict=True):
            volumes[name] += amount
    return volumes


def _members(window: SlidingWindow, query: Query) -> set[str]:
    alert = answer(window, query, _SETTINGS, "detection")
    return {member.account for member in alert.sources + alert.sinks}


def _score(named: set[str], guilty: set[str]) -> tuple[float, float]:
    return len(named & guilty) / max(1, len(named)), len(named & guilty) / len(guilty)


def _trial(
    window: SlidingWindow, volumes: Counter[str], suspects: list[str], guilty: set[str]
) -> Scores:
    query = Query(id="trial", suspects=tuple(suspects), k=-(-len(suspects) // 5))
    in_order, any_order = (
        _members(window, query),
        _members(window, replace(query, ignore_time=True)),
    )
    busiest = sorted(suspects, key=lambda name: -volumes[name])[: len(in_order)]
    return [_score(set(named), guilty) for named in (suspects, busiest, any_order, in_order)]


def _cells(trials: list[Scores]) -> list[str]:
    columns = (map(mean, zip(*column, strict=True)) for column in zip(*trials, strict=True))
    return ["{:.0%} / {:.0%}".format(*column) for column in columns]


def _flagged() -> set[str]:
    with (DATA / "amlsim/nodes.csv").open() as file:
        return {node["nodeid"] for node in csv.DictReader(file) if node["isFraud"] == "1"}


def _amlsim_trials() -> list[Scores]:
    window, volumes = window_of("amlsim"), _volumes(Batch.join(list(batches_of("amlsim"))))
    flagged, trials = _flagged(), []
    for rng in map(random.Random, range(_TRIALS)):
        guilty = rng.sample(sorted(volumes.keys() & flagged), 128)
        honest = rng.sample(sorted(volumes.keys() - flagged), 128)
        trials.append(_trial(window, volumes, guilty + honest, set(guilty)))
    return trials


def _planted_trial(
    background: Batch, volumes: Counter[str], shape: Shape, share: float, seed: int
) -> Scores:
    """8 ends of a ring among 40 suspects, all drawn from the 400 busiest accounts. Each source
    launders `share` of the suspects' median volume, through mules that are not suspects."""
    rng, busiest = random.Random(seed), [name for name, _ in volumes.most_common()]
    suspects, mules = rng.sample(busiest[:400], 40), rng.sample(busiest[400:], 40)
    total = int(4 * share * median(volumes[name] for name in suspects))
    routes = list(shape(rng, suspects[:4], mules, suspects[4:8]))
    ring = planted(rng, routes, total, int(background.times.min()), int(background.times.max()))
    window = SlidingWindow()
    window.add(Batch.join([background, ring]))
    return _trial(window, volumes + _volumes(ring), suspects, set(suspects[:8]))


def detection() -> None:
    """Precision / recall among the suspects, the mean of 10 trials, with k a fifth of them."""
    heading("data", "as given", "by volume", "densest flow, no time", "densest flow")
    if is_available("amlsim"):
        row(["AMLSim: 128 of 256 flagged", *_cells(_amlsim_trials())])
    for name in filter(is_available, ("ethereum", "sarafu")):
        background = Batch.join(list(batches_of(name)))
        volumes = _volumes(background)
        for shape in SHAPES:
            for share in (0.2, 1):
                trials = [
                    _planted_trial(background, volumes, shape, share, n) for n in range(_TRIALS)
                ]
                row([f"{name}, {shape.__name__.replace('_', ' ')}, {share:.0%}", *_cells(trials)])


def scan() -> None:
    """The scan's time for three blocks; and on AMLSim, precision / recall of ten blocks."""
    heading("measure", "100,000 payments", "1 million", "AMLSim: its blocks", "their densest flows")
    windows = [window_of(name) for name in ("100k", "1m", "amlsim") if is_available(name)]
    dense_blocks(windows[0], ScanSettings(), [])
    for measure in get_args(Measure):
        settings = ScanSettings(measure=measure)
        cells = [duration(timed(dense_blocks, window, settings, [])[0]) for window in windows[:2]]
        for window in windows[2:]:
            blocks = dense_blocks(window, replace(settings, blocks=10), [])
            queries = [Query(id="", suspects=tuple(b), k=max(2, -(-len(b) // 5))) for b in blocks]
            for groups in (blocks, [_members(window, query) for query in queries]):
                named = set().union(*groups)
                cells.append(
                    "{:.0%} / {:.1%} ({} named)".format(*_score(named, _flagged()), len(named))
                )
        row([f"`{measure}`", *cells])
