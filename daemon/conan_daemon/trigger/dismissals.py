"""The messages that dismiss a case, or undo that."""

import time

from conan_daemon.alerts.assignment import Job
from conan_daemon.alerts.delivery import Outbox
from conan_daemon.kafka.publisher import TooLarge
from conan_daemon.watches.case_records import DismissalRecord
from conan_daemon.watches.records import SEQUENCES_PER_MILLISECOND
from conan_daemon.watches.store import WatchStore
from conan_stream.errors import QueryError
from conan_stream.model.alert import Alert, alert_id
from conan_stream.model.query import Dismiss
from conan_stream.rings.cases import acknowledged


class Dismissals:
    def __init__(self, store: WatchStore, outbox: Outbox) -> None:
        self._store, self._outbox = store, outbox

    async def handle(self, job: Job) -> None:
        message = job.query
        assert isinstance(message, Dismiss)
        async with self._store.announcing(message.id):
            await self._store.sync()
            try:
                return await self._answer(job, message)
            except TooLarge:
                reason = "the watches topic does not take its record; raise its max.message.bytes"
                error = QueryError("invalid_query", reason)
            except QueryError as refusal:
                error = refusal
            # A message that was accepted before a crash may be refused now, so this has its own id.
            identity = alert_id(f"{job.origin}/{error.code}")
            alert = Alert.of_error(identity, message.id, error, message.labels)
            await self._outbox.send(job.assignment, alert, answers=job)

    async def _answer(self, job: Job, message: Dismiss) -> None:
        store, assignment, number = self._store, job.assignment, job.assignment.number
        record = store.records.cases.by_key.get(f"dismissal/{message.id}")
        if isinstance(record, DismissalRecord):
            is_read_again = record.partition == number and job.offset <= record.offset
            if is_read_again and job.timestamp <= record.timestamp:
                # It must not take effect twice, since the case may have been reopened meanwhile.
                alert = acknowledged(message, record.sequence, alert_id(job.origin))
                is_last = job.offset == record.offset
                await self._outbox.send(assignment, alert if is_last else None, answers=job)
                return
            if (job.timestamp, number) < (record.timestamp, record.partition) and (
                number != record.partition
            ):
                raise QueryError("superseded", "a later message for this case has been read")
        # Two instances may each be at a message for this case, and the later must rank higher.
        least = job.timestamp * SEQUENCES_PER_MILLISECOND + number % SEQUENCES_PER_MILLISECOND
        dismissal = store.records.cases.book.dismiss(message, time.time_ns() // 1000, least)
        record = DismissalRecord(
            dismissal=dismissal, partition=number, offset=job.offset, timestamp=job.timestamp
        )
        alert = acknowledged(message, dismissal.sequence, alert_id(job.origin))
        await store.announce_dismissal(record, alert, job)
