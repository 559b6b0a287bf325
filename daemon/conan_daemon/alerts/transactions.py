"""Exactly-once delivery: alerts, watch records and the queries' offsets in one transaction.

Every transaction commits the offsets of the partitions whose queries it answers, with the consumer
group's metadata. Kafka refuses that from an instance which has lost them (KIP-447).

A partition that cannot be written fails every transaction that touches it, and keeps the producer
from beginning another. So a producer is replaced after any failure, and alerts that were not taken
are tried again on a second thread, where they hold up no others.

Brokers keep every transactional id for days. So a new producer takes over the last one's id, unless
a stuck partition may keep that id's transaction from ending; and a fixed set of ids is reused.
"""

import asyncio
import queue
import threading
import time
import uuid
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Protocol

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from conan_daemon.alerts.assignment import MOST_METADATA_BYTES, Assignment
from conan_daemon.alerts.delivery import Delivery, Refused
from conan_daemon.kafka.clients import BrokerError, Clients, describe
from conan_daemon.kafka.publisher import ONE_AT_A_TIME, Record, TooLarge, refusal

_MOST_AT_ONCE = 200
_WRITE_SECONDS = 1.5  # the longest that a stuck partition holds up the others, once
_SLOW_WRITE_SECONDS = 5.0  # within `transaction.timeout.ms`
_CALL_SECONDS = 10.0
_STUCK_FOR_SECONDS = 30.0
_IDS_PER_WRITER = 32


class GroupMember(Protocol):
    """The consumer of queries, whose offsets a transaction commits."""

    def group_metadata(self) -> Any: ...

    def rejoin(self) -> None: ...


class _Sending(NamedTuple):
    delivery: Delivery
    outcome: Future[bool]


class _Writer:
    """A thread's transactional producer, and the deliveries that wait for it."""

    def __init__(self, write_seconds: float) -> None:
        self.write_seconds = write_seconds
        self.waiting: queue.SimpleQueue[_Sending] = queue.SimpleQueue()
        self.producer: Producer | None = None
        # No other instance needs to know it, because it is the consumer group that fences us.
        self._name, self._id_number = uuid.uuid4().hex, 0

    @property
    def id(self) -> str:
        return f"{self._name}.{self._id_number}"

    def take_next_id(self) -> None:
        self._id_number = (self._id_number + 1) % _IDS_PER_WRITER


