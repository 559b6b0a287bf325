"""How soon the daemon is ready, and how soon it answers."""

import os
from contextlib import closing
from statistics import median, quantiles

from benchmarks.rig import fill, local_broker
from benchmarks.table import duration, heading, row, timed
from benchmarks.workloads import MONDAY, WEEK, draw_query, window_of
from conan_daemon.client.asking import Client
from conan_daemon.config.file import load_config
from conan_stream.model.alert import encode_json
from tests.support.samples import CASE
from tests.support.stack import Stack, delivery

_CASE = CASE["running-example"]
_IN_ORDER = sorted(_CASE["payments"], key=lambda payment: payment["time"])


def latency() -> None:
    """Start to ready, cold and cached; and from posting a small query to reading its alert."""
    with local_broker() as (address, folder), Stack(address, folder) as stack:
        stack.send("payments", _CASE["payments"])
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}}
        starts = []
        for _ in range(6):
            took, daemon = timed(stack.start, True, options)
            starts.append(took)
            daemon.stop()
        heading("start to ready, cold", "cached (median of 5)")
        row(map(duration, (starts[0], median(starts[1:]))))
        heading("delivery", "query to alert, p50", "p99")
        for mode in ("at_least_once", "exactly_once"):
            daemon = stack.start(True, options, **delivery(mode))
            times = _round_trips(stack, 1050)[50:]
            row([f"`{mode}`", *map(duration, (median(times), quantiles(times, n=100)[98]))])
            daemon.stop()
        stack.daemons.clear()


def _round_trips(stack: Stack, count: int, **more: object) -> list[float]:
    with closing(Client(load_config(stack.config()))) as client:

        def ask() -> None:
            client.post(_CASE["name"], encode_json(_CASE["query"] | more))
            client.next_alert(_CASE["name"], 60)

        return [timed(ask)[0] for _ in range(count)]


def crowding() -> None:
    """The slowest of 20 small queries, and of 20 cheap watches, behind long work."""
    sample = window_of("100k")  # its accounts are the busier ones of any synthetic week
    queries = (draw_query(sample, 32, 6, True, seed) for seed in range(1000))
    costly = [{"sources": query.sources, "sinks": query.sinks, "k": 6} for query in queries]
    heading("posted first", "small query", "cheap watch")
    with local_broker() as (address, folder):
        for name, messages in (
            ("50 long queries", costly[:50]),
            ("1,000 costly watches", [q | {"id": n, "watch": {}} for n, q in enumerate(costly)]),
        ):
            with Stack(address, folder) as stack:
                fill(stack, 10**6)
                week = [
                    payment | {"time": (MONDAY + WEEK) // 10**6 + n}
                    for n, payment in enumerate(_IN_ORDER)
                ]
                stack.send("payments", week)
                daemon = stack.start()
                _round_trips(stack, 1)
                stack.send("queries", messages)
                cells = [max(_round_trips(stack, 20, **more)) for more in ({}, {"watch": {}})]
                row([name, *map(duration, cells)])
                daemon.kill()
                stack.daemons.clear()
