"""What a release stored opens in every later one. Never change a sample; add new ones."""

import shutil
from pathlib import Path

from conan_daemon.config.tables import Config, State, WindowTable
from conan_daemon.service import Service
from conan_daemon.watches.records import WatchRecords
from conan_stream.messages.query_message import read_query
from conan_stream.readers.format import PaymentFormat
from conan_stream.watch.events import Published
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
