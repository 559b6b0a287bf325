import json
import sys
import time
from itertools import product
from pathlib import Path

import pytest

from tests.support.samples import pay
from tests.support.stack import alerts_of, cli, codes, delivery, either_delivery, eventually

S_TO_T = {"sources": ["s"], "sinks": ["t"]}
WATCH = {"id": "w", **S_TO_T, "watch": {"every": "100ms"}}


def events(stack, watch_id="w"):
    """In the order published, since all have one key; without the repeats after a crash."""
    return list({alert.alert_id: alert.event for alert in stack.alerts(watch_id)}.values())


def expect(stack, *wanted):
    eventually(lambda: len(events(stack)) >= len(wanted))
    assert events(stack) == list(wanted)


def wait_for_looks(daemon, count=3):
    def skipped():
        return daemon.metric("conan_watch_looks_total", outcome="skipped")

    before = skipped()
    eventually(lambda: skipped() >= before + count)


def listed(daemon):
    lines = cli("watches", "--config", daemon.config, "--json").stdout.splitlines()
    return {watch["id"]: watch["raised"] for watch in map(json.loads, lines)}


@either_delivery
@pytest.mark.heavy
def test_a_watch_is_raised_stays_silent_survives_a_kill_and_a_rebalance_and_clears(kafka, mode):
    first = kafka.start(window={"span": "1h"}, **delivery(mode))
    kafka.send("queries", [WATCH], partition=3)
    expect(kafka, "answered")
    kafka.send("payments", [pay("s", "m", 9, 1), pay("m", "t", 5, 2)])
    expect(kafka, "answered", "raised")
    kafka.send("payments", [pay("a", "b", 1, 3), pay("stranger", "t", 1, 3)])
    wait_for_looks(first)
    assert first.metric("conan_watch_looks_total", outcome="solved") <= 3
    assert listed(first) == {"w": True}

    first.kill()
    daemons = [kafka.start(window={"span": "1h"}, **delivery(mode)) for _ in range(2)]
    eventually(lambda: all('partitions="[' in daemon.log for daemon in daemons))
    holder = eventually(lambda: next((d for d in daemons if d.metric("conan_watches")), None))
    assert holder.stop() == 0
    [other] = set(daemons) - {holder}
    wait_for_looks(other)
    assert len(kafka.alerts("w")) == 2

    kafka.send("payments", [pay("m", "t", 4, 4)])
    expect(kafka, "answered", "raised", "changed")
    kafka.send("payments", [pay("a", "b", 1, 10_000 + n) for n in range(10)])
    expect(kafka, "answered", "raised", "changed", "cleared")
    assert listed(other) == {"w": False}
    sequences = [alert.sequence for alert in kafka.alerts("w")]
    assert 0 < sequences[0] < sequences[1] < sequences[2] < sequences[3] < 2**53


@either_delivery
@pytest.mark.heavy
def test_across_partitions_the_later_timestamp_wins(kafka, mode):
    daemon, now = kafka.start(**delivery(mode)), int(time.time() * 1000)
    kafka.send("payments", [pay("s", "t", 5, 1)])

    def post(message, partition, later):
        count = len(kafka.alerts("w"))
        kafka.send("queries", [message], partition=partition, timestamp=now + later)
        return kafka.alert("w", count)

    assert post(WATCH, 0, 10).event == "raised"
    assert post(WATCH | {"min_density": 100}, 1, 20).status == "below_threshold"
    assert post(WATCH, 2, 15).error.code == "superseded"
    assert post({"id": "w", "cancel": True}, 2, 16).error.code == "superseded"
    kafka.send("payments", [pay("s", "t", 5, 2)])  # news only to the watch that was replaced
    wait_for_looks(daemon)
    assert (listed(daemon), len(kafka.alerts("w"))) == ({"w": False}, 4)
    cancelled = post({"id": "w", "cancel": True}, 4, 30)
    assert (cancelled.status, cancelled.event, codes(cancelled)) == ("closed", "cancelled", [])
    assert cancelled.sequence == max(alert.sequence for alert in kafka.alerts("w"))
    late = post({"id": "w", "cancel": True}, 5, 25)
    assert (late.status, late.sequence) == ("closed", 0)
    eventually(lambda: daemon.metric("conan_watches") == 0)

    def records():
        return [
            value for value in {m.key(): m.value() for m in kafka.read("watches")}.values() if value
        ]

    eventually(lambda: [json.loads(record)["partition"] for record in records()] == [4])
    assert listed(daemon) == {}


@pytest.mark.heavy
def test_watches_from_the_command_line_expire_and_are_limited(either):
    config = ["--config", either.start(watches={"max_watches": 1}).config, "--json"]

    def ask(*flags):
        return alerts_of(cli("ask", *config, *flags))[0]

    sides = ["--sources", "s", "--sinks", "t", "--every", "1h"]
    assert ask("--id", "w", *sides).event == "answered"
    assert ask("--id", "second", *sides).error.code == "too_many_watches"
    assert ask("--id", "w", *sides, "--until", int(time.time()) + 2).event == "answered"
    expect(either, "answered", "answered", "expired")
    assert codes(ask("--id", "w", "--cancel")) == ["unknown_watch"]
    assert "Nothing was cancelled" in cli("ask", *config[:2], "--id", "w", "--cancel").stdout


