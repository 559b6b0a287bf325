"""An answer that calls itself complete is."""

import io
import json
import time

import pytest

from conan_stream.rtfn.snapshot import Capture, read_snapshot, write_snapshot
from conan_stream.rtfn.window import SlidingWindow
from tests.support.samples import pay, several
from tests.support.stack import Stack, cli, codes, eventually
from tests.support.windows import batch_of

S_TO_T = {"sources": ["s"], "sinks": ["t"]}
HOUR, DAY = 3600, 86_400
SIX_HOURS = {"window": {"span": "6h"}}


def crowd(count, moment):
    return [pay("a", "b", 1, moment + n) for n in range(count)]


def ring(moment):
    return [pay("s", "m", 5, moment), pay("m", "t", 5, moment + 1)]


@pytest.mark.heavy
def test_payments_dated_ahead_do_not_empty_the_window(kafka):
    now, daemon = int(time.time()), kafka.start(**SIX_HOURS)
    kafka.send("payments", [*ring(now - HOUR), *crowd(50, now + 20 * HOUR), *ring(now)])
    for _ in ("running", "from a snapshot", "rebuilt"):
        alert = kafka.ask(**S_TO_T)
        assert (alert.flow, alert.window.complete) == ("10.00", True)
        daemon.stop()
        if "snapshot_loaded" in daemon.log:
            (kafka.folder / "state/window.snapshot").unlink()
        daemon = kafka.start(**SIX_HOURS)


@pytest.mark.heavy
def test_a_snapshot_whose_clock_ran_away_gets_back_what_it_dropped(kafka):
    now = int(time.time())
    kafka.send("payments", [*ring(now - HOUR), *crowd(50, now + 20 * HOUR)], partition=0)
    kafka.start(**SIX_HOURS).stop()
    # As the first release saved it: only the payments dated ahead, and none of the later fields.
    path, window, file = kafka.folder / "state/window.snapshot", SlidingWindow(), io.BytesIO()
    context = read_snapshot(io.BytesIO(path.read_bytes())).context
    window.add(
        batch_of([("", "a", "b", 100, p["time"] * 10**6) for p in crowd(50, now + 20 * HOUR)])
    )
    write_snapshot(file, Capture.of(window), dict(list(context.items())[:7]))
    path.write_bytes(file.getvalue())
    for _ in range(2):
        daemon, alert = kafka.start(**SIX_HOURS), kafka.ask(**S_TO_T)
        assert (alert.flow, alert.window.payments, alert.window.complete) == ("5.00", 52, True)
        assert ("snapshot_loaded" in daemon.log, daemon.stop()) == (True, 0)


@pytest.mark.parametrize("stamps", [{}, {"timestamp": 1000}], ids=["stamped now", "backdated"])
@pytest.mark.heavy
def test_history_that_has_fallen_behind_its_clock_is_not_an_all_clear(kafka, stamps):
    daemon = kafka.start(**SIX_HOURS)
    kafka.send(
        "payments",
        [*crowd(50, DAY), *crowd(50, 2 * DAY), pay("x", "y", 1, DAY)],
        partition=0,
        **stamps,
    )
    assert kafka.ask(**S_TO_T).status == "no_flow"  # one stray payment
    kafka.send("payments", ring(DAY + 60), partition=0, **stamps)
    alert = kafka.ask(**S_TO_T)
    assert (alert.status, codes(alert)) == ("inconclusive", ["payments_too_old"])
    eventually(lambda: "payments_too_old" in daemon.problems)
    daemon.stop()
    daemon = kafka.start(**SIX_HOURS)
    assert daemon.metric("conan_payments_too_old") == 1
    kafka.send("payments", crowd(10, 2 * DAY + 60), partition=0, **stamps)
    assert kafka.ask(**S_TO_T).status == "no_flow"
    eventually(lambda: not daemon.problems)


def test_a_small_topic_that_lags_is_named_and_one_that_is_only_old_is_not(kafka):
    with Stack(kafka.client["bootstrap.servers"], kafka.folder) as other:
        now, names = int(time.time()), [stack.topics["payments"] for stack in (kafka, other)]
        other.send("payments", crowd(30, now - DAY))
        time.sleep(0.01)
        kafka.send("payments", crowd(500, now - HOUR))
        kafka.start(topics={"payments": names}, **SIX_HOURS)
        assert kafka.ask(**S_TO_T).status == "no_flow"
        other.send("payments", ring(now - DAY))
        kafka.send("payments", crowd(500, now - 600))
        [warning] = kafka.ask(**S_TO_T).warnings
        assert (warning.code, names[1] in warning.message) == ("payments_too_old", True)


