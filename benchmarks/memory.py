"""Resident memory of a process that holds the window and nothing else."""

import multiprocessing
import resource
from pathlib import Path

from benchmarks.table import heading, row
from benchmarks.workloads import WEEK, synthetic_week
from conan_stream.window.window import SlidingWindow

_SIZE = 10_000_000
_ID_LENGTHS = 12, 36  # a serial number, and a UUID


def _resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def _churn(id_length: int) -> None:
    window, sizes = SlidingWindow(WEEK), []
    for week in range(6):
        for batch in synthetic_week(_SIZE, week, "0" * (id_length - 9)):
            window.add(batch)
        sizes.append(_resident() / len(window))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / len(window)
    row([f"{id_length} bytes", *(f"{size:.0f}" for size in (*sizes, peak))])


def memory() -> None:
    """Bytes a payment with ten million held, then after each of five windows of new accounts."""
    heading("ids", "full", *(f"+{turn}" for turn in range(1, 6)), "peak")
    for id_length in _ID_LENGTHS:
        process = multiprocessing.get_context("spawn").Process(target=_churn, args=[id_length])
        process.start()
        process.join()
        if process.exitcode:
            raise RuntimeError(f"the measuring process ended with {process.exitcode}")
