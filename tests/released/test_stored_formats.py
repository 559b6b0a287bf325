"""What a release stored opens in every later one. Never change a sample; add new ones."""

import shutil
import time
from pathlib import Path

import pytest

from conan_daemon.config.tables import Config, State, WindowTable
from conan_daemon.service import Service
from conan_daemon.watches.records import WatchRecords
from conan_stream import History
from conan_stream.intake.cdc.reversals import change_notices
from conan_stream.intake.format import PaymentFormat
from conan_stream.model.query_message import read_query
from conan_stream.model.standing import StandingPayment
from conan_stream.rings.cases import Announced, Dismissal
from conan_stream.watch.events import Published
from conan_stream.watch.trail_record import TrailRecord
from tests.support.windows import batch_of, contents

SAMPLES = Path(__file__).parent
ROWS = [(f"tx-{n}" * (n % 3), "Zoë", f"payee-{n % 4}", 100 + n, 10**15 + n) for n in range(12)]


def unconnected(folder):
    config = Config(
        kafka={"bootstrap.servers": ""},
        payments=PaymentFormat(fields={"from": ["bank", "number"]}, filter={"state": "ok"}),
        window=WindowTable(span="1d"),
        state=State(str(folder)),
    )
    service = Service(config)
    service.close()
    service.cluster.id = "sample-cluster"
    return service


def test_snapshot_1(tmp_path):
    shutil.copy(SAMPLES / "window-1.snapshot", tmp_path / "window.snapshot")
    service = unconnected(tmp_path)
    live, snapshots = service.live, service.snapshots
    snapshots.restore(snapshots.read())
    assert contents(live.window) == sorted(ROWS)
    assert live.window.clock.time == 10**15 + 11
    assert live.window.add(batch_of(ROWS[1:3])).duplicate == 2
    assert live.positions.offsets == {("payments", 0): 7, ("payments", 1): 5}
    assert live.positions.topic_ids == {"payments": "sample-topic"}
    assert "a sample gap" in live.gaps.since(10**15, 0)[0].message


def test_watch_and_scan_records_1():
    records = WatchRecords("conan-stream", "watches")
    for line in (SAMPLES / "watches-1.tsv").read_bytes().splitlines():
        records.take(*line.split(b"\t"))
    record = records.active("case/7")
    assert record.published == Published(
        2, "found", True, ["a"], ["x", "y"], 3, "9.00", in_doubt=True
    )
    assert (record.origin, record.rank) == (
        "conan.queries/2/41/1772359200000",
        (1772359200000, False, 2),
    )
    assert read_query(bytes(record.message), "").watch.every == 60 * 10**6
    assert (records.active("ended"), records.of("ended")[0].is_cancel) == (None, True)
    assert records.scan.seen_at == {"scan-0123456789abcdef": 10**15}


def restored(name, folder):
    shutil.copy(SAMPLES / name, folder / "window.snapshot")
    service = unconnected(folder)
    service.snapshots.restore(service.snapshots.read())
    return service


