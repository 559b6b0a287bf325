"""The messages that post, replace and cancel watches."""

import time

import msgspec
from msgspec.structs import replace

from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.queries.consumer import Job
from conan_daemon.queries.delivery import AlertPublisher
from conan_daemon.watches.looks import Looks
from conan_daemon.watches.records import WatchRecord, latest
from conan_daemon.watches.store import WatchStore
from conan_stream.errors import QueryError
from conan_stream.messages.alert import Alert, Notice, alert_id
from conan_stream.messages.query import Cancel, Query
from conan_stream.watch.events import closed

MAX_WATCH_BYTES = 400_000  # its record also lists a group, and must fit a broker's default limit


class WatchRequests:
    def __init__(
        self, store: WatchStore, looks: Looks, live: LiveWindow, alerts: AlertPublisher, most: int
    ) -> None:
        self._store, self._records, self._looks = store, store.records, looks
        self._live, self._alerts, self._max_watches = live, alerts, most

    def handle(self, job: Job) -> None:
        """The alert goes first, then the record. A crash between them repeats the alert."""
        message = job.query
        assert isinstance(message, Query | Cancel)
        with self._store.holding(message.id):
            self._store.sync()
            own = self._records.of(message.id).get(job.assignment.number)
            if own and own.offset >= job.offset and own.timestamp >= job.timestamp:
                return  # answered and recorded before a crash, only not committed
            record = WatchRecord(
                id=message.id,
                partition=job.assignment.number,
                offset=job.offset,
                timestamp=job.timestamp,
                origin=job.origin,
                message=msgspec.Raw(job.value.removeprefix(b"\xef\xbb\xbf")),
                is_cancel=isinstance(message, Cancel),
                ended_at=time.time_ns() // 1000 if isinstance(message, Cancel) else None,
            )
            alert = self._first_alert(job, message, record)
            if job.assignment.held:
                self._alerts.publish(alert)
            if alert.status == "rejected" or not job.assignment.held:
                self._looks.last.pop(message.id, None)
            else:
                self._store.write(
                    replace(record, published=record.published.after(alert)), job.assignment
                )

    def _first_alert(self, job: Job, message: Query | Cancel, record: WatchRecord) -> Alert:
        identity = alert_id(job.origin)
        if refusal := self._refusal(record):
            return Alert.of_error(identity, message.id, refusal, message.labels)
        if isinstance(message, Cancel):
            alert = closed(message, "cancelled", identity)
            unknown = Notice("unknown_watch", "no watch with this id was standing")
            return alert if self._records.active(message.id) else replace(alert, warnings=[unknown])
        self._looks.last.pop(message.id, None)
        self._looks.changes.track()
        first = self._looks.look(record, message, self._live.catch_up(job.read_at))
        assert first is not None  # a watch that has published nothing always speaks
        self._store.sync()  # a later message may have come through another instance meanwhile
        if refusal := self._refusal(record):
            return Alert.of_error(identity, message.id, refusal, message.labels)
        return first

    def _refusal(self, record: WatchRecord) -> QueryError | None:
        others = self._records.of(record.id).values()
        rival = latest(other for other in others if other.partition != record.partition)
        if rival and rival.rank > record.rank:
            if record.is_cancel and rival.ended_at is not None:
                return None
            return QueryError("superseded", "a later message for this watch has already been read")
        if len(record.message) > MAX_WATCH_BYTES:
            return QueryError("watch_too_large", f"a watch may take {MAX_WATCH_BYTES:,} bytes")
        most, ids = self._max_watches, self._records.ids()
        is_new = not (record.is_cancel or self._records.active(record.id))
        if is_new and len(ids) >= most and sum(map(bool, map(self._records.active, ids))) >= most:
            return QueryError("too_many_watches", f"there are {most:,} already; see `max_watches`")
        return None
