"""Short work does not wait behind long work. Order is asserted, and never time."""

import json
import random

import pytest

from tests.support.samples import pay
from tests.support.stack import cli, delivery, either_delivery, eventually

S_TO_T = {"sources": ["s"], "sinks": ["t"]}
# Each tries 2^20 groups, and runs into the deadline.
LONG = {"sources": list(range(10)), "sinks": list(range(10, 20)), "method": "dc"}
PATIENT = {"deadline": "10m"}


def tangle():
    rng = random.Random(0)
    return [pay(*rng.sample(range(200), 2), rng.randint(1, 99), n) for n in range(20_000)]


def test_a_small_query_passes_the_large_ones_that_hold_every_worker(kafka):
    kafka.send("payments", [*tangle(), pay("s", "t", 1, 1)])
    daemon = kafka.start(queries=PATIENT)
    kafka.send("queries", [LONG] * 20)
    eventually(lambda: daemon.metric("conan_queries_waiting") == 20)
    assert kafka.ask(**S_TO_T).flow == "1.00"
    assert len(kafka.read("alerts")) == 1


@pytest.mark.heavy
def test_a_thousand_costly_watches_hold_up_neither_a_query_nor_a_cheap_watch(kafka):
    kafka.send("payments", tangle())
    daemon, terms = kafka.start(queries=PATIENT), {"watch": {"every": "100ms"}}
    kafka.ask(id="before", **S_TO_T, **terms)
    kafka.send("queries", [LONG | terms | {"id": f"w{n}"} for n in range(1100)])
    eventually(lambda: daemon.metric("conan_queries_waiting") == 1100)
    assert kafka.ask(**S_TO_T).status == "no_flow"
    assert kafka.ask(id="after", **S_TO_T, **terms).event == "answered"
    kafka.send("payments", [pay("s", "t", 1, 1)])
    assert [kafka.alert(name, 1).event for name in ("before", "after")] == ["raised"] * 2
    assert len(kafka.read("alerts")) == 5
    eventually(lambda: daemon.metric("conan_watches_late") >= 1100)
    assert daemon.metric("conan_watch_lateness_seconds") > 2
    eventually(lambda: "of which 1,100 are" in cli("watches", "--config", daemon.config).stderr)


@pytest.mark.heavy
def test_a_standing_watch_that_is_late_is_listed_so(kafka):
    daemon = kafka.start(queries=PATIENT)
    kafka.ask(id="w", **LONG, watch={"every": "100ms"})
    kafka.send("payments", tangle())

    def late_seconds():
        return json.loads(cli("watches", "--config", daemon.config, "--json").stdout)[
            "late_seconds"
        ]

    eventually(lambda: late_seconds() >= 2)


@either_delivery
@pytest.mark.heavy
def test_what_was_answered_past_an_unanswered_query_after_a_kill(kafka, mode):
    kafka.send("payments", tangle())
    daemon = kafka.start(queries=PATIENT, **delivery(mode))
    quick = [S_TO_T | {"id": f"q{n}"} for n in range(4)]
    kafka.send("queries", [*quick[:2], LONG | {"id": "long"}, *quick[2:]], partition=0)
    eventually(lambda: len(kafka.read("alerts")) == 4 and kafka.committed() == 2)
    daemon.kill()
    kafka.start(queries={"deadline": "100ms"}, **delivery(mode))
    eventually(lambda: kafka.committed() == 5)
    kafka.ask(**S_TO_T)
    kafka.alert("long")
    repeats = [len(kafka.alerts(query["id"])) for query in quick]
    assert repeats == ([1, 1, 1, 1] if mode == "exactly_once" else [1, 1, 2, 2])


def test_the_new_group_protocol_in_capitals(kafka):
    config = kafka.config(kafka={"group.protocol": "CONSUMER"})
    text = config.read_text().replace(
        ', "session.timeout.ms" = 3000, "heartbeat.interval.ms" = 200', ""
    )
    config.write_text(text)
    assert cli("check", "--config", config).returncode == 0
