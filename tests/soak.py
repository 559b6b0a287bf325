"""Steady payments, queries and random kill -9s against two daemons, on loopback.

Every alert is checked against the offline engine, on the offsets that the alert names.

    python -m tests.soak --kills 200
"""

import argparse
import random
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

from conan_stream import Alert
from ops.kafka.local_kafka import LocalKafka
from tests.support.samples import essence, pay, window_of
from tests.support.stack import Stack, eventually

SPAN = "20m"  # of payments a second apart
RECENT = 700  # in each of four partitions: more than the span can hold


def soak(stack, kills, seed=0):
    rng, sent, queries, bad = random.Random(seed), defaultdict(list), {}, set()

    def start(number, ready=False):
        state = {"directory": str(stack.folder / f"state-{number}"), "snapshot_every": "300ms"}
        return stack.start(ready, state=state, window={"span": SPAN})

    def feed():
        for partition, log in sent.items():
            payments = []
            for _ in range(5):
                moment = 4 * (len(log) + len(payments)) + rng.randint(0, 60)
                payment = pay(*rng.sample(range(150), 2), rng.randint(1, 999), moment)
                if rng.random() < 0.01:
                    payment["amount"] = "unreadable"
                    bad.add((partition, len(log) + len(payments)))
                payments.append(payment)  # with no id, one that is read twice would count twice
            stack.send("payments", payments, partition=partition)
            log += payments
        named = list(map(str, rng.sample(range(150), 10)))
        query = {"id": f"q{len(queries)}", "sources": named[:5], "sinks": named[5:], "k": 3}
        queries[query["id"]] = query
        stack.send("queries", [query], key=query["id"])

    for partition in range(4):
        sent[partition] = []
    daemons, began = [start(number, ready=True) for number in range(2)], time.monotonic()
    for _ in range(kills):
        until = time.monotonic() + rng.uniform(0.1, 4)
        while time.monotonic() < until:
            feed()
            time.sleep(0.1)
        victim = rng.randrange(2)
        assert daemons[victim].process.poll() is None, daemons[victim].log
        daemons[victim].kill()
        daemons[victim] = start(victim)
    eventually(lambda: {m.key().decode() for m in stack.read("alerts")} == queries.keys(), 180)
    eventually(lambda: set(_dead_letters(stack)) == bad)
    eventually(lambda: stack.committed() == len(queries))
    alerts = [Alert.from_json(message.value()) for message in stack.read("alerts")]
    assert len({(alert.query_id, alert.alert_id) for alert in alerts}) == len(queries)
    assert len({alert.alert_id for alert in alerts}) == len(queries)
    for alert in alerts:
        _check(alert, queries[alert.query_id], sent, stack.topics["payments"])
    assert not any("snapshot_set_aside" in daemon.log for daemon in stack.daemons)
    return {
        "kills": kills,
        "seconds": round(time.monotonic() - began),
        "starts from a snapshot": sum("snapshot_loaded" in daemon.log for daemon in stack.daemons),
        "payments": sum(map(len, sent.values())),
        "queries": len(queries),
        "alerts repeated": len(alerts) - len(queries),
        "bad payments": len(bad),
        "dead letters repeated": _dead_letters(stack).total() - len(bad),
    }


def _dead_letters(stack):
    headers = (dict(letter.headers()) for letter in stack.read("dead_letters"))
    return Counter((int(origin["partition"]), int(origin["offset"])) for origin in headers)


def _check(alert, query, sent, topic):
    seen = [
        payment
        for partition, offset in alert.window.offsets[topic].items()
        for payment in sent[int(partition)][max(0, offset - RECENT) : offset]
        if payment["amount"] != "unreadable"
    ]
    assert min(alert.window.offsets[topic].values()) >= 5 * (int(query["id"][1:]) + 1)
    assert essence(alert) == essence(window_of(seen, span=SPAN).ask(**query))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, LocalKafka(Path(folder, "kafka")) as broker:
        with Stack(broker.address, Path(folder)) as stack:
            figures = soak(stack, arguments.kills, arguments.seed)
        for name, figure in figures.items():
            print(f"{name}: {figure:,}")
