"""Change events that take payments back."""

import json

import pytest

from conan_stream import InputError, Window
from tests.support.samples import essence, pay
from tests.support.stack import Stack, alerts_of, cli, codes, eventually

REVERSING = {"envelope": "debezium", "reversals": True, "filter": {"state": "settled"}}
A_TO_X = {"sources": ["a"], "sinks": ["x"]}


def row(id, amount, state="settled", time=20260301):
    return pay("a", "x", amount, time, id) | {"state": state}


def change(op, before=None, after=None):
    return {"op": op, "before": before, "after": after}


def history(time):
    """Each amount is a bit of the flow. 1, 128 and 256 stand."""
    rows = {n: row(n + 1, 2**n, time=time) for n in range(7)}
    return [change("c", None, rows[n]) for n in range(7)], [
        change("u", rows[0], rows[0] | {"note": "seen"}),
        change("d", rows[1]),
        change("u", rows[2], rows[2] | {"state": "void"}),
        change("u", rows[3], rows[3] | {"amount": 128}),
        change("d", {"id": 5, "from": "", "to": "", "amount": 0, "time": 0}),
        change("u", None, rows[5] | {"amount": 256}),
        rows[6] | {"__op": "u", "state": "void"},
        change("d", row(99, 5, time=time)),
    ]


def amounts(alert):
    return sorted(hop.amount for path in alert.paths for hop in path.payments)


STANDING = ["1.00", "128.00", "256.00"]


@pytest.mark.heavy
def test_the_daemon_takes_back_and_a_restart_or_a_rebuild_gives_the_same(kafka):
    inserts, later = history("2026-03-01T10:00:00Z")
    daemon = kafka.start(payments=REVERSING)
    kafka.send("payments", inserts, partition=0)
    kafka.send("queries", [{"id": "w", "watch": {"every": "200ms"}, **A_TO_X}])
    assert kafka.alert("w").flow == "127.00"
    kafka.send("payments", later, partition=0)
    eventually(lambda: amounts(kafka.alerts("w")[-1]) == STANDING)
    outcomes = "reversed", "unmatched_reversal"
    assert [daemon.metric("conan_payments_total", outcome=name) for name in outcomes] == [6, 1]
    kafka.send("payments", [change("t")], partition=0)
    first = kafka.ask(id="q", **A_TO_X)
    assert (amounts(first), codes(first)) == (STANDING, ["reversals_unmatched"])
    for number, state in enumerate(("state", "empty"), 1):
        assert daemon.stop() == 0
        daemon = kafka.start(payments=REVERSING, state={"directory": str(kafka.folder / state)})
        assert ("snapshot_loaded" in daemon.log) == (state == "state")
        kafka.send("queries", [{"id": "q", **A_TO_X}])
        assert essence(kafka.alert("q", number)) == essence(first)
    kafka.send("payments", [change("d", {"id": id}) for id in (1, 4, 6)], partition=0)
    eventually(lambda: kafka.alerts("w")[-1].event == "cleared")


def test_the_api_and_files_take_back_alike(tmp_path):
    inserts, later = history(20260301)  # a date as a number, in the old rows too
    paths = [tmp_path / "inserts.jsonl", tmp_path / "later.jsonl"]
    for path, events in zip(paths, (inserts, later), strict=True):
        path.write_text("\n".join(map(json.dumps, events)))
    added, at_once, read = (Window(**REVERSING) for _ in range(3))
    added.add(inserts)
    counts = added.add(later)
    assert (counts["reversed"], counts["unmatched_reversal"]) == (6, 1)
    at_once.add(inserts + later)
    with pytest.warns(UserWarning):
        for path in paths:
            read.read(path)
    assert [amounts(window.ask(**A_TO_X)) for window in (added, at_once, read)] == [STANDING] * 3
    config = tmp_path / "config.toml"
    config.write_text('[payments]\nenvelope="debezium"\nreversals=true\nfilter={state="settled"}')
    for command in ("query", "backtest"):
        done = cli(command, *paths, "--config", config, "--sources", "a", "--sinks", "x", "--json")
        assert amounts(alerts_of(done)[-1]) == STANDING
        assert "took back 6, and 1 reversal matched nothing" in done.stderr


def test_reversals_need_change_events(tmp_path):
    with pytest.raises(InputError, match="envelope"):
        Window(reversals=True)
    (tmp_path / "rows.csv").write_text("from,to,amount,time,state\na,x,1,1,settled")
    with pytest.raises(InputError, match="as JSON"):
        Window(**REVERSING).read(tmp_path / "rows.csv")


def test_a_number_that_two_tables_may_share_takes_nothing_back(apache_kafka, kernels, tmp_path):
    with Stack(apache_kafka.address, tmp_path) as kafka, Stack(apache_kafka.address, tmp_path) as b:
        topics = [stack.topics["payments"] for stack in (kafka, b)]
        kafka.send("payments", [change("c", None, row(7, 5, time=1))])
        kafka.start(payments=REVERSING, topics={"payments": topics})
        b.send("payments", [change("d", {"id": 7})])
        alert = kafka.ask(**A_TO_X)
    assert (alert.flow, codes(alert)) == ("5.00", ["reversals_unmatched"])
