"""Times work that ends in milliseconds or seconds. It uses only what a release has too."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from benchmarks import extremes, workloads
from benchmarks.workloads import SlidingWindow  # each tree knows where its own is
from conan_stream import Window
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.warm_up import warm_up

Work = tuple[str, Callable[[], object]]
_DAY = 24 * workloads.HOUR


def _ask_all(window: SlidingWindow, queries: list[Any]) -> None:
    for query in queries:
        answer(window, query, EngineSettings(decimals=0), "benchmark")


def _add_singly() -> None:
    window = Window()
    for n in range(2000):
        names = {"id": f"p{n}", "from": f"a{n % 97}", "to": f"b{n % 89}"}
        window.add([names | {"amount": "12.50", "time": 17 * 10**8 + n}])


def _queries() -> Iterator[Work]:
    for name in filter(workloads.is_available, ("amlsim", "ethereum", "100k")):
        window = workloads.window_of(name)
        for draw, by_activity in (("uniform", False), ("by activity", True)):
            queries = [workloads.draw_query(window, 32, 6, by_activity, n) for n in range(10)]
            for method in ("peel-dc*", "auto"):
                asked = [replace(query, method=method) for query in queries]
                yield f"ten queries, {name}, {draw}, `{method}`", partial(_ask_all, window, asked)


def _others() -> Iterator[Work]:
    for shape in extremes.SHAPES:
        name = shape.__name__.replace("_", " ")
        yield f"`extremes`, {name}", partial(extremes.solve, shape(10**6)[0])
    dated = SlidingWindow()
    for batch in workloads.synthetic_week(300_000):
        dated.add(batch._replace(times=batch.times // _DAY * _DAY))
    queries = [workloads.draw_query(dated, 32, 6, False, seed) for seed in range(10)]
    yield "ten queries, 300,000 payments with dates alone", partial(_ask_all, dated, queries)
    yield "2,000 records, added one at a time", _add_singly


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


if __name__ == "__main__":
    workloads.DATA = Path(sys.argv[1])
    warm_up()
    all_work = dict([*_queries(), *_others()])
    for name in map(json.loads, sys.stdin):
        print(json.dumps(_seconds(all_work[name]) if name else list(all_work)), flush=True)
