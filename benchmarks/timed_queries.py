"""Times uniform queries on a synthetic week. It uses only what a release has too."""

import json
import sys
import threading
import time

from benchmarks.workloads import SlidingWindow, draw_query, synthetic_week
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.warm_up import warm_up


def longest_wait(window: SlidingWindow, done: threading.Event, waits: list[float]) -> None:
    """As ingest would find it: for the interpreter as well as for the window's lock."""
    while not done.is_set():
        began = time.perf_counter()
        time.sleep(0.005)
        with window.lock:
            waits.append(time.perf_counter() - began - 0.005)


def main(size: int) -> None:
    warm_up()
    window = SlidingWindow()
    for batch in synthetic_week(size):
        window.add(batch)
    for n, k, seed in map(json.loads, sys.stdin):
        query, done, waits = draw_query(window, n, k, False, seed), threading.Event(), [0.0]
        ingest = threading.Thread(target=longest_wait, args=(window, done, waits))
        ingest.start()
        began = time.perf_counter()
        alert = answer(window, query, EngineSettings(decimals=0), "benchmark")
        seconds = time.perf_counter() - began
        done.set()
        ingest.join()
        fields = {name: getattr(alert, name) for name in ("density", "density_bound", "optimal")}
        notices = [notice.code for notice in [*alert.warnings, alert.error] if notice]
        fields |= {"seconds": seconds, "wait": max(waits), "notices": notices}
        print(json.dumps(fields), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]))