class Transactions:
    def __init__(self, clients: Clients, consumer: GroupMember, alerts_topic: str) -> None:
        self._clients, self._consumer, self._alerts_topic = clients, consumer, alerts_topic
        self.writers = self._quick, self._slow = (
            _Writer(_WRITE_SECONDS),
            _Writer(_SLOW_WRITE_SECONDS),
        )
        self._committing = threading.Lock()  # each commit's offsets build on the last one's
        self._partition_count = 1
        self._stuck_until: dict[tuple[str, int], float] = {}

    async def send(self, delivery: Delivery) -> bool:
        sending = _Sending(delivery, Future())
        sending.outcome.set_running_or_notify_cancel()
        records = delivery.records.values()
        stuck_until = max(
            (self._stuck_until.get(self._partition_of(r), 0) for r in records), default=0
        )
        (self._slow if stuck_until > time.monotonic() else self._quick).waiting.put(sending)
        return await asyncio.wrap_future(sending.outcome)

    def _partition_of(self, record: Record) -> tuple[str, int]:
        """Where the default partitioner puts it. With another, more go to the slow writer."""
        return record.topic, zlib.crc32(record.key or b"") % self._partition_count

    def _mark_stuck(self, records: Iterable[Record]) -> None:
        for record in records:
            self._stuck_until[self._partition_of(record)] = time.monotonic() + _STUCK_FOR_SECONDS

    def run(self, writer: _Writer) -> None:
        """For as long as the process lives, since a clean stop still sends what it has solved."""
        while True:
            batch = [writer.waiting.get()]
            while len(batch) < _MOST_AT_ONCE and not writer.waiting.empty():
                batch.append(writer.waiting.get())
            try:
                self._transact(writer, self._sendable(batch))
            except (KafkaException, BrokerError, SystemError) as error:
                # A fatal error that strikes while reports are served comes as a SystemError.
                self._abandon(writer)
                failure = BrokerError(f"a transaction failed: {describe(error)}")
                for sending in batch:
                    if not sending.outcome.done():
                        if writer is self._slow:  # it has not been seen to recover
                            self._mark_stuck(sending.delivery.records.values())
                        sending.outcome.set_exception(Refused("alerts", failure))

    def _sendable(self, batch: list[_Sending]) -> list[_Sending]:
        """Drops those whose partition is lost, or whose commit's metadata would be too long."""
        overfull = {
            assignment
            for assignment, offsets in _answered(batch).items()
            if len(assignment.commit_with(offsets).metadata or "") > MOST_METADATA_BYTES
        }
        for (assignment, _, _, job), outcome in batch:
            if not assignment.held:
                outcome.set_result(False)
            elif assignment in overfull and job and job.offset != assignment.answered_to:
                reason = "too many queries are answered ahead of an earlier one"
                outcome.set_exception(Refused("alerts", BrokerError(reason)))
        return [sending for sending in batch if not sending.outcome.done()]

    def _transact(self, writer: _Writer, batch: list[_Sending]) -> None:
        if not batch:
            return
        producer = writer.producer = (
            self._connect(writer) if writer.producer is None else writer.producer
        )
        producer.begin_transaction()
        # Watches come last, since an open transaction on their topic holds up all its readers.
        for role in ("alerts", "watches"):
            records = [delivery.records.get(role) for delivery, _ in batch]
            if errors := self._write(writer, producer, records):
                self._abandon(writer)
                for row, sending in enumerate(batch):
                    if row in errors:
                        sending.outcome.set_exception(Refused(role, errors[row]))
                    else:
                        self._quick.waiting.put(sending)
                return
        self._commit(producer, batch)

    def _connect(self, writer: _Writer) -> Producer:
        settings = ONE_AT_A_TIME | {"retry.backoff.ms": 10}
        producer = self._clients.transactional_producer(writer.id, settings)
        try:
            producer.init_transactions(_CALL_SECONDS)
        except KafkaException as error:
            if error.args[0].retriable():  # it timed out, perhaps behind the id's last transaction
                writer.take_next_id()
            raise
        listed = producer.list_topics(self._alerts_topic, _CALL_SECONDS).topics[self._alerts_topic]
        self._partition_count = max(1, len(listed.partitions))
        return producer

    def _write(
        self, writer: _Writer, producer: Producer, records: list[Record | None]
    ) -> Mapping[int, BrokerError]:
        """Returns the error of each record that Kafka did not take, by its index."""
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
            producer.flush(writer.write_seconds)
        errors = {row: refusal(sent[row], error) for row, error in reports.items()}
        too_large = {row: error for row, error in errors.items() if isinstance(error, TooLarge)}
        if too_large:  # the others failed only with these
            return too_large
        for record in sent.values():
            self._stuck_until[self._partition_of(record)] = 0
        self._mark_stuck(sent[row] for row in errors)
        if any(error.code() == KafkaError._MSG_TIMED_OUT for error in reports.values()):
            writer.take_next_id()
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

    def _abandon(self, writer: _Writer) -> None:
        """If the abort fails, Kafka aborts the transaction when it times out."""

        def abort(producer: Producer) -> None:
            with suppress(KafkaException, SystemError):
                producer.abort_transaction(_CALL_SECONDS)

        if writer.producer is not None:
            threading.Thread(
                target=abort, args=[writer.producer], name="abort", daemon=True
            ).start()
        writer.producer = None


def _answered(batch: list[_Sending]) -> dict[Assignment, list[int]]:
    answered: defaultdict[Assignment, list[int]] = defaultdict(list)
    for (assignment, _, _, job), _ in batch:
        answered[assignment] += [job.offset] if job else []
    return answered