def test_snapshot_1_whose_clock_has_run_away(tmp_path):
    """Its payments are dated in the year 2191."""
    service, ahead = restored("window-1-runaway.snapshot", tmp_path), 7 * 10**15
    window = service.live.window
    assert contents(window) == sorted((f"tx-{n}", "a", "b", 100 + n, ahead + n) for n in range(12))
    assert service.snapshots.lacks_before == ahead + 11 - window.span
    assert window.add(batch_of([("", "s", "t", 1, time.time_ns() // 1000)])).kept == 1


def test_snapshot_1_with_every_optional_field(tmp_path):
    live = restored("window-1-full.snapshot", tmp_path).live
    assert contents(live.window) == sorted(ROWS)
    assert live.window.left_out.by_reason == {"refused": 3}
    assert live.positions.last_read == {("payments", 0): (6, 2, 10**12)}
    assert "payments" in live.why_too_old()
    assert [gap.aged_out for gap in live.gaps.all] == [True]


def test_watch_and_lateness_records_1_with_every_optional_field():
    records = WatchRecords("conan-stream", "watches")
    for line in (SAMPLES / "watches-1-full.tsv").read_bytes().splitlines():
        records.take(*line.split(b"\t"))
    record = records.active("w")
    assert (record.sequence, record.writer, record.solve_seconds) == (5001, "0123abcd", 0.25)
    assert record.published == Published(1, "found", True, ["a"], ["x"], 2, "9.00").abridged()
    assert (records.lateness[1].due_at, records.lateness[1].count) == ({"w": 10**15}, 3)


def test_snapshot_1_with_doubts(tmp_path):
    live = restored("window-1-doubts.snapshot", tmp_path).live
    assert contents(live.window) == sorted(ROWS)
    assert live.window.change_doubts.total == 3
    assert "`outcome` is 'failed' in 2" in live.store.finding_counts.findings()[0].text


def test_snapshot_1_with_changes_of_key(tmp_path):
    window = restored("window-1-changes.snapshot", tmp_path).live.window
    assert contents(window) == sorted(ROWS)
    assert window.moved.is_of_another(StandingPayment(*ROWS[1]), "{'pk': 1}")
    assert not window.moved.is_of_another(StandingPayment(*ROWS[1]), "{'pk': 2}")
    assert "{'pk': 3}" in window.moved
    starts = [notice.message.split()[0] for notice in change_notices(window.change_doubts.entries)]
    assert starts == ["1", "2", "the", "4"]


def test_snapshot_1_with_what_the_rules_have_seen(tmp_path):
    live = restored("window-1-sightings.snapshot", tmp_path).live
    assert contents(live.window) == sorted(ROWS)
    assert [
        (finding.code, *finding.columns) for finding in live.store.finding_counts.findings()
    ] == [
        ("mixed_currencies", "ccy"),
        ("maybe_not_payments", "outcome"),
        ("doubtful_reading", "type"),
        ("doubtful_reading", "D/K"),
        ("doubtful_reading", "scale"),
    ]
    assert live.store.finding_counts.findings()[2].accounts == ["b:1", "c"]
    assert live.store.finding_counts.traits().coarse.kinds == {"day"}
    assert "D/K" in live.layout.rules.fields


def test_snapshot_1_with_each_topics_first_arrivals(tmp_path):
    live = restored("window-1-first.snapshot", tmp_path).live
    assert contents(live.window) == sorted(ROWS)
    assert live.arrivals.first == {"payments": [(10**12, 0, 10**15)]}


def test_watch_record_1_with_its_evidence():
    records = WatchRecords("conan-stream", "watches")
    records.take(*(SAMPLES / "watches-1-evidence.tsv").read_bytes().rstrip().split(b"\t"))
    assert records.active("w").published.evidence_digest == "0123456789abcdef"


def test_case_and_dismissal_records_1():
    records = WatchRecords("conan-stream", "watches")
    for line in (SAMPLES / "cases-1.tsv").read_bytes().splitlines():
        records.take(*line.split(b"\t"))
    book = records.cases.book
    case, doubted = book.cases["scan-01"], book.cases["scan-02"]
    assert (case.opened_at, case.last_paid, case.most_sent) == (10**15, 10**15 + 9, 8.5)
    assert case.accounts == {"Zoë": (8.5, 0, 8.5, 0, False), "hub": (0, 8.5, 0, 8.5, True)}
    assert (case.merged, book.next_sequence(case), doubted.in_doubt) == (
        ["scan-00"],
        5001,
        "opened",
    )
    assert case.announced == Announced(2, ["Zoë", "hub"], 8.5, "8.50", 6.25)
    assert book.dismissal_of(case, 10**15) == Dismissal("scan-01", 5000, "payroll", 2 * 10**15)
    assert book.matching(case.accounts, 10**15) == [case]
    record = records.cases.by_key["dismissal/scan-01"]
    assert (record.partition, record.offset, record.timestamp) == (2, 41, 5)


def test_prepared_folder_1(tmp_path):
    pytest.importorskip("ibis", reason="the `history` extra is not installed")
    from tests.support.histories import prepare

    folder = shutil.copytree(SAMPLES / "prepared-1", tmp_path / "prepared")
    alert = History(folder).ask(sources=["ZOË"], sinks=["b"])
    assert (alert.flow, alert.currency, alert.stats.rows_fetched) == ("8.125", "EUR", 3)
    hops = {(hop.id, hop.payer, hop.time) for path in alert.paths for hop in path.payments}
    assert hops == {
        ("t1", "zoë", "2026-03-01T10:00:00.000001Z"),
        (None, "mule", "2026-03-01T11:00:00Z"),
        ("t3", "mule", "2026-03-02T09:00:00Z"),
    }
    assert [one.code for one in alert.warnings] == ["payments_left_out", "maybe_not_payments"]
    (tmp_path / "more.csv").write_text("from,to,amount,time\nmule,b,0.5,2026-03-03T09:00:00Z\n")
    prepare(tmp_path / "more.csv", folder, decimals=3, currency="EUR", fold_case=True)
    assert History(folder).ask(sources=["zoë"], sinks=["b"]).flow == "8.625"


def test_watch_record_1_with_a_trail_1():
    records = WatchRecords("conan-stream", "watches")
    records.take(*(SAMPLES / "watches-1-trail-1.tsv").read_bytes().rstrip().split(b"\t"))
    record = records.active("w")
    assert TrailRecord.unpacked(record.trail) == TrailRecord(
        decimals=2,
        origin=10,
        horizon=30,
        read_to=40,
        sources=["Zoë"],
        since={"mule": 10},
        hubs=["exchange"],
        payments=[
            StandingPayment("t1", "Zoë", "mule", 900, 15),
            StandingPayment("", "mule", "exchange", 400, 35),
        ],
        may_have_missed=True,
    )
    said = record.published
    assert (said.oldest, said.hubs, said.trail_doubts) == (15, ["exchange"], 1)
