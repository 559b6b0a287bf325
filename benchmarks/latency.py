"""How soon the daemon is ready, and how soon it answers."""

import os
from contextlib import closing
from statistics import median, quantiles

from benchmarks.rig import local_broker
from benchmarks.table import duration, heading, row, timed
from conan_daemon.client.asking import Client
from conan_daemon.config.file import load_config
from conan_stream.messages.alert import encode_json
from tests.support.samples import CASE
from tests.support.stack import Stack


def latency() -> None:
    """Start to ready, cold and cached; and from posting a small query to reading its alert."""
    case = CASE["running-example"]
    with local_broker() as (address, folder):
        stack = Stack(address, folder)
        stack.send("payments", case["payments"])
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}}
        starts = []
        try:
            for _ in range(6):
                for earlier in stack.daemons[-1:]:
                    earlier.stop()
                starts.append(timed(stack.start, True, options)[0])
            with closing(Client(load_config(stack.config()))) as client:

                def ask() -> None:
                    client.post(case["name"], encode_json(case["query"]))
                    client.next_alert(case["name"], 60)

                times = [timed(ask)[0] for _ in range(1050)][50:]
        finally:
            stack.daemons[-1].stop()
    heading("start to ready, cold", "cached (median of 5)", "query to alert, p50", "p99")
    row(map(duration, (starts[0], median(starts[1:]), median(times), quantiles(times, n=100)[98])))
