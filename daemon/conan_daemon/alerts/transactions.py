"""Exactly-once delivery: alerts, watch records and the queries' offsets in one transaction.

Every transaction commits the offsets of the partitions that it speaks for, with the consumer
group's metadata. Kafka refuses that from an instance which has lost them (KIP-447).

A partition that cannot be written fails every transaction that touches it, and keeps the producer
from beginning another. So a producer is replaced after any failure, and alerts that were not taken
are tried again on a second thread, where they hold up no others.

Brokers keep every transactional id for days. So a new producer takes over the last one's id, unless
a stuck partition may keep that id's transaction from ending; and the ids go round in a circle.
"""

import asyncio
import queue
import threading
import time
import uuid
import zlib
from collections import defaultdict
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Protocol

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from conan_daemon.alerts.assignment import MOST_METADATA_BYTES, Assignment
from conan_daemon.alerts.delivery import Parcel, Refused
from conan_daemon.kafka.clients import BrokerError, Clients, describe
from conan_daemon.kafka.publisher import ONE_AT_A_TIME, Record, TooLarge, refusal

_MOST_AT_ONCE = 200
_WRITE_SECONDS = 1.5  # the longest that a stuck partition holds up the others, once
_SLOW_WRITE_SECONDS = 5.0  # within `transaction.timeout.ms`
_CALL_SECONDS = 10.0
_STUCK_FOR_SECONDS = 30.0
_IDS_IN_A_LANE = 32


class GroupMember(Protocol):
    """The consumer of queries, whose offsets a transaction commits."""

    def group_metadata(self) -> Any: ...

    def rejoin(self) -> None: ...


class _Sending(NamedTuple):
    parcel: Parcel
    outcome: Future[bool]


class _Lane:
    def __init__(self, write_seconds: float) -> None:
        self.write_seconds = write_seconds
        self.waiting: queue.SimpleQueue[_Sending] = queue.SimpleQueue()
        self.producer: Producer | None = None
        # No other instance needs to know it, because it is the consumer group that fences us.
        self._name, self._turn = uuid.uuid4().hex, 0

    @property
    def id(self) -> str:
        return f"{self._name}.{self._turn}"

    def take_next_id(self) -> None:
        self._turn = (self._turn + 1) % _IDS_IN_A_LANE


