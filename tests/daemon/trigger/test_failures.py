"""Incomplete data says so, limits hold, and nothing is committed that was not delivered."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from conan_daemon.alerts.delivery import fit
from conan_stream.jit.kernels import _cache_root
from tests.support.samples import pay, window_of
from tests.support.stack import SASL_PASSWORD, cli, codes, delivery, either_delivery, eventually

S_TO_T = {"sources": ["s"], "sinks": ["t"]}


def fan(count):
    return [p for n in range(count) for p in (pay("s", f"m{n}", 1, 1), pay(f"m{n}", "t", 1, 2))]


def test_the_topic_ends_in_an_aborted_transaction(kafka):
    kafka.send("payments", [pay("s", "t", 1, 1)], partition=0)
    kafka.open_transaction([pay("s", "t", 50, 2)]).abort_transaction()
    kafka.start()
    alert = kafka.ask(**S_TO_T)
    assert (alert.flow, alert.window.complete) == ("1.00", True)


@pytest.mark.heavy
def test_a_partition_that_cannot_be_read(kafka):
    daemon = kafka.start(queries={"catch_up": "2s"})
    blocking = kafka.open_transaction([pay("x", "y", 1, 1)])
    kafka.send("payments", [pay("s", "t", 3, 2)], partition=0)  # stuck behind the transaction
    alert = kafka.ask(**S_TO_T)
    assert (alert.status, alert.window.complete) == ("inconclusive", False)
    assert codes(alert) == ["not_caught_up"]
    eventually(lambda: not daemon.is_ready())
    assert "payments[0] could not be read" in daemon.get("/healthz")[1]
    blocking.commit_transaction()
    eventually(daemon.is_ready)
    assert kafka.ask(**S_TO_T).flow == "3.00"


def test_a_window_that_does_not_reach_back_says_so(kafka):
    daemon = kafka.start(window={"span": "100s", "max_payments": 20})
    kafka.send("payments", [pay("s", "t", 1, 1000 + n) for n in range(10)], partition=0)
    assert codes(kafka.ask(**S_TO_T)) == []
    early = kafka.ask(**S_TO_T, start=5)
    assert (early.flow, codes(early)) == ("10.00", ["starts_before_window"])
    kafka.send("payments", [pay("s", "t", 1, 1010 + n) for n in range(15)], partition=0)
    cut = kafka.ask(**S_TO_T)
    assert (cut.flow, cut.window.complete, codes(cut)) == ("20.00", False, ["window_cut_short"])
    assert daemon.metric("conan_window_cut_short") == 1
    assert codes(kafka.ask(**S_TO_T, start=1010)) == []


def test_a_query_that_raises_or_is_too_large_fails_alone(kafka):
    sabotage = (
        "import conan_stream.engine.answer as engine, conan_daemon.cli as cli\n"
        "solve = engine.make_plan\n"
        "engine.make_plan = lambda v, q, *rest: 1 / (q.id != 'x') and solve(v, q, *rest)\n"
        "cli.main()"
    )
    options = {"command": [sys.executable, "-c", sabotage]}
    kafka.start(options=options, queries={"max_network_mib": 1}, payments={"decimals": 0})
    kafka.send("payments", fan(2000) + [pay("rich", "t", 2**62, n) for n in range(3)])
    for query, code in (
        ({"id": "x", "sources": ["m1"], "sinks": ["t"]}, "internal_error"),
        ({"sources": ["s"]}, "network_too_large"),
        ({"sources": ["rich"], "sinks": ["t"]}, "amounts_too_large"),
    ):
        alert = kafka.ask(**query)
        assert (alert.status, alert.error.code) == ("failed", code)
    assert kafka.ask(sources=["m1"], sinks=["t"]).flow == "1"
    eventually(lambda: kafka.committed() == 4)


@either_delivery
@pytest.mark.heavy
def test_while_alerts_are_refused_nothing_is_committed_and_queries_stay_in_kafka(kafka, mode):
    kafka.create("alerts", **{"max.message.bytes": "100"})
    daemon = kafka.start(queries={"max_waiting": 5}, **delivery(mode))
    kafka.send("queries", [{"id": f"q{n}", **S_TO_T} for n in range(40)])
    eventually(lambda: daemon.metric("conan_delivery_failures_total", topic="alerts") > 8)
    assert "alerts_failing" in daemon.log
    assert (kafka.committed(), daemon.metric("conan_queries_waiting")) == (0, 5)
    kafka.alter("alerts", **{"max.message.bytes": "99999"})
    eventually(lambda: kafka.committed() == 40)
    eventually(lambda: len(kafka.read("alerts")) == 40)


@either_delivery
@pytest.mark.heavy_but_first
def test_alerts_and_dead_letters_are_cut_to_the_brokers_limit(kafka, mode):
    for role in ("alerts", "dead_letters"):
        kafka.create(role, **{"max.message.bytes": "20000"})
    kafka.start(**delivery(mode))
    kafka.send("payments", [*fan(300), b"x" * 50_000])
    alert = kafka.ask(**S_TO_T)
    assert (alert.flow, alert.paths_truncated, codes(alert)) == (
        "300.00",
        True,
        ["alert_truncated"],
    )
    [letter] = eventually(lambda: kafka.read("dead_letters"))
    assert (letter.value(), dict(letter.headers())["truncated"]) == (b"x" * 12_500, b"true")


@pytest.mark.parametrize("most", [1024, 3000, 10_000, 40_000])
def test_any_alert_can_be_made_to_fit(most):
    window = window_of([pay(f"s{n}", f"t{n}", 1, 1) for n in range(200)])
    sides = {
        side + "s": [f"{first}{n}" for n in range(250)]
        for side, first in (("source", "s"), ("sink", "t"))
    }
    whole = window.ask(**sides, k=450, labels={"note": "x" * 2000})
    cut = fit(whole, most)
    assert len(cut.to_json()) <= most < len(whole.to_json())
    assert (cut.flow, cut.size, codes(cut)) == (whole.flow, whole.size, ["alert_truncated"])


def test_a_full_disk_costs_only_the_snapshot(kafka):
    state = kafka.folder / "state"
    state.mkdir()
    (state / "window.draft").symlink_to("/dev/full")
    daemon = kafka.start(state={"snapshot_every": "200ms"})
    eventually(lambda: daemon.metric("conan_snapshot_failures_total"))
    assert "No space left on device" in daemon.log
    kafka.send("payments", [pay("s", "t", 1, 1)])
    assert kafka.ask(**S_TO_T).flow == "1.00"
    eventually(lambda: "snapshot_recovered" in daemon.log)


def test_it_starts_as_another_user_with_no_home_and_nowhere_to_save(kafka):
    """The kernels' cache is copied to where that user will look, only to save the compiling."""
    unshare = ["unshare", "--user", "--map-user=54321"]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("this machine gives no user namespace to run as another user in")
    cache = shutil.copytree(_cache_root(), kafka.folder / "conan-stream-54321")
    Path(cache).chmod(0o700)
    (kafka.folder / "locked").mkdir(mode=0o500)
    environment = {"PATH": os.environ["PATH"], "TMPDIR": str(kafka.folder)}
    command = [*unshare, sys.executable, "-B", "-m", "conan_daemon"]
    options = {"command": command, "env": environment, "cwd": kafka.folder / "locked"}
    daemon = kafka.start(options=options, state={"directory": "state", "snapshot_every": "200ms"})
    kafka.send("payments", [pay("s", "t", 1, 1)])
    assert kafka.ask(**S_TO_T).flow == "1.00"
    eventually(lambda: "Permission denied" in daemon.log)
    assert daemon.stop() == 0


@pytest.mark.heavy
def test_a_wrong_sasl_password_is_named_and_never_shown(kafka, apache_kafka):
    def sasl(password):
        return {
            "bootstrap.servers": apache_kafka.sasl_address,
            "security.protocol": "SASL_PLAINTEXT",
            "sasl.mechanism": "PLAIN",
            "sasl.username": "conan",
            "sasl.password": password,
        }

    daemon = kafka.start(
        False, kafka=sasl("hunter2-wrong") | {"debug": "all"}, log={"level": "debug"}
    )
    eventually(lambda: "authentication failed" in daemon.get("/readyz")[1])
    asked = cli("ask", "--config", kafka.config(kafka=sasl("hunter2-wrong")), "--suspects", "s,t")
    assert asked.returncode == 1
    for output in (daemon.log, asked.stderr, daemon.get("/healthz")[1]):
        assert "authentication failed" in output
        assert "hunter2" not in output
    kafka.start(kafka=sasl(SASL_PASSWORD))
    assert kafka.ask(**S_TO_T).status == "no_flow"
