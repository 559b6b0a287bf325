"""The messages that post, replace and cancel watches."""

import time

import msgspec
from msgspec.structs import replace

from conan_daemon.alerts.assignment import Job
from conan_daemon.alerts.delivery import Outbox
from conan_daemon.kafka.publisher import TooLarge
from conan_daemon.trigger.watches import HeldWatch, WatchEvaluator
from conan_daemon.watches.records import WatchRecord, latest
from conan_daemon.watches.store import LocksById, WatchStore
from conan_stream.errors import QueryError
from conan_stream.model.alert import Alert, Notice, alert_id
from conan_stream.model.query import Cancel, Query
from conan_stream.watch.events import closed

MAX_WATCH_BYTES = 400_000  # its record also lists a group, and must fit a broker's default limit


class WatchRequests:
    def __init__(
        self,
        store: WatchStore,
        evaluator: WatchEvaluator,
        outbox: Outbox,
        posted: dict[str, HeldWatch],
        max_watches: int,
    ) -> None:
        """A new watch is left in `posted` for the scheduler, which then need not solve it again."""
        self._store, self._records, self._evaluator = store, store.records, evaluator
        self._outbox, self._posted, self._max_watches = outbox, posted, max_watches
        self._in_order = LocksById()
        self._admitted: set[str] = set()  # counted toward `max_watches`, and not yet recorded

    async def handle(self, job: Job) -> None:
        message = job.query
        assert isinstance(message, Query | Cancel)
        async with self._in_order(message.id):
            await self._store.sync(job.read_at)
            try:
                while job.assignment.held and not await self._answer(job, message):
                    pass  # the partition's last holder had not yet stopped, and got in first
            except TooLarge:
                reason = "the watches topic does not take its record; raise its max.message.bytes"
                await self._reject(job, message, QueryError("watch_too_large", reason))
            finally:
                self._admitted.discard(message.id)
                active, posted = self._records.active(message.id), self._posted.get(message.id)
                if posted and not (active and active.origin == posted.origin):
                    del self._posted[message.id]

    async def _answer(self, job: Job, message: Query | Cancel) -> bool:
        """Returns False if it must be tried again."""
        if self._was_answered(job, message.id):
            return await self._outbox.send(job.assignment, answers=job)
        is_cancel = isinstance(message, Cancel)
        record = WatchRecord(
            id=message.id,
            partition=job.assignment.number,
            offset=job.offset,
            timestamp=job.timestamp,
            origin=job.origin,
            message=msgspec.Raw(b"{}" if is_cancel else job.value.removeprefix(b"\xef\xbb\xbf")),
            is_cancel=is_cancel,
            ended_at=time.time_ns() // 1000 if is_cancel else None,
        )
        if refusal := self._refusal(record):
            return await self._reject(job, message, refusal)
        if isinstance(message, Cancel):
            alert: Alert | None = self._cancelled(job, message)
        else:
            self._admitted.add(message.id)
            own = self._records.of(message.id).get(record.partition)
            if own and own.origin == record.origin:  # its first look came before a crash
                record = replace(record, trail=own.trail)
            watch = self._posted[message.id] = HeldWatch(record, message, job.assignment)
            alert = await self._evaluator.look(watch, record.published, job.read_at)
            record = replace(record, solve_seconds=watch.solve_seconds, trail=watch.follower.packed)
        job.has_begun = True
        async with self._store.announcing(message.id):
            await self._store.sync()  # a later message may have come through another instance
            if alert is None or self._was_answered(job, message.id):
                return False
            if refusal := self._refusal(record):
                return await self._reject(job, message, refusal)
            return await self._store.announce(record, alert, job.assignment, job)

    def _was_answered(self, job: Job, watch_id: str) -> bool:
        """Whether it was answered and recorded before a crash, though not committed."""
        own = self._records.of(watch_id).get(job.assignment.number)
        if own is None or own.offset < job.offset or own.timestamp < job.timestamp:
            return False
        return own.origin != job.origin or own.published.count > 0

    def _cancelled(self, job: Job, message: Cancel) -> Alert:
        alert = closed(message, "cancelled", alert_id(job.origin))
        own = self._records.of(message.id).get(job.assignment.number)
        if self._records.active(message.id) or (own and own.origin == job.origin):
            return alert
        unknown = Notice("unknown_watch", "no watch with this id was standing")
        return replace(alert, warnings=[unknown])

    async def _reject(self, job: Job, message: Query | Cancel, refusal: QueryError) -> bool:
        # A message that was accepted before a crash may be refused now, so this has its own id.
        identity = alert_id(f"{job.origin}/{refusal.code}")
        alert = Alert.of_error(identity, message.id, refusal, message.labels)
        is_late = refusal.code == "superseded"
        if isinstance(message, Cancel) and is_late and not self._records.active(message.id):
            # The watch has ended, as was asked. With no sequence, this outranks no later alert.
            alert = self._cancelled(job, message)
        return await self._outbox.send(job.assignment, alert, answers=job)

    def _refusal(self, record: WatchRecord) -> QueryError | None:
        others = self._records.of(record.id).values()
        rival = latest(other for other in others if other.partition != record.partition)
        if rival and rival.rank > record.rank:
            return QueryError("superseded", "a later message for this watch has already been read")
        if len(record.message) > MAX_WATCH_BYTES:
            return QueryError("watch_too_large", f"a watch may take {MAX_WATCH_BYTES:,} bytes")
        if record.is_cancel or record.id in self._admitted or self._records.active(record.id):
            return None
        most, active = self._max_watches, self._records.active_ids
        if len(active) + len(self._admitted - active) >= most:
            return QueryError("too_many_watches", f"there are {most:,} already; see `max_watches`")
        return None
