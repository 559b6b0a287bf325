"""Cases in real daemons. tests/library/watch/test_cases.py has the rules of matching."""

import json
import shutil

import pytest
from msgspec.structs import replace

from conan_daemon.watches.case_records import CaseRecord, DismissalRecord
from conan_daemon.watches.records import WatchRecords
from conan_stream.rings.cases import Case, Dismissal
from tests.support.samples import essence, fan, pay
from tests.support.stack import alerts_of, cli, codes, delivery, either_delivery, eventually

SCAN = {"enabled": True, "every": "100ms", "measure": "relay"}
LIST = {"sources": ["s"], "sinks": ["t"], "screen": True}


def case_alerts(stack, count):
    def read():
        ids = dict.fromkeys(m.key().decode() for m in stack.read("alerts"))
        return [a for one in ids if one.startswith("scan-") for a in stack.alerts(one)]

    eventually(lambda: len(read()) >= count)
    return read()


def gauges(daemon):
    return [daemon.metric(f"conan_cases_{name}") for name in ("open", "dismissed", "held_back")]


@either_delivery
@pytest.mark.heavy_but_first
def test_a_case_and_its_dismissal_outlive_a_kill_and_the_window(kafka, mode):
    kafka.send("payments", fan(8))
    first = kafka.start(scan=SCAN, **delivery(mode))
    [opened] = case_alerts(kafka, 1)
    case, config = opened.query_id, ("--config", first.config)
    assert (opened.status, opened.flow, opened.labels["scan"]) == ("found", "800.00", "relay")
    eventually(lambda: gauges(first) == [1, 0, 0])
    assert first.metric("conan_leads_total", score="over") == 1
    assert kafka.ask(id="w", **LIST, watch={"every": "100ms"}).leads[0].case == case
    assert kafka.ask(id="nobody", dismiss=False).error.code == "unknown_case"
    [closed] = alerts_of(cli("dismiss", case, "--reason", "payroll", "--json", *config))
    assert closed.status == "closed"
    assert kafka.alert("w", 1).event == "cleared"
    first.kill()

    shutil.rmtree(kafka.folder / "state", ignore_errors=True)
    second = kafka.start(scan=SCAN, **delivery(mode))
    screened = kafka.ask(**LIST)
    assert (screened.status, screened.leads[0].dismissed) == ("below_threshold", "payroll")
    assert "lead_dismissed" in codes(screened) and gauges(second) == [0, 1, 0]
    listed = json.loads(cli("cases", "--json", *config).stdout)
    assert (listed["id"], listed["dismissed"], listed["sources"]) == (case, "payroll", ["s"])
    kafka.send("payments", fan(30)[16:])
    eventually(lambda: any(a.case and a.case.event == "reopened" for a in kafka.alerts(case)))
    eventually(lambda: kafka.alerts("w")[-1].status == "found")
    alerts = list({alert.alert_id: alert for alert in case_alerts(kafka, 3)}.values())
    events = [alert.case.event if alert.case else alert.status for alert in alerts]
    assert events[:3] == ["opened", "closed", "reopened"]
    assert {alert.query_id for alert in alerts} == {case}
    assert alerts[0].sequence < alerts[1].sequence < alerts[2].sequence

    kafka.send("queries", [{"id": case, "dismiss": {"reason": "again"}}], partition=1)
    eventually(lambda: gauges(second) == [0, 1, 0])
    assert "not dismissed any more" in cli("dismiss", case, "--undo", *config).stdout
    assert kafka.ask(**LIST).status == "found"


