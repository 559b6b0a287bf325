"""Reading the watches topic, and writing a watch's or a case's record together with its alerts."""

import asyncio
import time
import uuid
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from typing import Literal, NamedTuple
from weakref import WeakValueDictionary

from confluent_kafka import OFFSET_BEGINNING, Message
from msgspec.structs import replace

from conan_daemon import logs
from conan_daemon.alerts.assignment import Assignment, Job
from conan_daemon.alerts.delivery import Outbox
from conan_daemon.config.tables import Config
from conan_daemon.health.problems import Problems
from conan_daemon.kafka.clients import BrokerError, Clients, Partition
from conan_daemon.kafka.cluster import Cluster, MissingTopic, known, required
from conan_daemon.kafka.publisher import TooLarge
from conan_daemon.kafka.reading import (
    OUT_OF_RANGE,
    at_offsets,
    poll_batch,
)
from conan_daemon.tasks import Coalesced
from conan_daemon.watches.case_records import CaseRecord, DismissalRecord
from conan_daemon.watches.records import ERASES, AnyRecord, Entry, WatchRecord, WatchRecords, latest
from conan_stream.model.alert import Alert, Lead
from conan_stream.rings.cases import Case

# A claim is made longer than the abridged record that follows it, so that a refusal for size comes
# before the alert and not after.
_CLAIM_PADDING = 120
_MOST_IDLE_POLLS = 150  # of 0.1 s: longer than a dead instance's transaction stays open
_MOST_WAIT_FOR_CASES = 2.0  # seconds, so that a fault of the watches topic stops no query

Restart = Literal["new_topic", "cut_back"]


class Fetched(NamedTuple):
    entries: list[Entry]
    restart: Restart | None


def _entry(message: Message) -> Entry:
    erases = dict(message.headers() or ()).get(ERASES)
    return message.key() or b"", message.value(), erases if isinstance(erases, bytes) else None


class WatchTopicReader:
    """Reads the topic again from its start if it is recreated or truncated. Not thread-safe."""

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

    def _skip_damaged(self, damaged: dict[Partition, int]) -> None:
        """Each record is written as a batch of its own, so a damaged batch is one offset."""
        for partition, offset in damaged.items():
            self._offsets[partition] = offset + 1
            logs.error("watch_record_unreadable", offset=offset, reason="its checksum is wrong")
        self._consumer.unassign()
        self._consumer.assign(at_offsets(self._offsets))

    def _read_to(self, ends: dict[Partition, int]) -> None:
        idle, timeout = 0, 0.0  # one poll even at the end, to learn of a truncation
        while timeout == 0 or any(self._offsets[p] < end for p, end in ends.items()):
            messages, positions, errors, _, damaged = poll_batch(self._consumer, 1000, timeout)
            codes = {error.code() for event in errors if (error := event.error())}
            if codes.intersection(OUT_OF_RANGE):
                self._restart(list(ends), "cut_back")
                raise BrokerError(f"`{self._topic}` was cut back, and is being read again")
            self._fetched.entries.extend(map(_entry, messages))
            self._offsets |= positions
            if damaged:
                self._skip_damaged(damaged)
            idle, timeout = 0 if positions else idle + 1, 0.1
            if idle > _MOST_IDLE_POLLS:
                raise BrokerError(f"`{self._topic}` cannot be read to its end")


def read_records(config: Config) -> WatchRecords:
    """For a command, which creates nothing."""
    clients = Clients(config)
    cluster = Cluster(clients)
    cluster.connect(may_create=False)
    records = WatchRecords(config.group, config.topics.watches)
    reader = WatchTopicReader(clients, cluster, config.topics.watches)
    with closing(reader), suppress(MissingTopic):
        records.take_all(*reader.fetch())
    return records


class LocksById:
    """Tasks get a lock in the order in which they asked."""

    def __init__(self) -> None:
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    @asynccontextmanager
    async def __call__(self, watch_id: str) -> AsyncIterator[None]:
        lock = self._locks.setdefault(watch_id, asyncio.Lock())
        async with lock:
            yield


