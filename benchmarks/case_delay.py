"""From a ring's last payment to its alert, in a large window that keeps sliding."""

import json
import multiprocessing
import time
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.rig import fill, local_broker
from benchmarks.table import duration, heading, row
from benchmarks.workloads import MONDAY, WEEK, synthetic_week
from conan_daemon.client.replay import publish_payments
from conan_daemon.config.file import load_config
from conan_stream.model.time import SECOND, format_time
from tests.support.samples import pay
from tests.support.stack import Stack, eventually

_MULES, _SECONDS_APART, _PATIENCE = 12, 23, 120  # rings fall at different phases of the scan


def _stream(config_file: Path, size: int, rate: int, clock: "multiprocessing.Value") -> None:
    """Week after week, at this many payments a second. `clock` has the last one's time."""
    config, began, sent = load_config(config_file), time.monotonic(), 0
    for week in range(1, 100):
        for batch in synthetic_week(size, week):
            time.sleep(max(0, began + sent / rate - time.monotonic()))
            publish_payments(config, batch, 2)
            sent, clock.value = sent + batch.size, int(batch.times.max())


def _ring(name: str, moment: int) -> list[dict]:
    amounts = np.random.default_rng(moment).integers(9000, 9900, _MULES).tolist()
    return [
        payment
        for n, amount in enumerate(amounts)
        for payment in (
            pay(f"{name}-source", f"{name}-{n}", amount, format_time(moment - 60 * SECOND)),
            pay(f"{name}-{n}", f"{name}-sink", amount, format_time(moment)),
        )
    ]


def case_delay(size: int = 10**7, rate: int = 100_000, rings: int = 8) -> None:
    """The relay scan every 10 s, on 10 million payments, with 100,000 more offered each second."""
    with local_broker() as (address, folder), Stack(address, folder) as stack:
        fill(stack, size)
        daemon = stack.start(False, scan={"enabled": True, "measure": "relay", "every": "10s"})
        eventually(daemon.is_ready, 900)

        def kept() -> float:
            return daemon.metric("conan_payments_total", outcome="kept")

        def lag() -> float:
            topic, name = stack.topics["payments"], "conan_consumer_lag_messages"
            return sum(daemon.metric(name, topic=topic, partition=str(n)) for n in range(4))

        context = multiprocessing.get_context("spawn")
        clock = context.Value("q", MONDAY + WEEK)
        producer = context.Process(target=_stream, args=(daemon.config, size, rate, clock))
        producer.start()
        try:
            eventually(lambda: clock.value > MONDAY + WEEK)
            began, before, lags, sent_at, delays = time.time(), kept(), [], {}, {}
            while len(delays) < rings and time.time() < began + rings * _SECONDS_APART + _PATIENCE:
                if len(sent_at) < min(rings, (time.time() - began) / _SECONDS_APART):
                    name = f"ring{len(sent_at)}"
                    stack.send("payments", _ring(name, clock.value))
                    sent_at[f"{name}-source"] = time.time()
                for message in stack.read("alerts"):
                    alert = json.loads(message.value())
                    for source in sent_at.keys() & set((alert["query"] or {}).get("sources") or ()):
                        delays.setdefault(source, time.time() - sent_at[source])
                lags.append(lag())
                time.sleep(0.25)
            achieved = (kept() - before) / (time.time() - began)
        finally:
            producer.terminate()
        heading("rings announced", "median delay", "longest", "payments a second", "greatest lag")
        waits = map(duration, (median(delays.values() or [0]), max(delays.values(), default=0)))
        row([f"{len(delays)} of {rings}", *waits, f"{achieved:,.0f}", f"{max(lags):,.0f}"])
        stack.daemons.clear()
        daemon.kill()
