"""The thread that reads queries as a member of the consumer group, and commits the answered."""

import contextlib
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from conan_daemon import logs
from conan_daemon.alerts.assignment import Assignment, Job
from conan_daemon.config.tables import Config
from conan_daemon.health.problems import Problems, Stopping
from conan_daemon.kafka.clients import BrokerError, Clients, Partition, describe
from conan_daemon.kafka.damage import first_readable
from conan_daemon.kafka.reading import is_damage, offset_of, partition_of
from conan_stream.errors import QueryError
from conan_stream.model.query_message import BadQuery, read_query

_MOST_QUERY_BYTES, _MOST_WATCH_BYTES = 32 * 2**20, 128 * 2**20
_SPARE_REQUESTS = 1000  # may wait besides `max_watches`, so that a full load of them pauses nothing
_RESUME_AT = 0.9  # of the limits; resuming costs a fetch, so it is not done for each answer
_STOP_SECONDS = _RECOMMIT_SECONDS = 5.0


class _Backlog:
    """Messages that have been read and not yet answered."""

    def __init__(self, most_jobs: int, most_bytes: int) -> None:
        self._most_jobs, self._most_bytes, self._bytes = most_jobs, most_bytes, 0
        self.jobs: set[Job] = set()

    def add(self, job: Job) -> None:
        self.jobs.add(job)
        self._bytes += len(job.value)

    def remove(self, job: Job) -> None:
        self.jobs.remove(job)
        self._bytes -= len(job.value)

    @property
    def load(self) -> float:
        """It reaches 1 when either limit does."""
        return max(len(self.jobs) / self._most_jobs, self._bytes / self._most_bytes)


