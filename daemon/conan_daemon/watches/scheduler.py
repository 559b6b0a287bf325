"""The thread that looks at this instance's watches when they are due.

It is one thread, apart from the workers, so one-off queries never wait behind watches.
"""

import threading
import time
from typing import NamedTuple

from msgspec.structs import replace
from sortedcontainers import SortedList

from conan_daemon import logs
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.queries.consumer import Assignment, QueryConsumer
from conan_daemon.queries.delivery import AlertPublisher
from conan_daemon.watches.looks import Looks
from conan_daemon.watches.records import WatchRecord, latest
from conan_daemon.watches.store import WatchStore
from conan_stream.engine.coverage import CoverageOf
from conan_stream.messages.alert import Alert, alert_id
from conan_stream.messages.query import Query, Watch
from conan_stream.messages.query_message import read_query
from conan_stream.payments.time import HOUR, SECOND
from conan_stream.watch.events import closed

_TICK_SECONDS = 0.05
_SYNC_SECONDS = 1.0
_TIDY_SECONDS = 3600.0
_ENDED_RECORDS_STAY = 168 * HOUR


class _Held(NamedTuple):
    origin: str
    assignment: Assignment
    query: Query
    watch: Watch


class WatchScheduler:
    def __init__(
        self,
        store: WatchStore,
        looks: Looks,
        live: LiveWindow,
        consumer: QueryConsumer,
        alerts: AlertPublisher,
    ) -> None:
        self._store, self._looks, self._live = store, looks, live
        self._consumer, self._alerts = consumer, alerts
        self.held: dict[str, _Held] = {}
        self._schedule = SortedList()  # of when, on the monotonic clock, and which watch
        self._due_at: dict[str, float] = {}

    def run(self, stopping: threading.Event) -> None:
        store, assignments = self._store, self._consumer.assignments
        synced = tidied = float("-inf")
        while not stopping.wait(_TICK_SECONDS):
            now, moved = time.monotonic(), assignments is not self._consumer.assignments
            assignments, ids = self._consumer.assignments, set()
            if moved or self._is_due(now) or now - synced > _SYNC_SECONDS:
                store.sync()
                synced = now
            if moved or now - tidied > _TIDY_SECONDS:
                ids, tidied = {*store.records.ids(), *self.held}, now
            for watch_id in ids | store.records.changed_ids():
                with store.holding(watch_id):
                    self._review(watch_id, assignments)
            if synced == now and self._is_due(now):
                self._round(now, stopping)
            self._looks.changes.track(bool(self._looks.last or self.held))

    def _is_due(self, now: float) -> bool:
        return bool(self._schedule) and self._schedule[0][0] <= now

    def _review(self, watch_id: str, assignments: dict[int, Assignment]) -> None:
        """Take the watch up or let it go, and erase our records of it that no longer count."""
        store, records = self._store, self._store.records.of(watch_id)
        active, held = store.records.active(watch_id), self.held.get(watch_id)
        assignment = assignments.get(active.partition) if active else None
        if held and not (active and held.origin == active.origin and held.assignment is assignment):
            del self.held[watch_id]
            self._plan(watch_id, None)
            if not active or held.origin == active.origin:  # another instance may have spoken
                self._looks.last.pop(watch_id, None)
        if not (active and assignment):
            self._looks.last.pop(watch_id, None)
        elif watch_id not in self.held:
            query = read_query(bytes(active.message), watch_id)
            if isinstance(query, Query) and query.watch:
                self.held[watch_id] = _Held(active.origin, assignment, query, query.watch)
                self._plan_next(watch_id)
            else:
                logs.error("watch_record_unreadable", key=watch_id, reason="its query is not valid")
        for record in records.values():
            is_stale = time.time_ns() // 1000 - (record.ended_at or 2**62) > _ENDED_RECORDS_STAY
            has_lost = record is not latest(records.values())
            if record.partition in assignments and (has_lost or (is_stale and len(records) == 1)):
                store.write(record, assignments[record.partition], erase=True)

    def _plan(self, watch_id: str, due: float | None) -> None:
        if watch_id in self._due_at:
            self._schedule.remove((self._due_at.pop(watch_id), watch_id))
        if due is not None:
            self._due_at[watch_id] = due
            self._schedule.add((due, watch_id))

    def _plan_next(self, watch_id: str) -> None:
        watch, looked, now = (
            self.held[watch_id].watch,
            self._looks.last.get(watch_id),
            time.monotonic(),
        )
        due = looked.at + watch.every / SECOND if looked else now
        if watch.until is not None:
            due = min(due, now + watch.until / SECOND - time.time())
        self._plan(watch_id, due)

    def _round(self, now: float, stopping: threading.Event) -> None:
        store = self._store
        self._looks.changes.track()
        coverage_of = self._live.catch_up(now)
        self._looks.changes.propagate()
        for _, watch_id in list(self._schedule.irange(maximum=(now, "\U0010ffff"))):
            if stopping.is_set():
                return
            with store.holding(watch_id):
                if record := self._still_ours(watch_id):
                    self._look(record, coverage_of)
            self._plan_next(watch_id)

    def _still_ours(self, watch_id: str) -> WatchRecord | None:
        held, record = self.held[watch_id], self._store.records.active(watch_id)
        return record if record and record.origin == held.origin and held.assignment.held else None

    def _look(self, record: WatchRecord, coverage_of: CoverageOf) -> None:
        _, _, query, watch = self.held[record.id]
        now = time.time_ns() // 1000
        if watch.until is not None and now >= watch.until:
            alert = closed(query, "expired", alert_id(record.origin, record.published.count))
            self._announce(record, alert, ended_at=now)
        elif changed := self._looks.look(record, query, coverage_of):
            self._announce(record, changed, ended_at=None)

    def _announce(self, record: WatchRecord, alert: Alert, ended_at: int | None) -> None:
        """The doubt is recorded first. After a crash the watch then speaks again, with the same
        alert id, even if things have gone back to how they were."""
        store, assignment = self._store, self.held[record.id].assignment
        store.sync()
        if self._still_ours(record.id):
            store.write(
                replace(record, published=replace(record.published, in_doubt=True)), assignment
            )
        if self._still_ours(record.id):
            self._alerts.publish(alert)
            store.write(
                replace(record, published=record.published.after(alert), ended_at=ended_at),
                assignment,
            )
