"""Looking at each watch of this instance's partitions when it is due.

A look brings a watch's answer up to date, and gives an alert if there is something new to publish.
It solves the query only if a payment that could change the answer has come or gone.
"""

import asyncio
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import tzinfo
from functools import partial

from msgspec.structs import replace

from conan_daemon import logs
from conan_daemon.alerts.assignment import Assignment
from conan_daemon.alerts.delivery import Outbox
from conan_daemon.health.metrics import Metrics
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.kafka.publisher import TooLarge
from conan_daemon.tasks import Coalesced, Tasks
from conan_daemon.trigger.consumer import QueryConsumer
from conan_daemon.trigger.workers import WorkerPool
from conan_daemon.watches.records import LatenessRecord, WatchRecord, latest
from conan_daemon.watches.store import WatchStore
from conan_stream.engine.settings import EngineSettings
from conan_stream.errors import QueryError
from conan_stream.jit.time_budget import TimeSliceOver, time_slice
from conan_stream.model.alert import Alert, Event, alert_id
from conan_stream.model.coverage import CoverageOf
from conan_stream.model.query import Query
from conan_stream.model.query_kinds import Watch
from conan_stream.model.query_message import read_query
from conan_stream.model.time import HOUR, SECOND
from conan_stream.watch.changes import ChangeTracker
from conan_stream.watch.events import Published, closed, with_event
from conan_stream.watch.following import Follower
from conan_stream.watch.standing import StandingQuery, WatchContext

_TICK_SECONDS = 0.05  # looks fall due together, so that they share their catching up
_SYNC_SECONDS = 1.0
_FULL_REVIEW_SECONDS = 3600.0
_ENDED_RECORDS_STAY = 168 * HOUR
_LATE_SECONDS = 2.0  # less is the usual cost of a look
_MOST_LISTED = 1000  # for each partition, so that even long ids fit a broker's default limit


class HeldWatch:
    """A watch that this instance holds, and what it remembers of its last look."""

    def __init__(self, record: WatchRecord, query: Query, assignment: Assignment) -> None:
        self.origin, self.query, self.assignment = record.origin, query, assignment
        self.solve_seconds = record.solve_seconds
        self.looked_at: float | None = None  # on the monotonic clock
        self.due_at: float | None = None  # while a look is due and not yet done
        self.is_over = asyncio.Event()
        self.follower = Follower(record.trail)  # it stays empty unless the watch follows
        self.standing: StandingQuery | None = None
        self.expected = Published()  # what `standing` takes to have been published


class WatchEvaluator:
    """It has workers of its own, so that watches and posted queries do not wait for each other."""

    def __init__(
        self, live: LiveWindow, settings: EngineSettings, workers: WorkerPool, metrics: Metrics
    ) -> None:
        self._live, self._workers, self._metrics = live, workers, metrics
        self._context = WatchContext(live.window, ChangeTracker(live.window), settings)
        self._coverage = Coalesced(partial(asyncio.to_thread, self._catch_up))

    def _catch_up(self) -> CoverageOf:
        self._context.changes.track()
        coverage_of = self._live.catch_up(time.monotonic())
        self._context.changes.propagate()
        return coverage_of

    async def stop_tracking(self) -> None:
        """While there is no watch, ingest need not note what is new."""
        if self._context.window.on_change is not None:
            await asyncio.to_thread(self._context.changes.track, False)

    async def look(self, watch: HeldWatch, published: Published, due_at: float) -> Alert | None:
        watch.due_at = due_at
        try:
            coverage_of = await self._coverage.since(due_at)
            look = partial(self._look, watch, published, coverage_of)
            return await self._workers.solve(look, watch.solve_seconds)
        finally:
            watch.due_at = None

    def _look(
        self, watch: HeldWatch, published: Published, coverage_of: CoverageOf, seconds: float
    ) -> Alert | None:
        if watch.is_over.is_set() or not watch.assignment.held:
            return None
        # The two differ if an alert was not delivered, or another instance has published since.
        if watch.standing is None or published not in (watch.expected, watch.expected.abridged()):
            watch.standing = StandingQuery(self._context, watch.query, watch.follower)
            watch.expected = published
        standing, query, identity = watch.standing, watch.query, partial(alert_id, watch.origin)
        solves, began, began_working = standing.solves, time.monotonic(), time.thread_time()
        try:
            with time_slice(seconds):
                alert = standing.look(published, identity, coverage_of)
        except TimeSliceOver:
            raise
        except Exception as error:  # or the watch would crash every instance in turn
            logs.error("query_failed", query_id=query.id, trace=True)
            failed = Alert.of_error(identity(published.count), query.id, error, query.labels)
            event: Event = "changed" if published.count else "answered"
            alert = None if published.status == "failed" else with_event(failed, event)
            watch.standing = None
        watch.looked_at, watch.expected = began, published.after(alert) if alert else published
        if standing.solves > solves:
            watch.solve_seconds = round(time.thread_time() - began_working, 3)
        self._metrics.watch_looks.labels("solved" if standing.solves > solves else "skipped").inc()
        return alert


