"""Large windows and a fresh install, beside a release."""

import tempfile
from statistics import mean, median
from typing import Any

from benchmarks.release import ROOT, released_tree, run_in, serving
from benchmarks.table import duration, heading, row, timed
from benchmarks.workloads import DATA

_READ_WHOLE, _READ_IN_PART = "f8d16b9", "b1bb89f"  # the releases; each is the quicker at some work
_SMALL = [(32, 6, seed) for seed in range(10)]
_UNTIMED = 32, 6, 99  # by its end, both windows have been built
_LARGE = [(2350, 470, seed) for seed in range(2)]
_NOTED = ("deadline", "flow_not_maximal", "marginals_missing")

Runs = list[dict[str, Any]]


def _cells(runs: Runs) -> list[str]:
    wait = duration(max(run["wait"] for run in runs))
    if any(run["density"] is None for run in runs):
        return [f"fails: `{runs[0]['notices'][-1]}`", "", "", "", wait]
    seconds = [run["seconds"] for run in runs]
    gap = max(run["density_bound"] / run["density"] - 1 for run in runs)
    noted = [f"`{code}`" for code in _NOTED if any(code in run["notices"] for run in runs)]
    return [
        f"{duration(mean(seconds))}, {duration(median(seconds))}, {duration(max(seconds))}",
        f"{sum(run['optimal'] for run in runs)} of {len(runs)}",
        f"{gap:.1%}",
        ", ".join(noted),
        wait,
    ]


def _check(ours: Runs, theirs: Runs) -> None:
    for one, other in zip(ours, theirs, strict=False):
        if other["density"] is None:
            continue
        if one["density"] > other["density_bound"] or other["density"] > one["density_bound"]:
            raise RuntimeError(f"a bound is wrong: {one}, {other}")


def scale() -> None:
    """`auto` on the paper's routes, with accounts drawn uniformly."""
    columns = "mean, median, longest", "proven", "bound above, at worst", "warnings", "ingest waits"
    heading("payments", "n", "version", *columns)
    for size in (10**6, 10**7, 3 * 10**7):
        large = _LARGE if size > 10**6 else []
        with (
            serving(ROOT, "timed_queries.py", size) as this,
            serving(released_tree(_READ_IN_PART), "timed_queries.py", size) as release,
        ):
            turns = [(this(query), release(query)) for query in [_UNTIMED, *_SMALL, *large]]
        ours, theirs = map(list, zip(*turns[1:], strict=True))
        for n, rows in ((32, slice(len(_SMALL))), (2350, slice(len(_SMALL), None))):
            mine, released = ours[rows], theirs[rows]
            _check(mine, released)
            for version, runs in ((_READ_IN_PART, released), ("this", mine)) if mine else ():
                row([f"{size:,}", f"{n:,}", version, *_cells(runs)])


def beside_release() -> None:
    """Small work, on this tree and on the release in turn. The best of six times for each."""
    heading("work", _READ_WHOLE, "this", "ratio")
    with (
        serving(ROOT, "timed_small.py", DATA) as this,
        serving(released_tree(_READ_WHOLE), "timed_small.py", DATA) as release,
    ):
        names, _ = this(None), release(None)
        for name in names:
            ours, theirs = map(
                min, zip(*((this(name), release(name)) for _ in range(6)), strict=True)
            )
            row([name, duration(theirs), duration(ours), f"{ours / theirs:.2f}"])


def first_answer() -> None:
    """`conan-stream query` on the example's eight payments, with no kernel compiled."""
    heading("version", "time")
    command = "-m conan_daemon query examples/payments.csv --sources a,b --sinks x,y,z -k 3 --json"
    for version, tree in ((_READ_IN_PART, released_tree(_READ_IN_PART)), ("this", ROOT)):
        with tempfile.TemporaryDirectory() as cache:
            took, _ = timed(lambda: run_in(tree, *command.split(), NUMBA_CACHE_DIR=cache))  # noqa: B023
        row([version, duration(took)])
