"""The thread that asks where the payments topics end: each second, and for each query."""

import threading
import time

from conan_daemon.health.problems import Problems
from conan_daemon.ingest.positions import EndOffsets, Positions
from conan_daemon.ingest.topics import PaymentTopics
from conan_daemon.kafka.clients import Partition
from conan_daemon.kafka.cluster import known


class EndOffsetPoller:
    def __init__(self, topics: PaymentTopics, positions: Positions, problems: Problems) -> None:
        self._topics, self._positions, self._problems = topics, positions, problems

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            self.poll()
            self._positions.ends_wanted.wait(1.0)

    def stable_ends(self) -> dict[Partition, int]:
        """Of the partitions that Kafka can speak for."""
        latest = self._positions.latest
        return known(self._topics.cluster.stable_ends(known(latest.ends if latest else {})))

    def poll(self) -> None:
        self._positions.note_ends(self._problems.retry("kafka", self._ask))

    def _ask(self) -> EndOffsets:
        self._positions.ends_wanted.clear()
        began, cluster = time.monotonic(), self._topics.cluster
        layout = cluster.layout(self._topics.names)
        read, ends = self._positions.offsets, cluster.ends(layout.partitions)
        cut_back = frozenset(p for p, end in known(ends).items() if end < read.get(p, 0))
        return EndOffsets(began, ends, layout.topic_ids, cut_back)