class Transactions:
    def __init__(self, clients: Clients, consumer: GroupMember) -> None:
        self._clients, self._consumer = clients, consumer
        self.lanes = self._quick, self._slow = _Lane(_WRITE_SECONDS), _Lane(_SLOW_WRITE_SECONDS)
        self._committing = threading.Lock()  # each commit's offsets build on the last one's
        self._partition_count = 1
        self._stuck_until: dict[tuple[str, int], float] = {}

    async def send(self, parcel: Parcel) -> bool:
        sending = _Sending(parcel, Future())
        sending.outcome.set_running_or_notify_cancel()
        records = filter(None, (parcel.alert, parcel.watch))
        stuck_until = max((self._stuck_until.get(self._place(r), 0) for r in records), default=0)
        (self._slow if stuck_until > time.monotonic() else self._quick).waiting.put(sending)
        return await asyncio.wrap_future(sending.outcome)

    def _place(self, record: Record) -> tuple[str, int]:
        """Where the default partitioner puts it. With another, more alerts take the slow lane."""
        return record.topic, zlib.crc32(record.key or b"") % self._partition_count

    def _mark_stuck(self, *records: Record | None) -> None:
        for record in filter(None, records):
            self._stuck_until[self._place(record)] = time.monotonic() + _STUCK_FOR_SECONDS

    def run(self, lane: _Lane, alerts_topic: str) -> None:
        """For as long as the process lives, since a clean stop still sends what it has solved."""
        while True:
            batch = [lane.waiting.get()]
            while len(batch) < _MOST_AT_ONCE and not lane.waiting.empty():
                batch.append(lane.waiting.get())
            try:
                self._transact(lane, self._sendable(batch), alerts_topic)
            except (KafkaException, BrokerError, SystemError) as error:
                # A fatal error that strikes while reports are served comes as a SystemError.
                reason = describe(error) if isinstance(error, KafkaException) else str(error)
                self._abandon(lane)
                failure = BrokerError(f"a transaction failed: {reason}")
                for sending in batch:
                    if not sending.outcome.done():
                        if lane is self._slow:  # it has not been seen to recover
                            self._mark_stuck(sending.parcel.alert, sending.parcel.watch)
                        sending.outcome.set_exception(Refused("alerts", failure))

    def _sendable(self, batch: list[_Sending]) -> list[_Sending]:
        crowded = {
            assignment
            for assignment, offsets in _answered(batch).items()
            if len(assignment.commit_with(offsets).metadata or "") > MOST_METADATA_BYTES
        }
        for (assignment, _, _, job), outcome in batch:
            if not assignment.held:
                outcome.set_result(False)
            elif assignment in crowded and job and job.offset != assignment.answered_to:
                reason = "too many queries are answered ahead of an earlier one"
                outcome.set_exception(Refused("alerts", BrokerError(reason)))
        return [sending for sending in batch if not sending.outcome.done()]

    def _transact(self, lane: _Lane, batch: list[_Sending], alerts_topic: str) -> None:
        if not batch:
            return
        producer = lane.producer = (
            self._connect(lane, alerts_topic) if lane.producer is None else lane.producer
        )
        producer.begin_transaction()
        # Records last: an open transaction on their topic holds up every instance that reads it.
        for role, records in (
            ("alerts", [parcel.alert for parcel, _ in batch]),
            ("watches", [parcel.watch for parcel, _ in batch]),
        ):
            if errors := self._write(lane, producer, records):
                self._abandon(lane)
                for row, sending in enumerate(batch):
                    if row in errors:
                        sending.outcome.set_exception(Refused(role, errors[row]))
                    else:
                        self._quick.waiting.put(sending)
                return
        self._commit(producer, batch)

    def _connect(self, lane: _Lane, alerts_topic: str) -> Producer:
        settings = ONE_AT_A_TIME | {"retry.backoff.ms": 10}
        producer = self._clients.transactional_producer(lane.id, settings)
        try:
            producer.init_transactions(_CALL_SECONDS)
        except KafkaException as error:
            if error.args[0].retriable():  # it timed out, perhaps behind the id's last transaction
                lane.take_next_id()
            raise
        listed = producer.list_topics(alerts_topic, _CALL_SECONDS).topics[alerts_topic]
        self._partition_count = max(1, len(listed.partitions))
        return producer

    def _write(
        self, lane: _Lane, producer: Producer, records: list[Record | None]
    ) -> Mapping[int, BrokerError]:
        """Returns why each that was not taken was not."""
        sent = {row: record for row, record in enumerate(records) if record is not None}
        reports = dict.fromkeys(sent, KafkaError(KafkaError._MSG_TIMED_OUT))

        def report(row: int, error: KafkaError | None, _: Message | None = None) -> None:
            if error is None:
                del reports[row]
            else:
                reports[row] = error

        for row, (topic, key, value, headers) in sent.items():
            try:
                producer.produce(
                    topic, value, key, on_delivery=partial(report, row), headers=headers
                )
            except KafkaException as error:
                report(row, error.args[0])
        if sent:
            producer.flush(lane.write_seconds)
        errors = {row: refusal(sent[row], error) for row, error in reports.items()}
        too_large = {row: error for row, error in errors.items() if isinstance(error, TooLarge)}
        if too_large:  # the others failed only with these
            return too_large
        for record in sent.values():
            self._stuck_until[self._place(record)] = 0
        self._mark_stuck(*(sent[row] for row in errors))
        if any(error.code() == KafkaError._MSG_TIMED_OUT for error in reports.values()):
            lane.take_next_id()
        return errors

    def _commit(self, producer: Producer, batch: list[_Sending]) -> None:
        with self._committing:
            membership, answered = self._consumer.group_metadata(), _answered(batch)
            if not all(assignment.held for assignment in answered):
                raise BrokerError("a partition of the queries has moved to another instance")
            offsets = [assignment.commit_with(done) for assignment, done in answered.items()]
            producer.send_offsets_to_transaction(offsets, membership, _CALL_SECONDS)
            try:
                producer.commit_transaction(_CALL_SECONDS)
            except KafkaException:
                self._consumer.rejoin()  # it may or may not have been committed
                raise
            for assignment, done in answered.items():
                for offset in done:
                    assignment.answered(offset)
        for sending in batch:
            sending.outcome.set_result(True)

    def _abandon(self, lane: _Lane) -> None:
        """If the abort fails, Kafka aborts the transaction when it times out."""

        def abort(producer: Producer) -> None:
            with suppress(KafkaException, SystemError):
                producer.abort_transaction(_CALL_SECONDS)

        if lane.producer is not None:
            threading.Thread(target=abort, args=[lane.producer], name="abort", daemon=True).start()
        lane.producer = None


def _answered(batch: list[_Sending]) -> dict[Assignment, list[int]]:
    answered: defaultdict[Assignment, list[int]] = defaultdict(list)
    for (assignment, _, _, job), _ in batch:
        answered[assignment] += [job.offset] if job else []
    return answered
