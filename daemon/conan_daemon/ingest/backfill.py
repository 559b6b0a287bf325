"""Reading again the payments that a snapshot's window had dropped too soon.

Its clock was later than the wall clock allows, so it holds nothing before its horizon and all
from there on. What it lacks is exactly the earlier payments before its offsets.
"""

import threading
import time
from contextlib import closing

from conan_daemon import logs
from conan_daemon.config.tables import WindowTable
from conan_daemon.health.problems import Stopping
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.ingest.retention import latest_aged_out
from conan_daemon.ingest.topics import PaymentTopics
from conan_daemon.kafka.clients import Partition
from conan_daemon.kafka.cluster import name_all, required
from conan_daemon.kafka.reading import offset_of, partition_of, read_ranges


class Backfill:
    def __init__(
        self, topics: PaymentTopics, table: WindowTable, live: LiveWindow, before: int
    ) -> None:
        self._topics, self._table, self._live, self._before = topics, table, live, before
        self._read_to: dict[Partition, int] = {}

    def run(self, stopping: threading.Event) -> None:
        """After a failure it goes on from where it was."""
        live, cluster, kept = self._live, self._topics.cluster, 0
        topic_ids = cluster.layout(self._topics.names).topic_ids
        saved = live.positions.offsets
        ends = {
            p: saved[p] for p in saved if topic_ids.get(p[0]) == live.positions.topic_ids.get(p[0])
        }
        starts, stable = required(cluster.starts(ends)), required(cluster.stable_ends(ends))
        for partition in saved.keys() - self._read_to.keys():
            self._read_to[partition] = starts.get(partition, 0)
            if partition not in ends or starts[partition] > 0:
                self._lose(partition, may_have_aged_out=partition in ends)
        ranges = {p: range(self._read_to[p], min(end, stable[p])) for p, end in ends.items()}
        with closing(self._topics.clients.reader()) as consumer:
            for messages in read_ranges(consumer, ranges, self._lose):
                if stopping.is_set():
                    raise Stopping
                batch = self._topics.decode(messages).batch
                kept += live.window.add(batch.take(batch.times < self._before)).kept
                self._read_to |= {partition_of(m): offset_of(m) + 1 for m in messages}
        logs.info("backfilled", payments=kept)

    def _lose(self, partition: Partition, may_have_aged_out: bool = False) -> None:
        retention = self._topics.cluster.retention(partition[0]) if may_have_aged_out else None
        aged_out_by = latest_aged_out(retention, self._table, time.time_ns() // 1000)
        reason = f"the snapshot's clock had run ahead, and {name_all([partition])} is not all there"
        with self._live.window.lock:
            self._live.gaps.open(reason, {}, None, aged_out_by)
