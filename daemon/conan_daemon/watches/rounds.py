"""The thread that looks at this instance's watches when they are due.

It is one thread, apart from the workers, so one-off queries never wait behind watches.
"""

import time
from typing import NamedTuple

from msgspec.structs import replace
from sortedcontainers import SortedList

from conan_daemon import logs
from conan_daemon.service.answering import Answering
from conan_daemon.service.intake import Claim, Intake
from conan_daemon.service.shared import Shared
from conan_daemon.watches.desk import Desk
from conan_daemon.watches.records import WatchRecord, latest
from conan_stream.alert import Alert, alert_id
from conan_stream.engine.view import CoverageOf
from conan_stream.payments.time import HOUR, SECOND
from conan_stream.query import Query, Watch
from conan_stream.query_message import read_query
from conan_stream.watch.events import closed

_TICK_SECONDS = 0.05
_SYNC_SECONDS = 1.0
_TIDY_SECONDS = 3600.0
_ENDED_RECORDS_STAY = 168 * HOUR


class _Held(NamedTuple):
    origin: str
    claim: Claim
    query: Query
    watch: Watch


class Rounds:
    def __init__(self, shared: Shared, intake: Intake, answering: Answering, desk: Desk) -> None:
        self._shared, self._intake, self._answering, self._desk = shared, intake, answering, desk
        self.held: dict[str, _Held] = {}
        self._schedule = SortedList()  # of when, on the monotonic clock, and which watch
        self._due_at: dict[str, float] = {}

    def run(self) -> None:
        desk, claims = self._desk, self._intake.claims
        synced = tidied = float("-inf")
        while not self._shared.stopping.wait(_TICK_SECONDS):
            now, moved = time.monotonic(), claims is not self._intake.claims
            claims, ids = self._intake.claims, set()
            if moved or self._is_due(now) or now - synced > _SYNC_SECONDS:
                desk.sync()
                synced = now
            if moved or now - tidied > _TIDY_SECONDS:
                ids, tidied = {*desk.records.ids(), *self.held}, now
            for watch_id in ids | desk.records.changed_ids():
                with desk.holding(watch_id):
                    self._review(watch_id, claims)
            if synced == now and self._is_due(now):
                self._round(now)
            desk.stage.news.listen(bool(desk.looked or self.held))

    def _is_due(self, now: float) -> bool:
        return bool(self._schedule) and self._schedule[0][0] <= now

    def _review(self, watch_id: str, claims: dict[int, Claim]) -> None:
        """Take the watch up or let it go, and erase our records of it that no longer count."""
        desk, records = self._desk, self._desk.records.of(watch_id)
        active, held = desk.records.active(watch_id), self.held.get(watch_id)
        claim = claims.get(active.partition) if active else None
        if held and not (active and held.origin == active.origin and held.claim is claim):
            del self.held[watch_id]
            self._plan(watch_id, None)
            if not active or held.origin == active.origin:  # another instance may have spoken
                desk.looked.pop(watch_id, None)
        if not (active and claim):
            desk.looked.pop(watch_id, None)
        elif watch_id not in self.held:
            query = read_query(bytes(active.message), watch_id)
            if isinstance(query, Query) and query.watch:
                self.held[watch_id] = _Held(active.origin, claim, query, query.watch)
                self._plan_next(watch_id)
            else:
                logs.error("watch_record_unreadable", key=watch_id, reason="its query is not valid")
        for record in records.values():
            is_stale = time.time_ns() // 1000 - (record.ended_at or 2**62) > _ENDED_RECORDS_STAY
            has_lost = record is not latest(records.values())
            if record.partition in claims and (has_lost or (is_stale and len(records) == 1)):
                desk.write(record, claims[record.partition], erase=True)

    def _plan(self, watch_id: str, due: float | None) -> None:
        if watch_id in self._due_at:
            self._schedule.remove((self._due_at.pop(watch_id), watch_id))
        if due is not None:
            self._due_at[watch_id] = due
            self._schedule.add((due, watch_id))

    def _plan_next(self, watch_id: str) -> None:
        watch, looked, now = (
            self.held[watch_id].watch,
            self._desk.looked.get(watch_id),
            time.monotonic(),
        )
        due = looked.at + watch.every / SECOND if looked else now
        if watch.until is not None:
            due = min(due, now + watch.until / SECOND - time.time())
        self._plan(watch_id, due)

    def _round(self, now: float) -> None:
        desk = self._desk
        desk.stage.news.listen()
        coverage_of = self._answering.catch_up(now)
        desk.stage.news.spread()
        for _, watch_id in list(self._schedule.irange(maximum=(now, "\U0010ffff"))):
            if self._shared.stopping.is_set():
                return
            with desk.holding(watch_id):
                if record := self._still_ours(watch_id):
                    self._look(record, coverage_of)
            self._plan_next(watch_id)

    def _still_ours(self, watch_id: str) -> WatchRecord | None:
        held, record = self.held[watch_id], self._desk.records.active(watch_id)
        return record if record and record.origin == held.origin and held.claim.held else None

    def _look(self, record: WatchRecord, coverage_of: CoverageOf) -> None:
        _, _, query, watch = self.held[record.id]
        now = time.time_ns() // 1000
        if watch.until is not None and now >= watch.until:
            alert = closed(query, "expired", alert_id(record.origin, record.said.count))
            self._announce(record, alert, ended_at=now)
        elif news := self._desk.look(record, query, coverage_of):
            self._announce(record, news, ended_at=None)

    def _announce(self, record: WatchRecord, alert: Alert, ended_at: int | None) -> None:
        """The doubt is recorded first. After a crash the watch then speaks again, with the same
        alert id, even if things have gone back to how they were."""
        desk, claim = self._desk, self.held[record.id].claim
        desk.sync()
        if self._still_ours(record.id):
            desk.write(replace(record, said=replace(record.said, in_doubt=True)), claim)
        if self._still_ours(record.id):
            self._answering.publish(alert)
            desk.write(replace(record, said=record.said.after(alert), ended_at=ended_at), claim)
