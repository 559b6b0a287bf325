"""What a release stored opens in every later one. Never change a sample; add new ones."""

import shutil
from pathlib import Path

from conan_daemon.config import Config, State, WindowTable
from conan_daemon.service.shared import Shared
from conan_daemon.service.snapshots import Snapshots
from conan_daemon.watches.records import WatchRecords
from conan_stream.payments.format import PaymentFormat
from conan_stream.query_message import read_query
from conan_stream.watch.events import Said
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
    shared = Shared(config)
    shared.cluster.id = "sample-cluster"
    return shared


def test_snapshot_1(tmp_path):
    shutil.copy(SAMPLES / "window-1.snapshot", tmp_path / "window.snapshot")
    shared = unconnected(tmp_path)
    snapshots = Snapshots(shared)
    snapshots.restore(snapshots.read())
    assert contents(shared.window) == sorted(ROWS)
    assert shared.window.clock.time == 10**15 + 11
    assert shared.window.add(batch_of(ROWS[1:3])).duplicate == 2
    assert shared.progress.positions == {("payments", 0): 7, ("payments", 1): 5}
    assert shared.progress.topic_ids == {"payments": "sample-topic"}
    assert "a sample gap" in shared.gaps.since(10**15)[0].message


def test_watch_and_scan_records_1(tmp_path):
    shared = unconnected(tmp_path)
    records = WatchRecords(shared.clients, shared.cluster)
    for line in (SAMPLES / "watches-1.tsv").read_bytes().splitlines():
        records.take(*line.split(b"\t"))
    records.close()
    record = records.active("case/7")
    assert record.said == Said(2, "found", True, ["a"], ["x", "y"], 3, "9.00", in_doubt=True)
    assert (record.origin, record.rank) == (
        "conan.queries/2/41/1772359200000",
        (1772359200000, False, 2),
    )
    assert read_query(bytes(record.message), "").watch.every == 60 * 10**6
    assert (records.active("ended"), records.of("ended")[0].is_cancel) == (None, True)
    assert records.scan.seen_at == {"scan-0123456789abcdef": 10**15}
