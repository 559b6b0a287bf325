"""The time of a trace, and of a query under the hub rule, in a large window."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from benchmarks.table import duration, heading, row, timed
from benchmarks.workloads import HUB_LIMIT, draw_query, hubs_of, is_available, window_of
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.model.query import Query
from conan_stream.rtfn.window import SlidingWindow

_QUERIES = 30
_SETTINGS = EngineSettings(max_counterparties=HUB_LIMIT)


def _cells(window: SlidingWindow, queries: list[Query]) -> list[object]:
    runs = [timed(answer, window, query, _SETTINGS, "rules") for query in queries]
    times, alerts = zip(*runs, strict=True)
    if unanswered := [alert for alert in alerts if alert.status in ("rejected", "failed")]:
        raise RuntimeError(f"a query was not answered: {unanswered[0]}")
    found = sum(alert.status == "found" for alert in alerts)
    return [*map(duration, np.percentile(times, (50, 90))), found]


def _rows(name: str) -> None:
    window = window_of(name)
    draws = {"uniform": (False, None), "by activity, no hubs": (True, hubs_of(window))}
    for draw, (by_activity, barred) in draws.items():
        queries = [draw_query(window, 32, 6, by_activity, seed, barred) for seed in range(_QUERIES)]
        traces = [replace(query, sources=query.sources[:1], sinks=(), k=None) for query in queries]
        row([name, draw, "trace", *_cells(window, traces)])
        row([name, draw, "n = 32", *_cells(window, queries)])


def rules(workloads: Sequence[str] = ("tokens-10m", "10m")) -> None:
    """30 traces from one account, and 30 queries with n = 32 and k = 6, under the hub rule."""
    heading("workload", "draw", "query", "median", "90th percentile", "found")
    for name in filter(is_available, workloads):
        _rows(name)
