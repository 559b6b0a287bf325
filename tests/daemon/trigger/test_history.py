"""The daemon with `[history]`."""

import socket
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.stack import cli, codes, eventually

pytest.importorskip("ibis", reason="the `history` extra is not installed")

from tests.support.histories import Places, at, finding, payment, table_of, window_alert

CLOCK = [payment("x", "y", 1, hours) for hours in [*range(80, 100), *[100] * 10]]
ROWS = [payment("a", "mule", 90, 1), *[payment("mule", "b", 10, 90)] * 2, *CLOCK]
ROWS += [payment("mule", "b", 5, 89), payment("mule", "b", 7, 99)]
SIDES = {"sources": ["a"], "sinks": ["b"]}
OLD = SIDES | {"start": at(0).isoformat()}


def send(stack, rows, **options):
    texts = [row | {"amount": str(row["amount"]), "time": row["time"].isoformat()} for row in rows]
    stack.send("payments", texts, **options)


def test_a_query_that_starts_before_the_window_gets_both(embedded, tmp_path):
    def renamed(rows):
        return table_of(rows).rename_columns({"from": "who"})

    places = Places(tmp_path, None)
    lake = places.lake(renamed([row for row in ROWS if row["time"] < at(85)]))["source"]
    send(embedded, [row for row in ROWS if row["time"] > at(50)])
    tables = {"window": {"span": "10h"}, "history": {"url": str(lake), "fields": {"from": "who"}}}
    daemon = embedded.start(**tables)
    behind = embedded.ask(**OLD)
    assert (behind.flow, behind.window.complete) == ("27.00", False)
    assert codes(behind) == ["history_behind", "maybe_repeated"]  # two equal payments

    later = places.lake(renamed([row for row in ROWS if at(85) <= row["time"] < at(95)]))["source"]
    later.rename(lake / "later")
    alert = embedded.ask(**OLD)
    assert finding(alert) == finding(window_alert(ROWS, SIDES | {"start": at(0)}))
    assert (alert.flow, alert.stats.rows_fetched, bool(alert.window.offsets)) == ("32.00", 4, True)
    assert embedded.ask(**SIDES).unknown_accounts == ["a"]
    assert daemon.metric("conan_history_queries_total", outcome="answered") == 2
    assert "reached the history" in cli("check", "--config", daemon.config).stdout


def test_a_late_payment_does_not_hide_the_history(embedded, tmp_path):
    def paid(payer, payee, days_ago):
        return payment(payer, payee, 9, 0) | {"time": now - timedelta(days_ago)}

    now = datetime.now(UTC).replace(microsecond=0)
    topic = [paid("x", "y", 1 - n / 100) for n in range(10)]
    table = table_of([paid("a", "mule", 4), paid("mule", "b", 3.9), *topic])
    lake = Places(tmp_path, None).lake(table)["source"]
    for row in topic:
        send(embedded, [row], timestamp=int(row["time"].timestamp()) * 1000)
    tables = {"window": {"span": "7d"}, "history": {"url": str(lake)}}
    daemon = embedded.start(**tables)
    send(embedded, [paid("p", "q", 6)])
    query = SIDES | {"start": (now - timedelta(5)).isoformat()}
    alerts = [embedded.ask(**query)]
    assert daemon.stop() == 0
    assert "snapshot_loaded" in embedded.start(**tables).log
    alerts.append(embedded.ask(**query))
    assert [(alert.flow, alert.window.complete) for alert in alerts] == [("9.00", True)] * 2


@pytest.mark.heavy
def test_a_silent_history_holds_up_nothing_else(embedded):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"postgres://me:hunter2secret@127.0.0.1:{silent.getsockname()[1]}/db"
        history = {"url": url, "table": "payments", "deadline": "6s"}
        send(embedded, CLOCK)
        daemon = embedded.start(history=history, queries={"workers": 1, "max_waiting": 6})
        embedded.send("queries", [OLD | {"id": f"old-{n}"} for n in range(8)])
        send(embedded, ROWS[:3])
        assert embedded.ask(**SIDES).flow == "20.00"
        waiting = [n for n in range(8) if not embedded.alerts(f"old-{n}")]
        alerts = [embedded.alert(f"old-{n}") for n in range(8)]
    assert len(waiting) >= 3
    assert {alert.status for alert in alerts} == {"failed"}
    assert [alert.error.code for alert in alerts].count("history_busy") == 5
    assert embedded.ask(**SIDES, start=at(-1).isoformat()).error.code == "history_unavailable"
    eventually(daemon.is_ready)
    published = [message.value().decode() for message in embedded.read("alerts")]
    assert "hunter2" not in " ".join([daemon.log, daemon.get("/metrics")[1], *published])
