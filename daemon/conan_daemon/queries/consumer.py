"""The thread that reads queries as a member of the consumer group, and commits the answered."""

import contextlib
import queue
import threading
import time
from dataclasses import dataclass, field

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition
from sortedcontainers import SortedSet

from conan_daemon import logs
from conan_daemon.kafka.clients import Clients, describe
from conan_daemon.kafka.reading import offset_of, partition_of
from conan_stream.messages.query import Cancel, Query
from conan_stream.messages.query_message import BadQuery, read_query

_MOST_BYTES_WAITING = 32 * 2**20
_STOP_SECONDS = _RECOMMIT_SECONDS = 5.0


@dataclass
class Assignment:
    """One partition, for as long as this instance holds it."""

    number: int
    held: bool = True
    unanswered: SortedSet = field(default_factory=SortedSet)
    read_to: int = -1
    committed: int = -1

    @property
    def answered_to(self) -> int:
        return int(self.unanswered[0]) if self.unanswered else self.read_to


@dataclass(frozen=True)
class Job:
    query: Query | Cancel | BadQuery
    value: bytes
    assignment: Assignment
    offset: int
    timestamp: int
    origin: str  # names the message for good
    read_at: float


class QueryConsumer:
    def __init__(
        self, clients: Clients, topic: str, max_waiting: int, ends_wanted: threading.Event
    ) -> None:
        self._clients, self._topic, self._max_waiting = clients, topic, max_waiting
        self._ends_wanted = ends_wanted
        self.leading = threading.Event()  # set while it holds the first partition
        self.jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
        # Apart, so that they are handled in order and never hold up a one-off query.
        self.watch_jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
        self.assignments: dict[int, Assignment] = {}
        self.waiting = 0
        self._bytes_waiting = 0
        self._paused = False
        self._recommit_at = 0.0
        self._lock = threading.Lock()

    def finish(self, job: Job, answered: bool) -> None:
        """Only an answered query's offset may be committed; any other will be read again."""
        with self._lock:
            self.waiting -= 1
            self._bytes_waiting -= len(job.value)
            if answered:
                job.assignment.unanswered.discard(job.offset)

    def run(self, stopping: threading.Event) -> None:
        consumer = self._clients.member()
        consumer.subscribe(
            [self._topic], on_assign=self._assigned, on_revoke=self._revoked, on_lost=self._lost
        )
        try:
            while not stopping.is_set():
                message = consumer.poll(0.1)
                if message is not None:
                    self._accept(message)
                self._push_back(consumer)
                if message is None or message.error() or offset_of(message) % 64 == 0:
                    self._commit(consumer, wait=False)
            deadline = time.monotonic() + _STOP_SECONDS
            while self._is_solving() and time.monotonic() < deadline:
                time.sleep(0.02)  # for the queries that are being solved
        finally:
            consumer.close()

    def _is_solving(self) -> bool:
        return self.waiting > self.jobs.qsize() + self.watch_jobs.qsize()

    def _accept(self, message: Message) -> None:
        if error := message.error():
            if error.fatal():
                raise KafkaException(error)
            logs.warning("query_read_failed", reason=describe(error))
            return
        (topic, number), offset = partition_of(message), offset_of(message)
        value, timestamp = message.value() or b"", message.timestamp()[1]
        assignment, origin = self.assignments[number], f"{topic}/{number}/{offset}/{timestamp}"
        read_at = time.monotonic()
        self._ends_wanted.set()
        query = read_query(value, f"{topic}-{number}-{offset}")
        with self._lock:
            assignment.unanswered.add(offset)
            assignment.read_to = offset + 1
            self.waiting += 1
            self._bytes_waiting += len(value)
        is_about_a_watch = isinstance(query, Cancel) or (isinstance(query, Query) and query.watch)
        job = Job(query, value, assignment, offset, timestamp, origin, read_at)
        (self.watch_jobs if is_about_a_watch else self.jobs).put(job)

    def _push_back(self, consumer: Consumer) -> None:
        """With too many waiting, the rest stay in Kafka. Polling goes on, to stay in the group."""
        load = max(self.waiting / self._max_waiting, self._bytes_waiting / _MOST_BYTES_WAITING)
        if load >= 1:
            consumer.pause(consumer.assignment())
            self._paused = True
        elif self._paused and load <= 0.5:
            consumer.resume(consumer.assignment())
            self._paused = False

    def _commit(self, consumer: Consumer, wait: bool) -> None:
        # A commit may fail unseen, as during a rebalance, so all are repeated now and then.
        offsets, again = [], wait or time.monotonic() > self._recommit_at
        if again:
            self._recommit_at = time.monotonic() + _RECOMMIT_SECONDS
        with self._lock:
            for assignment in self.assignments.values():
                if assignment.read_to >= 0 and (
                    again or assignment.answered_to != assignment.committed
                ):
                    assignment.committed = assignment.answered_to
                    offsets.append(
                        TopicPartition(self._topic, assignment.number, assignment.committed)
                    )
        if offsets:
            with contextlib.suppress(KafkaException):
                consumer.commit(offsets=offsets, asynchronous=not wait)  # type: ignore[call-overload]

    def _assigned(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self.assignments = self.assignments | {
            p.partition: Assignment(p.partition) for p in partitions
        }
        self._announce()

    def _revoked(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._commit(consumer, wait=True)
        self._lost(consumer, partitions)

    def _lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if self._paused:  # or they would still be paused if they came back
            consumer.resume(partitions)
        for partition in partitions:
            if assignment := self.assignments.get(partition.partition):
                assignment.held = False
        self.assignments = {
            number: assignment for number, assignment in self.assignments.items() if assignment.held
        }
        self._announce()

    def _announce(self) -> None:
        (self.leading.set if 0 in self.assignments else self.leading.clear)()
        logs.info("assignment", topic=self._topic, partitions=sorted(self.assignments))
