"""The messages that post, replace and cancel watches, and what the rounds share with them."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple
from weakref import WeakValueDictionary

import msgspec
from msgspec.structs import replace

from conan_daemon import logs
from conan_daemon.kafka.clients import BrokerError
from conan_daemon.kafka.publisher import Publisher
from conan_daemon.service.answering import Answering
from conan_daemon.service.intake import Claim, Job
from conan_daemon.service.shared import Shared
from conan_daemon.watches.records import ScanRecord, WatchRecord, WatchRecords, latest
from conan_stream.alert import Alert, Event, Notice, alert_id
from conan_stream.engine.view import CoverageOf
from conan_stream.errors import QueryError
from conan_stream.query import Cancel, Query
from conan_stream.watch.events import closed
from conan_stream.watch.news import News
from conan_stream.watch.standing import Stage, Standing

MAX_WATCH_BYTES = 400_000  # its record also lists a group, and must fit a broker's default limit


class Looked(NamedTuple):
    origin: str
    standing: Standing
    at: float  # on the monotonic clock


class Desk:
    def __init__(self, shared: Shared, answering: Answering, publisher: Publisher) -> None:
        self._shared, self._answering, self._publisher = shared, answering, publisher
        self.records = WatchRecords(shared.clients, shared.cluster)
        self.stage = Stage(shared.window, News(shared.window), shared.config.engine)
        self.looked: dict[str, Looked] = {}
        self._locks: WeakValueDictionary[str, threading.RLock] = WeakValueDictionary()
        self._locks_lock = threading.Lock()

    @contextmanager
    def holding(self, watch_id: str) -> Iterator[None]:
        """One thread at a time speaks for a watch."""
        with self._locks_lock:
            lock = self._locks.setdefault(watch_id, threading.RLock())
        with lock:
            yield

    def sync(self) -> None:
        self._shared.persist("watches", self.records.sync)

    def write(
        self, record: WatchRecord | ScanRecord, claim: Claim | None, erase: bool = False
    ) -> None:
        """Not once the partition has moved on: its new holder may have written something later."""

        def deliver() -> None:
            try:
                if claim is None or claim.held:
                    self._publisher.deliver(self.records.to_write(record, erase))
            except BrokerError:
                self._shared.metrics.delivery_failures.labels("watches").inc()
                raise

        self._shared.persist("watches", deliver)
        self.sync()

    def look(self, record: WatchRecord, query: Query, coverage_of: CoverageOf) -> Alert | None:
        known = self.looked.get(record.id)
        is_same = known is not None and known.origin == record.origin
        standing = known.standing if known and is_same else Standing(self.stage, query)
        self.looked[record.id] = Looked(record.origin, standing, time.monotonic())
        solves, identity = standing.solves, partial(alert_id, record.origin)
        try:
            return standing.look(record.said, identity, coverage_of)
        except Exception as error:  # or the watch would crash every instance in turn
            logs.error("query_failed", query_id=query.id, trace=True)
            failed = Alert.of_error(identity(record.said.count), query.id, error, query.labels)
            event: Event = "changed" if record.said.count else "answered"
            return None if record.said.status == "failed" else replace(failed, event=event)
        finally:
            outcome = "solved" if standing.solves > solves else "skipped"
            self._shared.metrics.watch_looks.labels(outcome).inc()

    def handle(self, job: Job, message: Query | Cancel) -> None:
        """The alert goes first, then the record. A crash between them repeats the alert."""
        with self.holding(message.id):
            self.sync()
            own = self.records.of(message.id).get(job.claim.number)
            if own and own.offset >= job.offset and own.timestamp >= job.timestamp:
                return  # answered and recorded before a crash, only not committed
            record = WatchRecord(
                id=message.id,
                partition=job.claim.number,
                offset=job.offset,
                timestamp=job.timestamp,
                origin=job.origin,
                message=msgspec.Raw(job.value.removeprefix(b"\xef\xbb\xbf")),
                is_cancel=isinstance(message, Cancel),
                ended_at=time.time_ns() // 1000 if isinstance(message, Cancel) else None,
            )
            alert = self._first_alert(job, message, record)
            if job.claim.held:
                self._answering.publish(alert)
            if alert.status == "rejected" or not job.claim.held:
                self.looked.pop(message.id, None)
            else:
                self.write(replace(record, said=record.said.after(alert)), job.claim)

    def _first_alert(self, job: Job, message: Query | Cancel, record: WatchRecord) -> Alert:
        identity = alert_id(job.origin)
        if refusal := self._refusal(record):
            return Alert.of_error(identity, message.id, refusal, message.labels)
        if isinstance(message, Cancel):
            alert = closed(message, "cancelled", identity)
            unknown = Notice("unknown_watch", "no watch with this id was standing")
            return alert if self.records.active(message.id) else replace(alert, warnings=[unknown])
        self.looked.pop(message.id, None)
        self.stage.news.listen()
        first = self.look(record, message, self._answering.catch_up(job.read_at))
        assert first is not None  # a watch that has said nothing always speaks
        self.sync()  # a later message may have come through another instance meanwhile
        if refusal := self._refusal(record):
            return Alert.of_error(identity, message.id, refusal, message.labels)
        return first

    def _refusal(self, record: WatchRecord) -> QueryError | None:
        others = self.records.of(record.id).values()
        rival = latest(other for other in others if other.partition != record.partition)
        if rival and rival.rank > record.rank:
            if record.is_cancel and rival.ended_at is not None:
                return None
            return QueryError("superseded", "a later message for this watch has already been read")
        if len(record.message) > MAX_WATCH_BYTES:
            return QueryError("watch_too_large", f"a watch may take {MAX_WATCH_BYTES:,} bytes")
        most, ids = self._shared.config.watches.max_watches, self.records.ids()
        is_new = not (record.is_cancel or self.records.active(record.id))
        if is_new and len(ids) >= most and sum(map(bool, map(self.records.active, ids))) >= most:
            return QueryError("too_many_watches", f"there are {most:,} already; see `max_watches`")
        return None
