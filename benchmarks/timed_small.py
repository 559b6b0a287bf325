"""Times work that ends in milliseconds or seconds. It uses only what a release has too."""

import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from benchmarks import extremes, workloads
from conan_stream import Window
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.messages.query import Query
from conan_stream.warm_up import warm_up
from conan_stream.window.window import SlidingWindow

Work = tuple[str, Callable[[], object]]


def _ask_all(window: SlidingWindow, queries: list[Query]) -> None:
    for query in queries:
        answer(window, query, EngineSettings(decimals=0), "benchmark")


def _queries() -> Iterator[Work]:
    for name in filter(workloads.is_available, ("amlsim", "ethereum", "100k")):
        window = workloads.window_of(name)
        for draw, by_activity in (("uniform", False), ("by activity", True)):
            queries = [workloads.draw_query(window, 32, 6, by_activity, n) for n in range(10)]
            for method in ("peel-dc*", "auto"):
                asked = [replace(query, method=method) for query in queries]
                yield f"ten queries, {name}, {draw}, `{method}`", partial(_ask_all, window, asked)


def _others(folder: Path) -> Iterator[Work]:
    for shape in extremes.SHAPES:
        name = shape.__name__.replace("_", " ")
        yield f"`extremes`, {name}", partial(extremes.solve, shape(10**6)[0])
    rows = (f"p{n},a{n % 9973},b{n % 7919},{n % 977}.50,{17 * 10**8 + n}\n" for n in range(10**6))
    (folder / "payments.csv").write_text("id,from,to,amount,time\n" + "".join(rows))
    yield "a CSV of a million rows", lambda: Window().read(folder / "payments.csv")


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


if __name__ == "__main__":
    workloads.DATA = Path(sys.argv[1])
    warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        all_work = [*_queries(), *_others(Path(scratch))]
        print(json.dumps({name: min(map(_seconds, [work] * 2)) for name, work in all_work}))
