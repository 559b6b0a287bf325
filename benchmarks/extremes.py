"""Shapes that turn careless code quadratic. Each returns its payments and the flow from 0 to 1."""

import numpy as np

from benchmarks.table import duration, heading, row, timed
from benchmarks.workloads import numbered
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.jit.arrays import Int64s
from conan_stream.model.alert import Alert
from conan_stream.model.batch import Batch
from conan_stream.model.query import Query
from conan_stream.rtfn.window import SlidingWindow


def _batch(payers: Int64s, payees: Int64s, times: Int64s) -> Batch:
    ids = numbered("", np.arange(len(times)))
    return Batch(ids, numbered("", payers), numbered("", payees), np.full(len(times), 7), times)


def long_chain(size: int) -> tuple[Batch, int]:
    accounts = np.r_[0, 2 : size + 1, 1]
    return _batch(accounts[:-1], accounts[1:], np.arange(size)), 7


def one_instant(size: int) -> tuple[Batch, int]:
    """Many two-hop routes, with every second hop listed before any first."""
    mules, ends = np.arange(2, size // 2 + 2), np.zeros(size // 2, np.int64)
    return _batch(np.r_[mules, ends], np.r_[ends + 1, mules], np.r_[ends, ends]), 7 * size // 2


def reversed_hub(size: int) -> tuple[Batch, int]:
    """A hub is paid and pays in turn, and the newest payment arrives first."""
    times = np.arange(size)[::-1].copy()
    return _batch(times % 2 * 2, 2 - times % 2, times), 7 * size // 2


SHAPES = (long_chain, one_instant, reversed_hub)


def solve(batch: Batch) -> Alert:
    window = SlidingWindow()
    for start in range(0, batch.size, 1000):
        window.add(batch.take(slice(start, start + 1000)))
    source, sink = numbered("", np.arange(2)).strings()
    query = Query(id="extreme", sources=(source,), sinks=(sink,), k=2)
    return answer(window, query, EngineSettings(decimals=0), "extreme")


def extremes() -> None:
    """Ingest in batches of 1,000 and one query, at two sizes. Linear time would be 10x."""
    heading("shape", "100,000 payments", "1 million", "growth")
    for shape in SHAPES:
        times = []
        for size in (100_000, 1_000_000):
            batch, flow = shape(size)
            took, alert = timed(solve, batch)
            if alert.flow != str(flow):
                raise RuntimeError(f"{shape.__name__}: {alert.flow}, not {flow}")
            times.append(took)
        row(
            [shape.__name__.replace("_", " "), *map(duration, times), f"{times[1] / times[0]:.0f}x"]
        )
