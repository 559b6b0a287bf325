"""The time of `screen` and of the relay scan, in a large window."""

import threading
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from benchmarks.table import duration, heading, row, timed
from benchmarks.timed_queries import longest_wait
from benchmarks.workloads import draw_query, is_available, window_of
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.rings.scan import nominate
from conan_stream.rings.scan_settings import ScanSettings
from conan_stream.rtfn.window import SlidingWindow

_LISTS = 30


def _screening(window: SlidingWindow, by_activity: bool) -> list[str]:
    drawn = (draw_query(window, 40, 2, by_activity, seed) for seed in range(_LISTS))
    sides = [replace(query, k=None, screen=True, skip_direct=True) for query in drawn]
    suspects = [replace(q, sources=(), sinks=(), suspects=q.sources + q.sinks) for q in sides]
    cells = []
    for queries in (sides, suspects):
        runs = [timed(answer, window, query, EngineSettings(), "") for query in queries]
        if unanswered := [alert for _, alert in runs if alert.error]:
            raise RuntimeError(f"a list was not screened: {unanswered[0]}")
        cells.append(", ".join(map(duration, np.percentile([run[0] for run in runs], (50, 90)))))
    return cells


def _scanning(window: SlidingWindow) -> list[str]:
    done, waits = threading.Event(), [0.0]
    ingest = threading.Thread(target=longest_wait, args=(window, done, waits))
    ingest.start()
    seconds, _ = timed(nominate, window, ScanSettings(measure="relay"), [])
    done.set()
    ingest.join()
    return [duration(seconds), duration(max(waits))]


def leads_speed(workloads: Sequence[str] = ("tokens-10m", "10m")) -> None:
    """`screen` on 30 lists of 40 accounts, at the median and the 90th percentile; and the scan."""
    lists = [
        f"{draw}{roles}" for draw in ("uniform", "by activity") for roles in ("", ", `suspects`")
    ]
    heading("workload", *lists, "relay scan", "ingest waits")
    for name in filter(is_available, workloads):
        window = window_of(name)
        busy = _screening(window, True) if name.startswith("tokens") else ["", ""]
        row([f"`{name}`", *_screening(window, False), *busy, *_scanning(window)])