class WatchStore:
    def __init__(
        self, config: Config, reader: WatchTopicReader, outbox: Outbox, problems: Problems
    ) -> None:
        self.records = WatchRecords(config.group, config.topics.watches)
        self._reader, self._outbox, self._problems = reader, outbox, problems
        self._is_atomic = config.alerts.is_exactly_once
        self.announcing = LocksById()  # one task at a time announces for a watch
        self._fetches, self._writer = Coalesced(self._fetch), uuid.uuid4().hex[:8]

    async def sync(self, since: float | None = None) -> None:
        """Read all that the topic held at that moment, or holds now."""
        await self._fetches.since(time.monotonic() if since is None else since)

    async def sync_cases(self, since: float) -> None:
        """Where there is no case to dismiss, the first reading is enough."""
        with suppress(TimeoutError):
            sync = self.sync(since if self.records.cases.book.cases else 0.0)
            await asyncio.wait_for(asyncio.shield(sync), _MOST_WAIT_FOR_CASES)

    def label(self, lead: Lead) -> Lead:
        return self.records.cases.book.label(lead, time.time_ns() // 1000)

    def dismissed(self) -> frozenset[tuple[str, int]]:
        return self.records.cases.book.dismissed(time.time_ns() // 1000)

    async def _fetch(self) -> None:
        fetched = await asyncio.to_thread(self._problems.retry, "watches", self._reader.fetch)
        self.records.take_all(*fetched)

    async def write(self, record: AnyRecord, assignment: Assignment, erase: bool = False) -> None:
        """Nothing is written once the partition is lost, since its new holder may have written
        something later. A record that is too large is counted as a failure, and dropped."""
        with suppress(TooLarge):
            await self._outbox.send(assignment, watch=self.records.to_write(record, erase))
        await self.sync()

    async def announce(
        self, record: WatchRecord, alert: Alert, assignment: Assignment, job: Job | None = None
    ) -> bool:
        """Publish the alert, and record that. `record` has what was published before.

        Returns False if another instance has the watch now. Raises TooLarge, having published
        nothing, if the topic will not take the record.
        """
        alert = replace(alert, sequence=self.records.next_sequence(record))
        record = replace(record, sequence=alert.sequence, writer=self._writer)
        final = replace(record, published=record.published.after(alert))
        if self._is_atomic:
            is_done = await self._send(final, assignment, alert, job)
        else:
            is_done = (
                await self._claim(record, assignment, job is not None)
                and await self._outbox.send(assignment, alert)
                and await self._send(final, assignment, None, job)
            )
        await self.sync()
        return is_done

    async def announce_case(
        self, claim: Case, final: Case, alert: Alert, assignment: Assignment
    ) -> bool:
        """As for a watch, the claim keeps the case's id if a crash comes right after the alert."""
        send, writer = self._outbox.send, self._writer
        last = self.records.to_write(CaseRecord(case=final, writer=writer))
        if self._is_atomic:
            is_done = await send(assignment, alert, last)
        else:
            record = CaseRecord(case=claim, writer=writer)
            # It is made as long as the last, so that a refusal for size comes before the alert.
            lacking = len(last.value or b"") - len(self.records.to_write(record).value or b"")
            record = replace(record, writer=writer + " " * lacking)
            await send(assignment, watch=self.records.to_write(record))
            await self.sync()
            is_done = (
                self.records.cases.by_key.get(record.key) == record
                and await send(assignment, alert)
                and await send(assignment, watch=last)
            )
        await self.sync()
        return is_done

    async def announce_dismissal(self, record: DismissalRecord, alert: Alert, job: Job) -> None:
        """Whoever has seen the alert can rely on the dismissal, so its record is never later."""
        send, written = self._outbox.send, self.records.to_write(record)
        if self._is_atomic:
            await send(job.assignment, alert, written, job)
        elif await send(job.assignment, watch=written):
            await send(job.assignment, alert, answers=job)
        await self.sync()

    async def _claim(self, record: WatchRecord, assignment: Assignment, is_request: bool) -> bool:
        """Record that an alert is about to be published, and return whether that record stands.

        After a crash the watch then publishes again, with a higher sequence, even if its answer
        has gone back to the old one. So a watch that expires is not yet marked as ended here.
        """
        doubt = replace(record.published, in_doubt=True)
        is_end = record.ended_at is not None and not record.is_cancel
        claim = replace(record, published=doubt, ended_at=None if is_end else record.ended_at)
        claim = replace(claim, writer=claim.writer.ljust(_CLAIM_PADDING))
        if not await self._send(claim, assignment, None, None):
            return False
        await self.sync()
        records = self.records.of(record.id)
        found = records.get(record.partition) if is_request else latest(records.values())
        mark = claim.origin, claim.sequence, claim.writer
        return found is not None and (found.origin, found.sequence, found.writer) == mark

    async def _send(
        self, record: WatchRecord, assignment: Assignment, alert: Alert | None, job: Job | None
    ) -> bool:
        try:
            return await self._outbox.send(assignment, alert, self.records.to_write(record), job)
        except TooLarge:
            if not record.published.sources:
                raise
        record = replace(record, published=record.published.abridged())
        return await self._outbox.send(assignment, alert, self.records.to_write(record), job)
