"""Asking Parquet that is made as `tokens-10m` is, as it lies and once it is prepared."""

import itertools
import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.table import duration, heading, row, timed
from benchmarks.workloads import HUB_LIMIT, counterparties, is_available, payments_of, token_like
from conan_stream import History, Window
from conan_stream.model.batch import Batch

_LARGE, _SMALL = 10**8, 3 * 10**7
_KINDS = ("a trace", "a `screen` of 40")
_DEADLINE = "10m"


def write_lake(folder: Path, size: int) -> None:
    """In order of time, as pyarrow writes it: a million rows a file, in eight row groups."""
    import pyarrow
    import pyarrow.parquet

    folder.mkdir()
    batches = token_like(payments_of("adex"), size)
    for number in range(size // 10**6):
        batch = Batch.join(list(itertools.islice(batches, 20)))
        columns = [texts.strings() for texts in batch[:3]]
        columns += [batch.amounts, pyarrow.array(batch.times, pyarrow.timestamp("us", "UTC"))]
        table = pyarrow.table(columns, names=["id", "from", "to", "amount", "time"])
        pyarrow.parquet.write_table(table, folder / f"part-{number:04}.parquet", 125_000)


def draw_queries(kind: str, size: int, count: int) -> list[dict]:
    """Accounts are drawn by activity. A trace of a hub would fetch millions of rows, so its source
    is an ordinary account; a list may have hubs, which `screen` sets aside."""
    adex = payments_of("adex")
    names, ends = np.unique([adex.payers.strings(), adex.payees.strings()], return_inverse=True)
    ends, copies = ends.reshape(2, -1), size // adex.size
    is_ordinary, queries = counterparties(*ends) <= HUB_LIMIT, []
    for seed in range(count):
        rng, taken = np.random.default_rng([size, seed]), dict[str, None]()
        for side, total in ((0, 1),) if kind == _KINDS[0] else ((0, 20), (1, 40)):
            while len(taken) < total:
                account = rng.choice(ends[side])
                copy = rng.integers(copies) * is_ordinary[account]
                if total > 1 or is_ordinary[account]:
                    taken[f"acct-{account + copy * len(names):09}"] = None
        sides = {"sources": list(taken)[:20]}
        queries.append(sides | {"sinks": list(taken)[20:], "screen": True} if total > 1 else sides)
    return queries


def _ask_history(folder: Path, queries: list[dict]) -> tuple[list[float], list, int]:
    """Each query has a new `History`, so none is helped by remembered hubs or footers."""
    warnings.simplefilter("ignore")
    History(folder, decimals=0).ask(sources=["nobody"], end="1971-01-01")  # imports and kernels
    results = [
        timed(lambda query: History(folder, decimals=0).ask(**query, deadline=_DEADLINE), query)
        for query in queries
    ]
    return [seconds for seconds, _ in results], [alert for _, alert in results], _peak_mib()


def _ask_window(folder: Path, queries: list[dict]) -> tuple[float, list, int]:
    began, window = time.perf_counter(), Window(decimals=0)
    for file in sorted(folder.iterdir()):
        window.read(file)
    alerts = [window.ask(**queries[0])]
    seconds = time.perf_counter() - began
    return seconds, alerts + [window.ask(**query) for query in queries[1:]], _peak_mib()


def _peak_mib() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def _apart(work, *arguments):
    """In a process of its own, so that the peak of memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def folders_of(scratch: Path, size: int) -> tuple[Path, Path]:
    lake, prepared = scratch / f"lake-{size}", scratch / f"prepared-{size}"
    if not lake.exists():
        write_lake(lake, size)
    if not prepared.exists():
        command = [sys.executable, "-m", "conan_daemon", "prepare", lake, "--into", prepared]
        seconds, _ = timed(subprocess.check_call, [*command, "--decimals", "0"])
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024
        print(f"\nPreparing {size:,} payments took {duration(seconds)}, in {peak:,} MiB.")
    return lake, prepared


def layout_row(layout: str, folder: Path, kind: str, count: int) -> None:
    times, alerts, peak = _apart(_ask_history, folder, draw_queries(kind, _LARGE, count))
    fetched = statistics.median(alert.stats.rows_fetched for alert in alerts)
    spread = map(duration, (statistics.median(times), max(times)))
    row([layout, kind, count, *spread, f"{fetched:,.0f}", f"{peak:,}"])


def beside_window(lake: Path, prepared: Path) -> None:
    queries = draw_queries(_KINDS[1], _SMALL, 9)
    times, alerts, peak = _apart(_ask_history, prepared, queries)
    seconds, expected, its_peak = _apart(_ask_window, lake, queries)
    for ours, theirs in zip(alerts, expected, strict=True):
        parts = "flow", "paths", "stopped_at", "set_aside"  # a history only estimates a score
        assert all(getattr(ours, part) == getattr(theirs, part) for part in parts), ours.query
    heading("30 million payments, a `screen` of 40", "to the alert", "MiB")
    row(["loading the files into a `Window`, and asking", duration(seconds), f"{its_peak:,}"])
    median = statistics.median(times)
    row(["prepared", f"{duration(median)}, {seconds / median:.0f}x sooner", f"{peak:,}"])


def history() -> None:
    """From a new `History` to the alert, on 100 million payments. It needs 25 GB of disk, in the
    folder that CONAN_HISTORY_DATA names if the payments are to be kept for another run."""
    if not is_available("adex"):
        return
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(os.environ.get("CONAN_HISTORY_DATA", temporary))
        (lake, prepared), small = folders_of(scratch, _LARGE), folders_of(scratch, _SMALL)
        heading("layout", "query", "asked", "median", "slowest", "rows fetched", "MiB")
        for layout, folder, counts in (("prepared", prepared, (15, 15)), ("by time", lake, (5, 3))):
            for kind, count in zip(_KINDS, counts, strict=True):
                layout_row(layout, folder, kind, count)
        beside_window(*small)
