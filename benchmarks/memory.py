"""Resident memory of a process that holds the window and nothing else."""

import multiprocessing
import resource
from pathlib import Path

from benchmarks.table import heading, row
from benchmarks.workloads import WEEK, synthetic_week
from conan_stream.window.window import SlidingWindow

_SIZE = 10_000_000
_AS_LONG_AS_A_UUID = "0" * 27


def _resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def _churn() -> None:
    heading("weeks fed", "payments", "accounts", "resident", "for each payment", "peak so far")
    window = SlidingWindow(WEEK)
    for week in range(6):
        for batch in synthetic_week(_SIZE, week, _AS_LONG_AS_A_UUID):
            window.add(batch)
        resident, peak = _resident(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        counts = f"{len(window):,}", f"{window.state.count('accounts'):,}"
        sizes = f"{resident / 2**20:,.0f} MiB", f"{resident / len(window):.0f} B"
        row([week + 1, *counts, *sizes, f"{peak / 2**20:,.0f} MiB"])


def memory() -> None:
    """Ten million payments with 36-byte ids, then five more windows of new accounts."""
    process = multiprocessing.get_context("spawn").Process(target=_churn)
    process.start()
    process.join()
