"""Resident memory of a process that holds the window and nothing else."""

import multiprocessing
import resource
from pathlib import Path

import numpy as np

from benchmarks.table import heading, row
from benchmarks.workloads import WEEK, synthetic_week
from conan_stream.model.batch import Texts
from conan_stream.rtfn.window import SlidingWindow

_SIZE = 10_000_000
_UUIDS = "random UUIDs"
_PREFIXES = {"12 bytes": "tx-", _UUIDS: "", "36 bytes that do not pack": "payment-" + "0" * 19}


def _resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def _random_uuids(rng: np.random.Generator, count: int) -> Texts:
    """Of version 4."""
    digits = rng.integers(0, 16, (count, 36), np.uint8)
    digits[:, 14], digits[:, 19] = 4, digits[:, 19] & 3 | 8
    data = np.frombuffer(b"0123456789abcdef", np.uint8)[digits]
    data[:, [8, 13, 18, 23]] = ord("-")
    starts = np.arange(count) * 36
    return Texts(data.ravel(), starts, starts + 36)


def _churn(ids: str) -> None:
    window, sizes, rng = SlidingWindow(WEEK), [], np.random.default_rng(0)
    for week in range(6):
        for batch in synthetic_week(_SIZE, week, _PREFIXES[ids]):
            window.add(
                batch._replace(ids=_random_uuids(rng, batch.size)) if ids == _UUIDS else batch
            )
        sizes.append(_resident() / len(window))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / len(window)
    row([ids, *(f"{size:.0f}" for size in (*sizes, peak))])


def memory() -> None:
    """Bytes a payment with ten million held, then after each of five windows of new accounts."""
    heading("ids", "full", *(f"+{turn}" for turn in range(1, 6)), "peak")
    for ids in _PREFIXES:
        process = multiprocessing.get_context("spawn").Process(target=_churn, args=[ids])
        process.start()
        process.join()
        if process.exitcode:
            raise RuntimeError(f"the measuring process ended with {process.exitcode}")
