"""What the watches topic holds.

A watch's messages may come through any partition of the queries. Each partition has its own
record of the watch, which only the instance that holds the partition writes, so compaction can
never let an older message overwrite a later one. The record of the latest message counts.
"""

from collections.abc import Iterable

import msgspec

from conan_daemon import logs
from conan_daemon.kafka.publisher import Record
from conan_daemon.watches.case_records import KINDS, CaseRecord, CaseRecords, DismissalRecord
from conan_stream.watch.events import Published

VERSION = 1
ERASES = "erases"
Entry = tuple[bytes, bytes | None, bytes | None]  # a key, a value and the ERASES header
# A later message's alerts must outrank an earlier one's, whichever instance holds each. So a
# message's sequence starts from its timestamp in milliseconds, times this.
SEQUENCES_PER_MILLISECOND = 1000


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
    # The records of early releases lack the fields below.
    sequence: int = 0  # of the last alert, or of the one that is in doubt
    writer: str = ""  # tells one process's record from another's
    solve_seconds: float | None = None
    trail: bytes = b""  # a followed trace's TrailRecord, packed

    def is_superseded_by(self, other: "WatchRecord") -> bool:
        """Whether the other says something later under the same key. An instance that was paused
        may write after its successor has."""
        if self.origin != other.origin:
            return self.offset < other.offset and self.timestamp <= other.timestamp
        if self.sequence == other.sequence:  # the first to claim a sequence number has it
            return self.sequence > 0 and self.published.in_doubt and self.writer != other.writer
        return 0 < self.sequence < other.sequence

    @property
    def rank(self) -> tuple[int, bool, int]:
        return self.timestamp, self.is_cancel, self.partition


class ScanRecord(msgspec.Struct, frozen=True, kw_only=True):
    """Keyed `<group>/scan`: when the scan last came upon each block that it has asked about."""

    version: int = VERSION
    seen_at: dict[str, int] = {}


class LatenessRecord(msgspec.Struct, frozen=True, kw_only=True):
    """Keyed `<group>/late/<partition>`, and there only while watches of that partition are late."""

    version: int = VERSION
    partition: int
    due_at: dict[str, int]  # the latest few, by id: when each should have been looked at
    count: int  # all of them
    unanswered: int  # of those, how many still wait for their first look


AnyRecord = WatchRecord | ScanRecord | LatenessRecord | CaseRecord | DismissalRecord


class _Versioned(msgspec.Struct):
    version: int


class WatchRecords:
    """One group's records."""

    def __init__(self, group: str, topic: str) -> None:
        self._prefix, self._topic = f"{group}/", topic
        self._by_id: dict[str, dict[int, WatchRecord]] = {}
        self._changed: set[str] = set()
        self.active_ids: set[str] = set()
        # By id and partition: we know of a later record than the topic's last under that key.
        self.to_restore: set[tuple[str, int]] = set()
        self.scan, self.cases = ScanRecord(), CaseRecords()
        self.lateness: dict[int, LatenessRecord] = {}

    def take_all(self, entries: Iterable[Entry], restart: str | None) -> None:
        """With a `restart`, the entries are all that the topic now holds, and it says why."""
        before = self._by_id
        if restart:
            self.cases.restart(restart == "cut_back")
            self._changed.update(before)
            self._by_id, self.lateness, self.to_restore = {}, {}, set()
        for entry in entries:
            self.take(*entry)
        if restart == "cut_back":
            for record in (record for records in before.values() for record in records.values()):
                found = self.of(record.id).get(record.partition)
                if found is None or found.is_superseded_by(record):
                    self._by_id[record.id] = self.of(record.id) | {record.partition: record}
                    self.to_restore.add((record.id, record.partition))
            logs.warning("watches_cut_back", records_restored=len(self.to_restore))

        if restart:
            self.active_ids = set(filter(self.active, self._by_id))

    def take(self, key: bytes, value: bytes | None, erases: bytes | None = None) -> None:
        if not key.startswith(self._prefix.encode()):
            return
        try:
            kind, _, rest = key.decode().removeprefix(self._prefix).partition("/")
            if value and msgspec.json.decode(value, type=_Versioned).version != VERSION:
                raise ValueError("it is from a later release, and is left as it is")
            if kind == "scan":
                self.scan = msgspec.json.decode(value, type=ScanRecord) if value else ScanRecord()
            elif kind in KINDS:
                self.cases.take(kind, rest, value)
            elif kind == "late":
                self.lateness.pop(int(rest), None)
                if value:
                    self.lateness[int(rest)] = msgspec.json.decode(value, type=LatenessRecord)
            elif kind == "watch":
                number, _, watch_id = rest.partition("/")
                record = msgspec.json.decode(value, type=WatchRecord) if value else None
                self._put(watch_id, int(number), record, erases)
        except (ValueError, RecursionError, msgspec.DecodeError) as error:
            logs.error("watch_record_unreadable", key=key.decode(errors="replace"), reason=error)

    def _put(
        self, watch_id: str, partition: int, record: WatchRecord | None, erases: bytes | None
    ) -> None:
        records = dict(self.of(watch_id))
        known = records.pop(partition, None)
        self._changed.add(watch_id)
        is_for_another = known and erases and erases != known.origin.encode()
        if is_for_another or (record and known and record.is_superseded_by(known)):
            self.to_restore.add((watch_id, partition))
            return
        self.to_restore.discard((watch_id, partition))
        if record:
            records[partition] = record
        self._by_id[watch_id] = records
        if not records:
            del self._by_id[watch_id]
        (self.active_ids.add if self.active(watch_id) else self.active_ids.discard)(watch_id)

    def ids(self) -> list[str]:
        return list(self._by_id)

    def changed_ids(self) -> set[str]:
        """Those whose records have changed since this was last asked."""
        changed, self._changed = self._changed, set()
        return changed

    def of(self, watch_id: str) -> dict[int, WatchRecord]:
        return self._by_id.get(watch_id, {})

    def active(self, watch_id: str) -> WatchRecord | None:
        record = latest(self.of(watch_id).values())
        return record if record and record.ended_at is None else None

    def next_sequence(self, record: WatchRecord) -> int:
        first = max(0, record.timestamp) * SEQUENCES_PER_MILLISECOND
        first += record.is_cancel * SEQUENCES_PER_MILLISECOND // 2  # a cancel wins a tie
        known = (other.sequence for other in self.of(record.id).values())
        return 1 + max(first + record.published.count, *known, 0)

    def to_write(self, record: AnyRecord, erase: bool = False) -> Record:
        if isinstance(record, WatchRecord):
            key = f"watch/{record.partition}/{record.id}"
        elif isinstance(record, CaseRecord | DismissalRecord):
            key = record.key
        else:
            key = "scan" if isinstance(record, ScanRecord) else f"late/{record.partition}"
        value = None if erase else msgspec.json.encode(record)
        # A tombstone says which message it is for, in case it lands after a later one's record.
        headers = {ERASES: record.origin} if erase and isinstance(record, WatchRecord) else {}
        return Record(self._topic, (self._prefix + key).encode(), value, headers)


def latest(records: Iterable[WatchRecord]) -> WatchRecord | None:
    return max(records, key=lambda record: record.rank, default=None)