class QueryConsumer:
    def __init__(self, config: Config, clients: Clients, problems: Problems) -> None:
        self._clients, self._problems = clients, problems
        self._topic, self._zone = config.topics.queries, config.payments.zone
        self._commits = not config.alerts.is_exactly_once  # otherwise the transactions do
        # Each has its own limits, so that a burst of watches does not keep queries in Kafka.
        self._queries = _Backlog(config.queries.max_waiting, _MOST_QUERY_BYTES)
        self._watches = _Backlog(config.watches.max_watches + _SPARE_REQUESTS, _MOST_WATCH_BYTES)
        self.leading = threading.Event()  # set while it holds the first partition
        self.assignments: dict[int, Assignment] = {}
        self._committed: dict[Assignment, int] = {}
        self._paused = self._must_rejoin = False
        self._recommit_at = 0.0
        self._group_metadata: Any = None
        self._lock = threading.Lock()

    @property
    def waiting(self) -> int:
        return len(self._queries.jobs) + len(self._watches.jobs)

    def release(self, job: Job) -> None:
        """Stop counting the job as waiting. If it was not answered, it will be read again."""
        with self._lock:
            self._backlog_of(job).remove(job)

    def _backlog_of(self, job: Job) -> _Backlog:
        return self._watches if job.is_about_a_watch else self._queries

    def group_metadata(self) -> Any:
        """Proves to Kafka that this instance is a member now. Take it before checking `held`."""
        if self._group_metadata is None:
            raise BrokerError("this instance is not in its consumer group")
        return self._group_metadata

    def rejoin(self) -> None:
        """Let go of all partitions, to learn from Kafka what was committed."""
        for assignment in self.assignments.values():
            assignment.held = False
        self._must_rejoin = True

    def run(self, dispatch: Callable[[Job], None], stopping: threading.Event) -> None:
        while not stopping.is_set():
            consumer, self._must_rejoin, self._paused = self._clients.member(), False, False
            try:
                self._consume(consumer, dispatch, stopping)
            finally:
                with contextlib.suppress(Stopping):
                    consumer.close()
                self._group_metadata = None

    def _consume(
        self, consumer: Consumer, dispatch: Callable[[Job], None], stopping: threading.Event
    ) -> None:
        consumer.subscribe(
            [self._topic], on_assign=self._assigned, on_revoke=self._revoked, on_lost=self._lost
        )
        while not (stopping.is_set() or self._must_rejoin):
            message = consumer.poll(0.1)
            if not self._commits:
                self._group_metadata = consumer.consumer_group_metadata()
            if message is not None and is_damage(message):
                jobs = self._skip_damaged(consumer, partition_of(message), offset_of(message))
            else:
                jobs = [None if message is None else self._accept(message)]
            for job in filter(None, jobs):
                dispatch(job)
            self._apply_backpressure(consumer)
            if message is None or message.error() or offset_of(message) % 64 == 0:
                self._commit(consumer, wait=False)
        deadline = time.monotonic() + _STOP_SECONDS
        while stopping.is_set() and self._is_answering() and time.monotonic() < deadline:
            time.sleep(0.02)

    def _skip_damaged(
        self, consumer: Consumer, partition: Partition, offset: int
    ) -> list[Job | None]:
        consumer.pause([TopicPartition(*partition)])
        find = partial(first_readable, self._clients, partition, offset)
        readable = self._problems.retry("queries", find)
        consumer.resume([TopicPartition(*partition)])
        consumer.seek(TopicPartition(*partition, readable))
        error = QueryError("damaged_message", "the message fails its checksum; post it again")
        return [self._job(partition, at, 0, b"", error) for at in range(offset, readable)]

    def _is_answering(self) -> bool:
        with self._lock:
            return any(job.has_begun for job in self._queries.jobs | self._watches.jobs)

    def _accept(self, message: Message) -> Job | None:
        if error := message.error():
            if error.fatal():
                raise KafkaException(error)
            logs.warning("query_read_failed", reason=describe(error))
            if not self.assignments:  # it would answer nothing, with no other sign
                self._problems.report("group", f"cannot join the group: {describe(error)}")
            return None
        value, timestamp = message.value() or b"", message.timestamp()[1]
        return self._job(partition_of(message), offset_of(message), timestamp, value, None)

    def _job(
        self,
        partition: Partition,
        offset: int,
        timestamp: int,
        value: bytes,
        error: QueryError | None,
    ) -> Job | None:
        topic, number = partition
        assignment, origin = self.assignments[number], f"{topic}/{number}/{offset}/{timestamp}"
        if not assignment.read(offset):
            return None
        read_at = time.monotonic()
        default_id = f"{topic}-{number}-{offset}"
        query = BadQuery(default_id, error) if error else read_query(value, default_id, self._zone)
        job = Job(query, value, assignment, offset, timestamp, origin, read_at)
        with self._lock:
            self._backlog_of(job).add(job)
        return job

    def _apply_backpressure(self, consumer: Consumer) -> None:
        """With too many waiting, the rest stay in Kafka. Polling goes on, to stay in the group."""
        with self._lock:
            load = max(self._queries.load, self._watches.load)
        if load >= 1:
            consumer.pause(consumer.assignment())
            self._paused = True
        elif self._paused and load <= _RESUME_AT:
            consumer.resume(consumer.assignment())
            self._paused = False

    def _commit(self, consumer: Consumer, wait: bool) -> None:
        if not self._commits:
            return
        # A commit may fail unseen, as during a rebalance, so all are repeated now and then.
        if wait or time.monotonic() > self._recommit_at:
            self._recommit_at, self._committed = time.monotonic() + _RECOMMIT_SECONDS, {}
        offsets = []
        for assignment in self.assignments.values():
            offset = assignment.answered_to
            if offset != self._committed.get(assignment, -1):
                self._committed[assignment] = offset
                offsets.append(TopicPartition(self._topic, assignment.number, offset))
        if offsets:
            with contextlib.suppress(KafkaException):
                consumer.commit(offsets=offsets, asynchronous=not wait)  # type: ignore[call-overload]

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        committed: dict[int, TopicPartition] = {}
        if partitions and not self._commits:
            found = self._problems.retry("queries", lambda: _committed(consumer, partitions))
            committed = {one.partition: one for one in found}
            self._group_metadata = consumer.consumer_group_metadata()
        self.assignments = self.assignments | {
            p.partition: Assignment(self._topic, p.partition, committed.get(p.partition))
            for p in partitions
        }
        self._problems.report("group", None)
        self._note_assignment()

    def _revoked(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._commit(consumer, wait=True)
        self._lost(consumer, partitions)

    def _lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if self._paused:  # or they would still be paused if they came back
            consumer.resume(partitions)
        lost = {partition.partition for partition in partitions}
        for number in lost & self.assignments.keys():
            self.assignments[number].held = False
        self.assignments = {n: one for n, one in self.assignments.items() if n not in lost}
        self._note_assignment()

    def _note_assignment(self) -> None:
        (self.leading.set if 0 in self.assignments else self.leading.clear)()
        logs.info("assignment", topic=self._topic, partitions=sorted(self.assignments))


def _committed(consumer: Consumer, partitions: list[TopicPartition]) -> list[TopicPartition]:
    """Kafka answers only once the last holder's open transaction has ended."""
    found: list[TopicPartition] = consumer.committed(partitions, 15)
    for one in found:
        if one.error:
            raise BrokerError(f"cannot read the queries' offsets: {describe(one.error)}")
    return found
