"""The watches topic.

A watch's messages may come through any partition of the queries. Each partition has its own
record of the watch, which only the instance that holds the partition writes, so compaction can
never let an older message overwrite a later one. The record of the latest message counts.
"""

import threading
from collections.abc import Iterable

import msgspec
from confluent_kafka import OFFSET_BEGINNING

from conan_daemon import logs
from conan_daemon.kafka.clients import BrokerError, Clients, Partition
from conan_daemon.kafka.cluster import Cluster
from conan_daemon.kafka.publisher import Record
from conan_daemon.kafka.reading import at_offsets, poll_batch
from conan_stream.watch.events import Published

VERSION = 1
_PATIENCE_POLLS = 100


class WatchRecord(msgspec.Struct, frozen=True, kw_only=True, rename={"published": "said"}):
    """Keyed `<group>/watch/<partition>/<id>`."""

    version: int = VERSION
    id: str
    partition: int
    offset: int
    timestamp: int
    origin: str
    message: msgspec.Raw  # as it was posted
    is_cancel: bool = False
    ended_at: int | None = None  # an ended record stays a while, to outrank older messages
    published: Published = Published()

    @property
    def rank(self) -> tuple[int, bool, int]:
        return self.timestamp, self.is_cancel, self.partition


class ScanRecord(msgspec.Struct, frozen=True, kw_only=True):
    """Keyed `<group>/scan`: when the scan last came upon each query that it has posted."""

    version: int = VERSION
    seen_at: dict[str, int] = {}


class _Versioned(msgspec.Struct):
    version: int


class WatchRecords:
    """One group's records, as of the last `sync`."""

    def __init__(self, clients: Clients, cluster: Cluster, topic: str) -> None:
        self._cluster, self._topic = cluster, topic
        self._prefix = f"{clients.group}/"
        self._consumer = clients.reader()
        self._positions: dict[Partition, int] = {}
        self._topic_ids: dict[str, str] = {}
        self._lock = threading.Lock()
        self._by_id: dict[str, dict[int, WatchRecord]] = {}
        self._changed: set[str] = set()
        self.scan = ScanRecord()

    def close(self) -> None:
        self._consumer.close()

    def sync(self) -> None:
        """Read all that the topic holds now."""
        with self._lock:
            partitions, topic_ids = self._cluster.layout([self._topic])
            ends, starts = self._cluster.ends(partitions), dict.fromkeys(partitions, 0)
            if topic_ids != self._topic_ids or starts.keys() != self._positions.keys():
                self._changed.update(self._by_id)
                self._topic_ids, self._positions, self._by_id = topic_ids, starts, {}
                self._consumer.assign(at_offsets(dict.fromkeys(partitions, OFFSET_BEGINNING)))
            idle = 0
            while any(end is None or self._positions[p] < end for p, end in ends.items()):
                messages, positions, _ = poll_batch(self._consumer, 1000, 0.1)
                for message in messages:
                    self.take(message.key() or b"", message.value())
                self._positions |= positions
                idle = 0 if positions else idle + 1
                if idle > _PATIENCE_POLLS or None in ends.values():
                    raise BrokerError(f"`{self._topic}` cannot be read to its end")

    def take(self, key: bytes, value: bytes | None) -> None:
        if not key.startswith(self._prefix.encode()):
            return
        try:
            kind, _, rest = key.decode().removeprefix(self._prefix).partition("/")
            if value and msgspec.json.decode(value, type=_Versioned).version != VERSION:
                raise ValueError("it is from a later release, and is left as it is")
            if kind == "scan":
                self.scan = msgspec.json.decode(value, type=ScanRecord) if value else ScanRecord()
            elif kind == "watch":
                number, _, watch_id = rest.partition("/")
                records = dict(self._by_id.get(watch_id, {}))
                records.pop(int(number), None)
                if value:
                    records[int(number)] = msgspec.json.decode(value, type=WatchRecord)
                self._by_id[watch_id] = records
                self._changed.add(watch_id)
                if not records:
                    del self._by_id[watch_id]
        except (ValueError, RecursionError, msgspec.DecodeError) as error:
            logs.error("watch_record_unreadable", key=key.decode(errors="replace"), reason=error)

    def ids(self) -> list[str]:
        return list(self._by_id)

    def changed_ids(self) -> set[str]:
        """Those whose records have changed since this was last asked."""
        with self._lock:
            changed, self._changed = self._changed, set()
        return changed

    def of(self, watch_id: str) -> dict[int, WatchRecord]:
        return self._by_id.get(watch_id, {})

    def active(self, watch_id: str) -> WatchRecord | None:
        record = latest(self.of(watch_id).values())
        return record if record and record.ended_at is None else None

    def to_write(self, record: WatchRecord | ScanRecord, erase: bool = False) -> Record:
        key = "scan" if isinstance(record, ScanRecord) else f"watch/{record.partition}/{record.id}"
        value = None if erase else msgspec.json.encode(record)
        return Record(self._topic, (self._prefix + key).encode(), value)


def latest(records: Iterable[WatchRecord]) -> WatchRecord | None:
    return max(records, key=lambda record: record.rank, default=None)
