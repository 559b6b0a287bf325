"""Reading the watches topic to its end, and from its start again if it has changed under us."""

from typing import Literal, NamedTuple

from confluent_kafka import OFFSET_BEGINNING, Message

from conan_daemon import logs
from conan_daemon.kafka.clients import BrokerError, Clients, Partition
from conan_daemon.kafka.cluster import Cluster, known, required
from conan_daemon.kafka.reading import (
    OUT_OF_RANGE,
    at_offsets,
    poll_batch,
)
from conan_daemon.watches.records import ERASES, Entry

_PATIENCE_POLLS = 150  # of 0.1 s: longer than a dead instance's transaction stays open

Restart = Literal["new_topic", "cut_back"]


class Fetched(NamedTuple):
    entries: list[Entry]
    restart: Restart | None


def _entry(message: Message) -> Entry:
    erases = dict(message.headers() or ()).get(ERASES)
    return message.key() or b"", message.value(), erases if isinstance(erases, bytes) else None


class WatchTopicReader:
    """For one thread at a time."""

    def __init__(self, clients: Clients, cluster: Cluster, topic: str) -> None:
        self._cluster, self._topic = cluster, topic
        self._consumer = clients.reader(out_of_range="error")
        self._offsets: dict[Partition, int] = {}
        self._topic_ids: dict[str, str] = {}
        self._fetched = Fetched([], None)

    def close(self) -> None:
        self._consumer.close()

    def fetch(self) -> Fetched:
        """What has been written since the last call that succeeded."""
        partitions, topic_ids = self._cluster.layout([self._topic])
        ends = required(self._cluster.ends(partitions))
        if topic_ids != self._topic_ids or ends.keys() != self._offsets.keys():
            self._restart(partitions, "new_topic")
            self._topic_ids = topic_ids
        elif any(end < self._offsets[partition] for partition, end in ends.items()):
            self._restart(partitions, "cut_back")
        self._read_to(ends)
        fetched, self._fetched = self._fetched, Fetched([], None)
        return fetched

    def _restart(self, partitions: list[Partition], why: Restart) -> None:
        self._offsets = dict.fromkeys(partitions, 0) | known(self._cluster.starts(partitions))
        self._fetched = Fetched([], "new_topic" if self._fetched.restart == "new_topic" else why)
        self._consumer.unassign()
        self._consumer.assign(at_offsets(dict.fromkeys(partitions, OFFSET_BEGINNING)))

    def _pass_over(self, damaged: dict[Partition, int]) -> None:
        """Each record is written as a batch of its own."""
        for partition, offset in damaged.items():
            self._offsets[partition] = offset + 1
            logs.error("watch_record_unreadable", offset=offset, reason="its checksum is wrong")
        self._consumer.unassign()
        self._consumer.assign(at_offsets(self._offsets))

    def _read_to(self, ends: dict[Partition, int]) -> None:
        idle, timeout = 0, 0.0  # one poll even at the end, to hear of a cut
        while timeout == 0 or any(self._offsets[p] < end for p, end in ends.items()):
            messages, positions, errors, _, damaged = poll_batch(self._consumer, 1000, timeout)
            codes = {error.code() for event in errors if (error := event.error())}
            if codes.intersection(OUT_OF_RANGE):
                self._restart(list(ends), "cut_back")
                raise BrokerError(f"`{self._topic}` was cut back, and is being read again")
            self._fetched.entries.extend(map(_entry, messages))
            self._offsets |= positions
            if damaged:
                self._pass_over(damaged)
            idle, timeout = 0 if positions else idle + 1, 0.1
            if idle > _PATIENCE_POLLS:
                raise BrokerError(f"`{self._topic}` cannot be read to its end")
