"""Taking up the watches of this instance's partitions, and looking at each when it is due."""

import asyncio
import math
import time
from contextlib import suppress
from datetime import tzinfo

from msgspec.structs import replace

from conan_daemon import logs
from conan_daemon.alerts.assignment import Assignment
from conan_daemon.alerts.delivery import Outbox
from conan_daemon.kafka.publisher import TooLarge
from conan_daemon.tasks import Tasks
from conan_daemon.trigger.consumer import QueryConsumer
from conan_daemon.watches.looks import HeldWatch, Looks
from conan_daemon.watches.records import WatchRecord, latest
from conan_daemon.watches.store import WatchStore
from conan_stream.errors import QueryError
from conan_stream.model.alert import Alert, alert_id
from conan_stream.model.query import Query
from conan_stream.model.query_kinds import Watch
from conan_stream.model.query_message import read_query
from conan_stream.model.time import HOUR, SECOND
from conan_stream.watch.events import closed

_TICK_SECONDS = 0.05  # looks fall due together, so that they share their catching up
_SYNC_SECONDS = 1.0
_TIDY_SECONDS = 3600.0
_ENDED_RECORDS_STAY = 168 * HOUR


class WatchScheduler:
    def __init__(
        self,
        store: WatchStore,
        looks: Looks,
        outbox: Outbox,
        tasks: Tasks,
        posted: dict[str, HeldWatch],
        zone: tzinfo,
    ) -> None:
        self._zone = zone
        self._store, self._records, self._looks = store, store.records, looks
        self._outbox, self._tasks, self._posted = outbox, tasks, posted
        self.held: dict[str, HeldWatch] = {}

    async def run(self, consumer: QueryConsumer) -> None:
        assignments, tidied = consumer.assignments, -math.inf
        while True:
            now, moved = time.monotonic(), assignments is not consumer.assignments
            assignments, ids = consumer.assignments, set()
            await self._store.sync(time.monotonic() if moved else now - _SYNC_SECONDS)
            if moved or now - tidied > _TIDY_SECONDS:
                ids, tidied = {*self._records.ids(), *self.held}, now
            for watch_id in ids | self._records.changed_ids():
                self._review(watch_id, assignments)
            if not (self.held or self._posted):
                await self._looks.rest()
            await asyncio.sleep(_TICK_SECONDS)

    def _review(self, watch_id: str, assignments: dict[int, Assignment]) -> None:
        """Take the watch up or let it go."""
        active, held = self._records.active(watch_id), self.held.get(watch_id)
        assignment = assignments.get(active.partition) if active else None
        if held and not (active and held.origin == active.origin and held.assignment is assignment):
            self.held.pop(watch_id).is_over.set()
        posted = self._posted.get(watch_id)
        if posted and active and posted.origin == active.origin and posted.due_at is None:
            del self._posted[watch_id]
        if active and assignment and watch_id not in self.held:
            is_posted = posted and (posted.origin, posted.assignment) == (active.origin, assignment)
            self._take_up(active, assignment, posted if is_posted else None)
        for number, record in self._records.of(watch_id).items():
            if number in assignments and self._is_untidy(record):
                self._tasks.start(self._tidy(watch_id, assignments[number]))

    def _take_up(
        self, record: WatchRecord, assignment: Assignment, watch: HeldWatch | None
    ) -> None:
        if watch is None or watch.due_at is not None:
            query = read_query(bytes(record.message), record.id, self._zone)
            if not (isinstance(query, Query) and query.watch):
                reason = "its query is not valid"
                return logs.error("watch_record_unreadable", key=record.id, reason=reason)
            watch = HeldWatch(record, query, assignment)
        self.held[record.id] = watch
        self._tasks.start(self._keep_looking(watch))

    def _is_untidy(self, record: WatchRecord) -> bool:
        return (
            self._no_longer_counts(record)
            or (record.id, record.partition) in self._records.to_restore
        )

    def _no_longer_counts(self, record: WatchRecord) -> bool:
        records = self._records.of(record.id)
        is_stale = time.time_ns() // 1000 - (record.ended_at or 2**62) > _ENDED_RECORDS_STAY
        return record is not latest(records.values()) or (is_stale and len(records) == 1)

    async def _tidy(self, watch_id: str, assignment: Assignment) -> None:
        """Erase our record if it no longer counts, or write it again if the topic has lost it."""
        async with self._store.speaking(watch_id):
            record = self._records.of(watch_id).get(assignment.number)
            if record and self._is_untidy(record):
                await self._store.write(record, assignment, self._no_longer_counts(record))

    async def _keep_looking(self, watch: HeldWatch) -> None:
        terms = watch.query.watch
        assert terms is not None
        while not watch.is_over.is_set():
            due_at = _next_due(terms, watch.looked_at)
            with suppress(TimeoutError):
                await asyncio.wait_for(watch.is_over.wait(), max(0.001, due_at - time.monotonic()))
            async with self._store.speaking(watch.query.id):
                record = self._still_ours(watch)
            if record is None:
                await asyncio.sleep(_TICK_SECONDS)  # until the next review lets it go
            else:
                await self._look(watch, record, terms, min(due_at, time.monotonic()))

    def _still_ours(self, watch: HeldWatch) -> WatchRecord | None:
        record = self._records.active(watch.query.id)
        is_held = watch.assignment.held and not watch.is_over.is_set()
        return record if record and record.origin == watch.origin and is_held else None

    async def _look(
        self, watch: HeldWatch, record: WatchRecord, terms: Watch, due_at: float
    ) -> None:
        now, published = time.time_ns() // 1000, record.published
        has_expired = terms.until is not None and now >= terms.until
        if has_expired and published.count:
            alert: Alert | None = closed(
                watch.query, "expired", alert_id(watch.origin, published.count)
            )
        else:
            alert, has_expired = await self._looks.look(watch, published, due_at), False
        if alert is None:
            return
        async with self._store.speaking(record.id):
            await self._store.sync()
            current = self._still_ours(watch)
            if current is None or current.published != published:
                return
            record = replace(
                current, ended_at=now if has_expired else None, solve_seconds=watch.solve_seconds
            )
            try:
                await self._store.announce(record, alert, watch.assignment)
            except TooLarge:
                await self._end_as_too_large(watch, record)

    async def _end_as_too_large(self, watch: HeldWatch, record: WatchRecord) -> None:
        """The topic's limit has been lowered since the watch was posted."""
        reason = "the watch has ended, because the watches topic no longer takes its record"
        identity = alert_id(record.origin, record.published.count)
        error = QueryError("watch_too_large", reason)
        alert = Alert.of_error(identity, record.id, error, watch.query.labels)
        alert = replace(alert, event="cancelled", sequence=self._records.next_sequence(record))
        await self._outbox.send(watch.assignment, alert, self._records.to_write(record, erase=True))
        await self._store.sync()


def _next_due(terms: Watch, looked_at: float | None) -> float:
    now = time.monotonic()
    due_at = now if looked_at is None else looked_at + terms.every / SECOND
    if terms.until is not None:
        due_at = min(due_at, now + max(0, terms.until / SECOND - time.time()))
    return math.ceil(due_at / _TICK_SECONDS) * _TICK_SECONDS