def test_the_backtest_gives_the_daemons_alerts(embedded, tmp_path):
    """The daemon is paused while each day's payments are sent, and they have one partition."""
    day, scan = 86_400, SCAN | {"blocks": 1, "remember": "6d"}
    days = [
        [pay("first", "payment", 1, day)],
        fan(8, start=2 * day - 100) + fan(12, "b", 2 * day - 100),
        [pay("quiet", "day", 1, 3 * day)],
        fan(30, start=4 * day - 100)[16:],
        fan(9, "b", 7 * day - 100) + fan(9, "c", 7 * day - 100),
        [pay("quiet", "day", 1, 8 * day)],
        fan(8, start=20 * day - 100),
    ]
    tables = {"scan": scan, "window": {"span": "3d"}, "payments": {"time_unit": "s"}}
    ledger = tmp_path / "payments.jsonl"
    ledger.write_text("".join(json.dumps(payment) + "\n" for part in days for payment in part))
    flags = "--scan", "relay", "--every", "12h", "--json", "--config", embedded.config(**tables)
    expected = alerts_of(cli("backtest", ledger, *flags))
    assert [a.case.event for a in expected] == ["opened", "opened", "grew", "opened", "opened"]

    daemon, sent = embedded.start(**tables), 0
    eventually(lambda: " assignment " in daemon.log)
    for part, count in zip(days, (0, 2, 2, 3, 4, 4, 5), strict=True):
        daemon.pause()
        embedded.send("payments", part, partition=0)
        daemon.resume()
        sent += len(part)
        eventually(lambda n=sent: daemon.metric("conan_payments_total", outcome="kept") == n)
        case_alerts(embedded, count)
    alerts = sorted(case_alerts(embedded, 5), key=lambda alert: alert.created_at)

    def timeless(alert):
        message = essence(replace(alert, case=replace(alert.case, opened_at="")))
        return message | {"window": None, "alert_id": alert.alert_id}

    assert list(map(timeless, alerts)) == list(map(timeless, expected))

    def stored():
        last = {message.key(): message.value() for message in embedded.read("watches")}
        return [key.decode().rpartition("/")[2] for key, value in last.items() if value]

    eventually(lambda: stored() == [alerts[-1].query_id])


def test_an_alert_that_was_in_doubt_at_a_crash_is_sent_under_the_same_id(embedded):
    embedded.send("payments", fan(8))
    first = embedded.start(scan=SCAN)
    [opened] = case_alerts(embedded, 1)
    claim, _ = eventually(lambda: len(seen := embedded.read("watches")) == 2 and seen)
    first.kill()
    # As if the last record had never been written.
    embedded.send("watches", [None, claim.value()], key=claim.key(), partition=claim.partition())
    embedded.send("payments", fan(10)[16:])
    embedded.start(scan=SCAN)
    again = case_alerts(embedded, 2)[1]
    assert (again.query_id, again.case.event, again.sequence) == (opened.query_id, "opened", 2)


CASE = Case(id="c", opened_at=0, last_paid=5, accounts={}, sequence=7)
KNOWN = CaseRecord(case=CASE, writer="successor")


def written(*writes):
    records = WatchRecords("group", "topic")
    for record in writes:
        records.take(*records.to_write(record)[1:3])
    return records


@pytest.mark.parametrize("late", [replace(CASE, sequence=6), replace(CASE, in_doubt="grew")])
def test_a_paused_instances_late_record_is_ignored_and_undone(late):
    cases = written(KNOWN, CaseRecord(case=late, writer="paused")).cases
    assert (cases.book.cases, cases.to_restore) == ({"c": CASE}, {"case/c"})


def test_a_topic_that_is_cut_back_loses_no_case_and_a_dismissal_goes_with_its_case():
    dismissal = DismissalRecord(
        dismissal=Dismissal("c", 8, "r"), partition=0, offset=0, timestamp=0
    )
    records = written(KNOWN, dismissal)
    records.take_all([(*records.to_write(KNOWN)[1:3], None)], "cut_back")
    assert records.cases.to_restore == {"dismissal/c"}
    assert (records.cases.obsolete(5), records.cases.obsolete(6)) == ([], [KNOWN, dismissal])


def test_replay_keeps_the_payments_pace(embedded, tmp_path):
    ledger = tmp_path / "payments.csv"
    ledger.write_text("from,to,amount,time\na,b,1,2026-01-01T00:00Z\nb,c,1,2026-01-01T01:00Z\n")
    assert cli("replay", ledger, "--speed", "3600", "--config", embedded.config()).returncode == 0
    messages = eventually(lambda: len(seen := embedded.read("payments")) == 2 and seen)
    first, second = sorted(message.timestamp()[1] for message in messages)
    assert second - first > 500
    assert cli("replay", ledger, "--speed", "0").returncode == 2