class WatchScheduler:
    def __init__(
        self,
        store: WatchStore,
        evaluator: WatchEvaluator,
        outbox: Outbox,
        tasks: Tasks,
        zone: tzinfo,
    ) -> None:
        self._store, self._records, self._evaluator = store, store.records, evaluator
        self._outbox, self._tasks, self._zone = outbox, tasks, zone
        self.posted: dict[str, HeldWatch] = {}  # from their first look until they are held
        self.held: dict[str, HeldWatch] = {}

    async def run(self, consumer: QueryConsumer) -> None:
        assignments, reviewed = consumer.assignments, -math.inf
        while True:
            now, moved = time.monotonic(), assignments is not consumer.assignments
            assignments, ids = consumer.assignments, set()
            await self._store.sync(time.monotonic() if moved else now - _SYNC_SECONDS)
            if moved or now - reviewed > _FULL_REVIEW_SECONDS:
                ids, reviewed = {*self._records.ids(), *self.held}, now
            for watch_id in ids | self._records.changed_ids():
                self._review(watch_id, assignments)
            if not (self.held or self.posted):
                await self._evaluator.stop_tracking()
            await asyncio.sleep(_TICK_SECONDS)

    def _review(self, watch_id: str, assignments: dict[int, Assignment]) -> None:
        """Start or stop looking at the watch, as its records and our partitions now require."""
        active, held = self._records.active(watch_id), self.held.get(watch_id)
        assignment = assignments.get(active.partition) if active else None
        if held and not (active and held.origin == active.origin and held.assignment is assignment):
            self.held.pop(watch_id).is_over.set()
        posted = self.posted.get(watch_id)
        if posted and active and posted.origin == active.origin and posted.due_at is None:
            del self.posted[watch_id]
        if active and assignment and watch_id not in self.held:
            is_posted = posted and (posted.origin, posted.assignment) == (active.origin, assignment)
            self._hold(active, assignment, posted if is_posted else None)
        for number, record in self._records.of(watch_id).items():
            if number in assignments and self._needs_repair(record):
                self._tasks.start(self._repair(watch_id, assignments[number]))

    def _hold(self, record: WatchRecord, assignment: Assignment, watch: HeldWatch | None) -> None:
        if watch is None or watch.due_at is not None:
            query = read_query(bytes(record.message), record.id, self._zone)
            if not (isinstance(query, Query) and query.watch):
                reason = "its query is not valid"
                return logs.error("watch_record_unreadable", key=record.id, reason=reason)
            watch = HeldWatch(record, query, assignment)
        self.held[record.id] = watch
        self._tasks.start(self._keep_looking(watch))

    def _needs_repair(self, record: WatchRecord) -> bool:
        return (
            self._is_obsolete(record) or (record.id, record.partition) in self._records.to_restore
        )

    def _is_obsolete(self, record: WatchRecord) -> bool:
        records = self._records.of(record.id)
        is_stale = time.time_ns() // 1000 - (record.ended_at or 2**62) > _ENDED_RECORDS_STAY
        return record is not latest(records.values()) or (is_stale and len(records) == 1)

    async def _repair(self, watch_id: str, assignment: Assignment) -> None:
        """Erase our record if it no longer counts, or write it again if the topic has lost it."""
        async with self._store.announcing(watch_id):
            record = self._records.of(watch_id).get(assignment.number)
            if record and self._needs_repair(record):
                await self._store.write(record, assignment, self._is_obsolete(record))

    async def _keep_looking(self, watch: HeldWatch) -> None:
        terms = watch.query.watch
        assert terms is not None
        while not watch.is_over.is_set():
            due_at = _next_due(terms, watch.looked_at)
            with suppress(TimeoutError):
                await asyncio.wait_for(watch.is_over.wait(), max(0.001, due_at - time.monotonic()))
            async with self._store.announcing(watch.query.id):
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
            alert, has_expired = await self._evaluator.look(watch, published, due_at), False
        trail = b"" if has_expired else watch.follower.packed
        if alert is None and trail == record.trail:
            return
        async with self._store.announcing(record.id):
            await self._store.sync()
            current = self._still_ours(watch)
            if current is None or current.published != published:
                return
            record = replace(current, trail=trail, solve_seconds=watch.solve_seconds)
            record = replace(record, ended_at=now if has_expired else None)
            try:
                if alert:
                    await self._store.announce(record, alert, watch.assignment)
                else:
                    await self._outbox.send(watch.assignment, watch=self._records.to_write(record))
                    await self._store.sync()
            except TooLarge:
                if has_expired or not watch.follower.give_up():  # else the next look says so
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

    def _overdue(self) -> Iterator[tuple[float, HeldWatch]]:
        now = time.monotonic()  # the metrics' thread calls this too, hence the copies
        for watch in [*self.held.copy().values(), *self.posted.copy().values()]:
            if (due_at := watch.due_at) is not None:
                yield now - due_at, watch

    def worst_lateness(self) -> float:
        return max((seconds for seconds, _ in self._overdue()), default=0.0)

    def count_late(self) -> int:
        return sum(seconds > _LATE_SECONDS for seconds, _ in self._overdue())

    async def record_lateness(self, consumer: QueryConsumer) -> None:
        """Keep the late watches in the watches topic, for `conan-stream watches` to show."""
        while True:
            await asyncio.sleep(_LATE_SECONDS)
            overdue = sorted(self._overdue(), key=lambda pair: -pair[0])
            now = time.time()
            for number, assignment in consumer.assignments.items():
                late = [
                    (s, w) for s, w in overdue if s > _LATE_SECONDS and w.assignment is assignment
                ]
                standing = [(s, w) for s, w in late if self.held.get(w.query.id) is w]
                record = LatenessRecord(
                    partition=number,
                    due_at={w.query.id: int(now - s) * SECOND for s, w in standing[:_MOST_LISTED]},
                    count=len(late),
                    unanswered=len(late) - len(standing),
                )
                if self._records.lateness.get(number) != (record if late else None):
                    await self._store.write(record, assignment, erase=not late)


def _next_due(terms: Watch, looked_at: float | None) -> float:
    now = time.monotonic()
    due_at = now if looked_at is None else looked_at + terms.every / SECOND
    if terms.until is not None:
        due_at = min(due_at, now + max(0, terms.until / SECOND - time.time()))
    return math.ceil(due_at / _TICK_SECONDS) * _TICK_SECONDS
