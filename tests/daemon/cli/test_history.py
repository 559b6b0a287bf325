"""`backtest` and `scan`."""

import json
from itertools import product

import pytest

from tests.support.samples import pay
from tests.support.stack import alerts_of, cli

pytestmark = pytest.mark.usefixtures("kernels")


def write(path, records):
    path.write_text("\n".join(map(json.dumps, records)))
    return path


@pytest.mark.heavy
def test_a_backtest_runs_watches_on_payment_time(tmp_path):
    clock = [pay("x", "y", 1, minute * 60) for minute in range(120)]
    ring = [pay("s", "m", 9, 610), pay("m", "t", 5, 1210), pay("m", "t", 4, 1810)]
    sides = {"sources": ["s"], "sinks": ["t"]}
    queries = [
        {"id": "w", **sides, "watch": {"every": "5m", "until": 6000}},
        {"id": "gone", **sides, "watch": {}},
        {"id": "gone", "cancel": True},
        {"id": "once", **sides, "end": 1300},
    ]
    files = write(tmp_path / "payments", ring + clock), "--queries", write(tmp_path / "q", queries)
    alerts = alerts_of(cli("backtest", *files, "--span", "1h", "--json"))
    assert [(a.query_id, a.created_at[11:16], a.event, a.flow) for a in alerts] == [
        ("w", "00:00", "answered", "0.00"),
        ("gone", "00:00", "answered", "0.00"),
        ("gone", "00:00", "cancelled", None),
        ("once", "00:21", "answered", "5.00"),
        ("w", "00:25", "raised", "5.00"),
        ("w", "00:35", "changed", "9.00"),
        ("w", "01:15", "cleared", "0.00"),
        ("w", "01:40", "expired", None),
    ]
    assert len({alert.alert_id for alert in alerts}) == len(alerts)


@pytest.mark.heavy
def test_a_scan_finds_a_ring_with_no_list(tmp_path):
    noise = [pay(f"n{n}", f"n{n * 7 % 300}", 5, n) for n in range(300)]
    ring = [pay(a, b, 100, 1) for a, b in product("ab", "lmn")]
    ring += [pay(a, b, 100, 2) for a, b in product("lmn", "xy")]
    ledger = write(tmp_path / "payments", noise + ring)
    flags = ["--measure", "dw", "--blocks", "1", "-k", "4"]
    [alert] = alerts_of(cli("scan", ledger, *flags, "--json"))
    assert [member.account for member in alert.sources + alert.sinks] == list("abxy")
    [without] = alerts_of(cli("scan", ledger, *flags, "--exclude", "m", "--json"))
    assert (alert.flow, without.flow) == ("600.00", "400.00")


@pytest.mark.heavy
def test_a_scan_under_the_hub_rule_names_no_exchange(tmp_path):
    crowd = [pay(f"n{n}", "exchange", 9000, 1) for n in range(6)]
    crowd += [pay("exchange", f"n{n + 6}", 9000, 2) for n in range(6)]
    ring = [pay(a, b, 100, 1) for a, b in product("ab", "xy")]
    flags = [
        write(tmp_path / "payments", crowd + ring),
        "--measure",
        "dw",
        "--blocks",
        "1",
        "--json",
    ]
    config = tmp_path / "config.toml"
    config.write_text("queries.max_counterparties = 10")
    [plain] = alerts_of(cli("scan", *flags))
    assert "exchange" in plain.query["sources"] + plain.query["sinks"]
    for rule in (["--max-counterparties", "10"], ["--config", config]):
        [alert] = alerts_of(cli("scan", *flags, *rule))
        assert (alert.query["sources"], alert.query["max_counterparties"]) == (["a", "b"], 10)
    [alert] = alerts_of(cli("scan", *flags, "--max-counterparties", "10", "--skip-direct"))
    assert (alert.status, alert.skipped_direct) == ("no_flow", "400.00")


def test_a_backtest_follows_a_trace_as_it_grows(tmp_path):
    history = [pay("s", "m", 9, 0), pay("m", "t", 9, 600), pay("x", "y", 1, 1200)]
    flags = ["--sources", "s", "--every", "5m", "--max-counterparties", "5", "--json"]
    alerts = alerts_of(cli("backtest", write(tmp_path / "payments", history), *flags))
    assert [(a.event, a.sinks[0].account) for a in alerts] == [("raised", "m"), ("changed", "t")]
