"""Whether a short deadline is kept, by queries that could use far more time."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from benchmarks.table import duration, heading, row, timed
from benchmarks.workloads import HUB_LIMIT, draw_query, is_available, window_of
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.model.query import Query

_SETTINGS = EngineSettings(deadline_seconds=1)


def _kinds(sides: Query) -> Iterator[tuple[str, Query]]:
    named = sides.sources + sides.sinks
    yield "sides", sides
    yield "`peel-dc*`", replace(sides, method="peel-dc*")
    yield "`suspects`", replace(sides, sources=(), sinks=(), suspects=named)
    yield "trace", replace(sides, sources=named, sinks=(), k=None)
    yield "trace back", replace(sides, sources=(), sinks=named, k=None)


def deadline(workloads: Sequence[str] = ("tokens-10m", "10m")) -> None:
    """400 accounts and a deadline of 1 s: the slowest of six queries, which are drawn uniformly
    and by activity, with no hub limit, with 100 and with 1,000."""
    heading("workload", "query", "slowest", "answered", "failed")
    for name in filter(is_available, workloads):
        window, runs = window_of(name), {}
        for by_activity in (False, True):
            for kind, query in _kinds(draw_query(window, 400, 80, by_activity, 0)):
                for limit in (0, HUB_LIMIT, 1000):
                    ruled = replace(query, max_counterparties=limit)
                    runs.setdefault(kind, []).append(timed(answer, window, ruled, _SETTINGS, ""))
        for kind, results in runs.items():
            failed = sum(alert.status == "failed" for _, alert in results)
            slowest = max(seconds for seconds, _ in results)
            row([name, kind, duration(slowest), len(results) - failed, failed])