@either_delivery
@pytest.mark.heavy
def test_messages_about_one_watch_are_handled_in_order_and_others_are_not_held_up(kafka, mode):
    kafka.start(queries={"workers": 4}, **delivery(mode))
    kafka.send("queries", [WATCH, {"id": "w", "cancel": True}] * 5, partition=0)
    kafka.send("queries", [WATCH | {"id": f"w{n}", "watch": {"every": "1ms"}} for n in range(100)])
    expect(kafka, *["answered", "cancelled"] * 5)
    assert kafka.ask(**S_TO_T).status == "no_flow"
    eventually(lambda: kafka.committed() == 111)


@pytest.mark.heavy
def test_the_scan_posts_each_block_once_even_after_a_restart(kafka):
    def ring(names):
        return [pay(a, b, 100, 1) for a, b in product(names[:2], names[2:])]

    scan = {"enabled": True, "every": "100ms"}
    kafka.send("payments", ring("abxy"))
    first = kafka.start(scan=scan)
    [message] = eventually(lambda: kafka.read("queries"))
    alert = kafka.alert(message.key().decode())
    assert (alert.flow, alert.labels) == ("400.00", {"scan": "fd"})
    first.stop()
    kafka.send("payments", ring("cdvw"))
    second = kafka.start(scan=scan)
    eventually(lambda: len(kafka.read("alerts")) == 2)
    second.stop()
    assert [json.loads(m.value())["suspects"] for m in kafka.read("queries")] == [
        list("abxy"),
        list("cdvw"),
    ]


@either_delivery
@pytest.mark.heavy
def test_a_watch_that_the_topic_will_not_take_is_rejected_and_blocks_no_other(kafka, mode):
    kafka.create("watches", 1, **{"cleanup.policy": "compact", "max.message.bytes": "2000"})
    daemon = kafka.start(**delivery(mode))
    large = WATCH | {"id": "large", "labels": {"note": "x" * 3000}}
    kafka.send("queries", [large, WATCH], partition=0)
    expect(kafka, "answered")
    eventually(lambda: kafka.committed() == 2)
    assert [alert.error.code for alert in eventually(lambda: kafka.alerts("large"))] == [
        "watch_too_large"
    ]

    # A group too long to list in the record is still compared with the next.
    names = [f"{n}-" + "x" * 200 for n in range(20)]
    kafka.send("payments", [pay("r", name, 5, 1) for name in names])
    kafka.ask(id="trace", sources=["r"], watch={"every": "100ms"})
    kafka.send("payments", [pay("r", names[0], 1, 2)])
    wait_for_looks(daemon, 10)
    kafka.send("payments", [pay("r", "new", 1, 2)])
    assert (len(kafka.alert("trace", 1).sinks), len(kafka.alerts("trace"))) == (21, 2)

    kafka.alter("watches", **{"max.message.bytes": "300"})
    kafka.send("payments", [pay("s", "t", 1, 1)])
    ended = kafka.alert("w", 1)
    assert (ended.event, ended.error.code) == ("cancelled", "watch_too_large")
    eventually(lambda: listed(daemon) == {"trace": True})


@either_delivery
@pytest.mark.heavy
def test_an_instance_that_was_paused_does_not_have_the_last_word(kafka, mode):
    """It is stopped between deciding on `found` and publishing it."""
    freeze = (
        "import os, signal, conan_daemon.cli as cli, conan_daemon.alerts.delivery as delivery\n"
        "record = delivery.Outbox._record\n"
        "def frozen(self, alert, most):\n"
        "    if alert.status == 'found':\n"
        "        os.kill(os.getpid(), signal.SIGSTOP)\n"
        "    return record(self, alert, most)\n"
        "delivery.Outbox._record = frozen\n"
        "cli.main()"
    )
    tables = {"window": {"span": "1h"}, **delivery(mode)}
    paused = kafka.start(options={"command": [sys.executable, "-c", freeze]}, **tables)
    kafka.send("queries", [WATCH])
    expect(kafka, "answered")
    kafka.send("payments", [pay("s", "t", 9, 1)])
    eventually(lambda: "T (stopped)" in Path(f"/proc/{paused.process.pid}/status").read_text())
    kafka.send("payments", [pay("a", "b", 1, 10_000 + n) for n in range(10)])
    successor = kafka.start(**tables)
    wait_for_looks(successor)
    paused.resume()
    eventually(lambda: "partitions=[]" in paused.log or 'partitions="[]"' in paused.log)
    kafka.ask(**S_TO_T)
    time.sleep(1)
    alerts = kafka.alerts("w")
    assert max(alerts, key=lambda alert: alert.sequence).status == "no_flow"
    assert len({alert.alert_id for alert in alerts}) == len({a.sequence for a in alerts})
    assert mode == "at_least_once" or len(alerts) == 1
    assert listed(successor) == {"w": False}


def test_a_watched_trace_follows_the_money_under_the_configs_hub_rule(kafka):
    kafka.start(queries={"max_counterparties": 2})
    kafka.send("payments", [pay("s", "m", 9, 1), pay("p", "hub", 1, 1), pay("hub", "q", 9, 5)])
    first = kafka.ask(id="trace", sources=["s"], watch={"every": "100ms"})
    kafka.send("payments", [pay("m", "hub", 9, 2)])
    second = kafka.alert("trace", 1)
    assert [alert.sinks[0].account for alert in (first, second)] == ["m", "hub"]
    assert (second.event, second.stopped_at[0].amount) == ("changed", "9.00")