@pytest.mark.heavy
def test_a_producer_changes_its_format(kafka):
    daemon = kafka.start(**SIX_HOURS)
    kafka.send("payments", [b"a stray record", *crowd(20, 1)], partition=0)
    alert = kafka.ask(**S_TO_T)
    assert (alert.status, alert.window.left_out) == ("no_flow", {"refused": 1})
    changed = [{"payer": "s", "payee": "t", "value": 5}] * 30
    kafka.send("payments", [*changed, pay("s", "t", "0.001", 9), pay("s", "t", 0, 9)], partition=0)
    for _ in ("running", "from a snapshot"):
        alert = kafka.ask(**S_TO_T)
        assert (alert.status, codes(alert)) == ("inconclusive", ["payments_left_out"])
        assert alert.window.left_out == {"refused": 31, "rounded_to_zero": 1}
        daemon.stop()
        daemon = kafka.start(**SIX_HOURS)
    eventually(lambda: "payments_left_out" in daemon.problems)
    assert daemon.metric("conan_window_too_many_left_out") == 1
    kafka.send("payments", crowd(10, DAY), partition=0)
    alert = kafka.ask(**S_TO_T)
    assert (alert.status, alert.window.left_out) == ("no_flow", {})


@pytest.mark.heavy
def test_a_topic_of_which_nothing_can_be_read(kafka):
    kafka.send("payments", [b"not a payment"] * 5)
    daemon = kafka.start()
    assert (kafka.ask(**S_TO_T).status, daemon.stop()) == ("inconclusive", 0)
    kafka.start(window={"max_left_out": 1})
    kafka.send("payments", crowd(1, 1))
    alert = kafka.ask(**S_TO_T)
    assert (alert.status, alert.window.left_out) == ("no_flow", {"refused": 5})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"cleanup.policy": "compact,delete"}, "compacted"), ({"retention.ms": "3600000"}, "1 hours")],
)
@pytest.mark.heavy
def test_a_topic_that_cannot_refill_the_window_is_reported(kafka, settings, cause):
    assert cli("check", "--config", kafka.config()).returncode == 0
    kafka.alter("payments", **settings)
    daemon = kafka.start()
    assert cause in daemon.problems["payments_topic"]
    checked = cli("check", "--config", daemon.config)
    assert (checked.returncode, cause in checked.stdout) == (1, True)


@pytest.mark.parametrize(
    ("settings", "warnings"),
    [({}, []), ({"retention.bytes": "1000000"}, ["gap"]), ({"retention.ms": "-1"}, ["gap"])],
)
@pytest.mark.heavy_but_first
def test_records_that_aged_out_are_no_gap_where_the_settings_rule_one_out(
    kafka, settings, warnings
):
    now = int(time.time())
    kafka.alter("payments", **{"retention.ms": str(14 * DAY * 1000), **settings})
    kafka.send("payments", crowd(1, now - 30 * DAY), partition=0, timestamp=(now - 30 * DAY) * 1000)
    kafka.delete_records(1)
    kafka.send("payments", crowd(20, now - 60), partition=1)
    kafka.start(**SIX_HOURS)
    assert codes(kafka.ask(**S_TO_T)) == warnings


def test_a_retention_that_was_raised_too_late_hides_no_gap(kafka):
    kafka.alter("payments", **{"retention.ms": str(14 * DAY * 1000)})
    for partition in range(4):
        kafka.send("payments", crowd(20, int(time.time()) - 60), partition=partition)
        kafka.delete_records(10, partition)
    kafka.start(**SIX_HOURS)
    assert codes(kafka.ask(**S_TO_T)) == ["gap"]


@pytest.mark.heavy
def test_an_open_transaction_holds_up_only_its_own_partition(kafka):
    now = int(time.time())
    kafka.send("payments", several(12_000, "s", "t", 1, now), partition=1)
    blocking = kafka.open_transaction([pay("s", "t", 7, now)])
    checked = cli("check", "--config", kafka.config())
    assert (checked.returncode, "open transaction" in checked.stdout) == (0, True)
    daemon = kafka.start(ready=False, queries={"catch_up": "1s"})
    alert = kafka.ask(**S_TO_T)
    assert (alert.flow, codes(alert)) == ("12000.00", ["not_caught_up"])
    assert json.loads(daemon.get("/readyz")[1])["ready"] is False
    blocking.commit_transaction()
    eventually(daemon.is_ready)
    assert kafka.ask(**S_TO_T).flow == "12007.00"
