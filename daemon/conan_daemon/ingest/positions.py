"""How far the window has read, against where the topics were seen to end.

A query waits here until the two meet, which is what makes its answer complete.
"""

import threading
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from confluent_kafka import Message

from conan_daemon.health.problems import Problems
from conan_daemon.ingest.topics import PaymentTopics
from conan_daemon.kafka.clients import Partition
from conan_daemon.kafka.cluster import known, name_all
from conan_daemon.kafka.reading import offset_of

_MOST_PENDING = 64


class LastRead(NamedTuple):
    """The last record that was read from a partition. Part of a snapshot's format.

    Offsets cannot show that a log was cut back and has since grown past ours. But whatever is
    written after a cut has a later leader epoch (KIP-320), so this record is read again, and must
    still be the same.
    """

    offset: int
    leader_epoch: int
    timestamp: int  # tells where a broker gives no epochs

    @classmethod
    def of(cls, message: Message) -> "LastRead":
        epoch = message.leader_epoch()
        return cls(offset_of(message), -1 if epoch is None else epoch, message.timestamp()[1])


@dataclass(frozen=True)
class EndOffsets:
    """Every payment that was in the topics at `began` lies before `ends`."""

    began: float  # on the monotonic clock
    ends: dict[Partition, int | None]
    topic_ids: dict[str, str] = field(default_factory=dict)
    cut_back: frozenset[Partition] = frozenset()  # they end before what had already been read


class Positions:
    def __init__(self) -> None:
        self.offsets: dict[Partition, int] = {}
        self.last_read: dict[Partition, LastRead] = {}
        self.unconfirmed: set[Partition] = set()  # their last record has yet to be read again
        self.topic_ids: dict[str, str] = {}
        self.sought_at = float("-inf")
        self.latest: EndOffsets | None = None
        self.caught_up_to = float("-inf")  # the window holds all that was there at this moment
        self.ends_wanted = threading.Event()
        self._pending: list[EndOffsets] = []
        self._changed = threading.Condition()

    def note_ends(self, seen: EndOffsets) -> None:
        with self._changed:
            self.latest = seen
            if len(self._pending) == _MOST_PENDING:
                del self._pending[_MOST_PENDING // 2]
            self._pending.append(seen)
            self._settle()

    def advance(self, offsets: dict[Partition, int]) -> None:
        """Call this under the window's lock, so that the offsets say what the window holds."""
        with self._changed:
            self.offsets = offsets
            self._settle()

    def seek(
        self,
        offsets: dict[Partition, int],
        topic_ids: dict[str, str],
        last_read: dict[Partition, LastRead],
    ) -> None:
        with self._changed:
            self.last_read, self.unconfirmed = last_read, set(last_read)
            self.topic_ids, self.sought_at = topic_ids, time.monotonic()
            self.advance(offsets)

    def wait_for(self, moment: float, deadline: float) -> bool:
        """Wait until the window holds every payment that was in the topics at that moment."""
        with self._changed:
            if self.latest is None or self.latest.began < moment:
                self.ends_wanted.set()
            timeout = min(deadline - time.monotonic(), threading.TIMEOUT_MAX)
            return self._changed.wait_for(lambda: self.caught_up_to >= moment, timeout)

    def why_behind(self, moment: float) -> str:
        with self._changed:
            for seen in self._pending:
                if seen.began >= moment:
                    return f"{name_all(self._behind(seen))} could not be read to the end"
        return "Kafka did not say where the payments end"

    def lag(self) -> dict[Partition, int]:
        ends, offsets = self.latest.ends if self.latest else {}, self.offsets
        return {
            partition: max(0, end - offsets[partition])
            for partition, end in ends.items()
            if end is not None and partition in offsets
        }

    def _behind(self, seen: EndOffsets) -> list[Partition]:
        return [
            partition
            for partition, end in seen.ends.items()
            if end is None
            or partition in self.unconfirmed
            or partition in seen.cut_back
            or self.offsets.get(partition, -1) < end
            or self.topic_ids.get(partition[0]) != seen.topic_ids.get(partition[0])
        ]

    def _settle(self) -> None:
        for place in reversed(range(len(self._pending))):
            if not self._behind(self._pending[place]):
                self.caught_up_to = self._pending[place].began
                del self._pending[: place + 1]
                self._changed.notify_all()
                return


class EndOffsetPoller:
    """The thread that asks where the payments topics end: each second, and for each query."""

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
