"""Keeping the watch records current, and writing them together with a watch's alerts."""

import asyncio
import time
import uuid
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from weakref import WeakValueDictionary

from msgspec.structs import replace

from conan_daemon.alerts.assignment import Assignment, Job
from conan_daemon.alerts.delivery import Outbox
from conan_daemon.health.problems import Problems
from conan_daemon.kafka.publisher import TooLarge
from conan_daemon.tasks import Coalesced
from conan_daemon.watches.reader import WatchTopicReader
from conan_daemon.watches.records import AnyRecord, WatchRecord, WatchRecords, latest
from conan_stream.model.alert import Alert

# A claim is made longer than the abridged record that follows it, so that a refusal for size comes
# before the alert and not after.
_CLAIM_PADDING = 120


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
        self,
        records: WatchRecords,
        reader: WatchTopicReader,
        outbox: Outbox,
        problems: Problems,
        is_atomic: bool,
    ) -> None:
        """If delivery `is_atomic`, an alert and its record are committed together."""
        self.records, self._reader, self._outbox = records, reader, outbox
        self._problems, self._is_atomic = problems, is_atomic
        self.speaking = LocksById()  # one task at a time announces for a watch
        self._fetches, self._writer = Coalesced(self._fetch), uuid.uuid4().hex[:8]

    async def sync(self, since: float | None = None) -> None:
        """Read all that the topic held at that moment, or holds now."""
        await self._fetches.since(time.monotonic() if since is None else since)

    async def _fetch(self) -> None:
        fetched = await asyncio.to_thread(self._problems.retry, "watches", self._reader.fetch)
        self.records.take_all(*fetched)

    async def write(self, record: AnyRecord, assignment: Assignment, erase: bool = False) -> None:
        """Not once the partition has moved on: its new holder may have written something later.
        One that is too large is counted as a failure, and left."""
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

    async def _claim(self, record: WatchRecord, assignment: Assignment, is_request: bool) -> bool:
        """Record the doubt first. After a crash the watch then speaks again, with a higher
        sequence, even if things have gone back to how they were. An expiry is not yet final."""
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
