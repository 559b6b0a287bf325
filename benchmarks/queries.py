"""The engine against the baseline, and the paper's methods against each other."""

from fractions import Fraction
from statistics import geometric_mean, median

import numpy as np
from msgspec.structs import replace

from benchmarks.baseline import baseline_density
from benchmarks.table import duration, heading, row, timed
from benchmarks.workloads import MONDAY, draw_query, is_available, numbered, window_of
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.model.alert import Alert
from conan_stream.model.batch import Batch
from conan_stream.model.query import Method, Query
from conan_stream.rtfn.window import SlidingWindow

SETTINGS = EngineSettings(decimals=0)  # so that flows read as the baseline's units
DRAWS = {False: "uniform", True: "by activity"}

# For uniform draws and for draws by activity: how many queries, and whether the baseline answers
# them within minutes.
_PLAN = {
    "amlsim": ((20, True), (20, True)),
    "ethereum": ((20, True), (20, True)),
    "100k": ((10, True), (3, True)),
    "1m": ((3, True), (3, False)),
    "10m": ((2, False), (1, False)),
}


def _run(window: SlidingWindow, query: Query, method: Method) -> tuple[float, Alert]:
    return timed(answer, window, replace(query, method=method), SETTINGS, "benchmark")


def _density(alert: Alert) -> Fraction:
    if alert.error:
        raise RuntimeError(alert.error.message)
    return Fraction(alert.flow) / (alert.size or 1)


def _gap(alert: Alert) -> float:
    return alert.density_bound / alert.density - 1 if alert.density else 0.0


def _was_stopped(alert: Alert) -> bool:
    return any(warning.code == "deadline" for warning in alert.warnings)


def small() -> None:
    """n = 32, k = 6: `peel-dc*` and `auto` against the baseline, on every workload."""
    heading("workload", "draw", "queries", "baseline", "`peel-dc*`", "`auto`", "proven", "denser")
    ratios: dict[str, list[float]] = {"peel-dc*": [], "auto": []}
    proven = []
    for name in filter(is_available, _PLAN):
        window = window_of(name)
        for by_activity, (count, has_baseline) in zip(DRAWS, _PLAN[name], strict=True):
            seconds, denser = dict.fromkeys(["baseline", *ratios], 0.0), 0
            stopped = dict.fromkeys(ratios, "")
            for seed in range(count):
                query = draw_query(window, 32, 6, by_activity, seed)
                alerts = {}
                for method in ratios:
                    took, alerts[method] = _run(window, query, method)
                    seconds[method] += took
                    stopped[method] = stopped[method] or " (deadline)" * _was_stopped(
                        alerts[method]
                    )
                peeled, best = map(_density, alerts.values())
                proven.append(alerts["auto"].optimal)
                denser += best > peeled
                if has_baseline:
                    took, density = timed(baseline_density, window, query, SETTINGS)
                    seconds["baseline"] += took
                    if not best >= peeled == density:
                        raise RuntimeError(f"{name}, seed {seed}: {best}, {peeled}, {density}")
            cells = [name, DRAWS[by_activity], count]
            cells.append(duration(seconds["baseline"] / count) if has_baseline else "not run")
            for method in ratios:
                cells.append(duration(seconds[method] / count) + stopped[method])
                if has_baseline:
                    ratios[method].append(seconds["baseline"] / seconds[method])
                    cells[-1] += f" ({ratios[method][-1]:.1f}x)"
            row([*cells, sum(proven[-count:]), denser])
    means = [f"{geometric_mean(column):.1f}x" for column in ratios.values()]
    row(["geometric mean", "", len(proven), "", *means, f"{sum(proven) / len(proven):.1%}", ""])


def methods() -> None:
    """The paper's five methods and `auto`, at n = 16 and k = 4, where `dc` is still possible."""
    names: list[Method] = ["dc", "peel", "peel*", "peel-dc", "peel-dc*", "auto"]
    heading("workload", *(f"`{name}`" for name in names))
    for name in filter(is_available, ("amlsim", "ethereum")):
        window = window_of(name)
        queries = [draw_query(window, 16, 4, True, seed) for seed in range(10)]
        runs = [[_run(window, query, method) for query in queries] for method in names]
        cells = []
        for run in runs:
            pairs = zip(run, runs[0], strict=True)
            worst = min(a.density / best.density for (_, a), (_, best) in pairs if best.density)
            flows = sum(alert.stats.max_flows for _, alert in run) // len(run)
            took = duration(sum(seconds for seconds, _ in run) / len(run))
            cells.append(f"{took}, {flows:,} flows, {worst:.1%}")
        row([name, *cells])


def medium() -> None:
    """n = 512, k = 103, on 100,000 payments. The baseline takes minutes."""
    window = window_of("100k")
    query = draw_query(window, 512, 103, False, 0)
    (peeling, peeled), (auto, best) = _run(window, query, "peel-dc*"), _run(window, query, "auto")
    baseline, density = timed(baseline_density, window, query, SETTINGS)
    heading("method", "time", "speed", "density against the baseline's", "below its own bound")
    row(["baseline", duration(baseline), "1x", "100%", ""])
    for name, took, alert in (("`peel-dc*`", peeling, peeled), ("`auto`", auto, best)):
        share = float(_density(alert) / density)
        row([name, duration(took), f"{baseline / took:.0f}x", f"{share:.1%}", f"{_gap(alert):.1%}"])


def industrial() -> None:
    """`auto` at n = 2,350 and k = 470, on a million payments."""
    window = window_of("1m")
    heading("draw", "seed", "time", "bound above density", "marginals solved")
    for by_activity, draw in DRAWS.items():
        for seed in range(3):
            took, alert = _run(window, draw_query(window, 2350, 470, by_activity, seed), "auto")
            members = alert.sources + alert.sinks
            solved = f"{sum(member.marginal is not None for member in members)} of {len(members)}"
            stopped = " (deadline)" * _was_stopped(alert)
            row([draw, seed, duration(took) + stopped, f"{_gap(alert):.1%}", solved])


def locality() -> None:
    """The same query of 1,000 payments, in windows of growing size."""
    rng = np.random.default_rng(0)
    payers = rng.integers(0, 100, 1000)
    island = Batch(
        numbered("island-", np.arange(1000)),
        numbered("island-", payers),
        numbered("island-", payers + rng.integers(1, 21, 1000)),
        rng.integers(1, 10_000, 1000),
        MONDAY + payers * 10**9,
    )
    names = numbered("island-", np.arange(120)).strings()
    query = Query(id="local", sources=tuple(names[:16]), sinks=tuple(names[-24:-8]), k=6)
    heading("window", "median of 100 runs", "against the window before")
    before = None
    for name in ("100k", "1m", "10m"):
        window = window_of(name)
        window.add(island)
        took = median(_run(window, query, "peel-dc*")[0] for _ in range(100))
        row([name, duration(took), f"{took / before:.2f}x" if before else ""])
        before = took
