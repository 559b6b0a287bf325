"""Publishing refused payments once, although every instance reads them all.

Only the leading instance publishes. How far it has got is kept in Kafka, as the offsets of the
group `<group.id>.dead-letters`. Every instance remembers its recent refusals, so that it can
take over; what it no longer remembers, it reads again.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from typing import NamedTuple

from confluent_kafka import Message, TopicPartition

from conan_daemon import logs
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems, Stopping
from conan_daemon.ingest.framing import Headers, used_headers
from conan_daemon.ingest.positions import Positions
from conan_daemon.ingest.topics import PaymentTopics
from conan_daemon.kafka.clients import BrokerError, Partition
from conan_daemon.kafka.publisher import Publisher, Record, TooLarge
from conan_daemon.kafka.reading import at_offsets, offset_of, partition_of, read_ranges

_MOST_BYTES_REMEMBERED = 16 * 2**20
_OVERHEAD_BYTES = 400
_LONGEST_HEADER = 100  # bytes, so that a letter which is cut can always fit
# Kafka forgets the offsets of a group with no members after some days, so they are committed anew.
_RENEW_SECONDS = 3600
# After a partition is cut back, the committed offset must go back too. An instance that comes to
# lead later than this leaves it alone: whoever led at the time has done that, and moved on since.
_REWIND_SECONDS = 600


class DeadLetter(NamedTuple):
    partition: Partition
    offset: int
    key: bytes | None
    value: bytes
    reason: str
    headers: Headers  # those without which it could not be read again

    @property
    def size(self) -> int:
        return len(self.key or b"") + len(self.value) + _OVERHEAD_BYTES


def _letters(messages: list[Message], refused: dict[int, str]) -> list[DeadLetter]:
    # Copies, because a message keeps the whole buffer that it was fetched in alive.
    return [
        DeadLetter(partition_of(m), offset_of(m), m.key(), m.value() or b"", reason, _headers_of(m))
        for m, reason in ((messages[row], refused[row]) for row in sorted(refused))
    ]


def _headers_of(message: Message) -> Headers:
    used = used_headers([message]).get(0, {})
    return {name: value for name, value in used.items() if len(value or b"") <= _LONGEST_HEADER}


class DeadLetters:
    def __init__(
        self,
        topics: PaymentTopics,
        topic: str,
        publisher: Publisher,
        problems: Problems,
        metrics: Metrics,
    ) -> None:
        self._topic, self._publisher = topic, publisher
        self._problems, self._metrics = problems, metrics
        self._consumer, self._topics = topics.clients.reader("dead-letters"), topics
        self._lock = threading.Lock()
        self._remembered: deque[DeadLetter] = deque()
        self._bytes = 0
        self._remembered_from: dict[Partition, int] = {}
        self._origins: dict[Partition, int] = {}  # where to begin if the group has no offset
        self._published: dict[Partition, int] = {}
        self._rewound: dict[Partition, tuple[int, float]] = {}
        self._renewed_at = -math.inf

    def begin(self, offsets: dict[Partition, int], resumed: bool = False) -> None:
        """Ingest starts at these offsets. If `resumed`, an earlier process read up to them."""
        with self._lock:
            self._remembered_from |= offsets
            self._origins |= dict.fromkeys(offsets, 0) if resumed else offsets
            self._published = {} if offsets else self._published

    def remember(self, messages: list[Message], refused: dict[int, str]) -> None:
        with self._lock:
            for letter in _letters(messages, refused):
                self._remembered.append(letter)
                self._bytes += letter.size
            while self._bytes > _MOST_BYTES_REMEMBERED:
                forgotten = self._remembered.popleft()
                self._bytes -= forgotten.size
                self._remembered_from[forgotten.partition] = forgotten.offset + 1

    def rewind(self, offsets: dict[Partition, int]) -> None:
        """These partitions were cut back or made anew, so later offsets mean something else now."""
        with self._lock:
            kept = (x for x in self._remembered if x.offset < offsets.get(x.partition, math.inf))
            self._remembered = deque(kept)
            self._bytes = sum(letter.size for letter in self._remembered)
            self._rewound |= {p: (offset, time.monotonic()) for p, offset in offsets.items()}

    def run(self, stopping: threading.Event, leading: threading.Event, read: Positions) -> None:
        with closing(self._consumer):
            while True:
                is_last = stopping.wait(0.5)
                if leading.is_set():
                    self._problems.retry("dead_letters", partial(self._publish_new, read, stopping))
                else:
                    self._published = {}
                    self._consumer.poll(0)
                if is_last:
                    return

    def _publish_new(self, read: Positions, stopping: threading.Event) -> None:
        positions = read.offsets  # taken first, so every refusal before them is remembered
        with self._lock:
            letters, remembered_from = list(self._remembered), dict(self._remembered_from)
            published, rewound, self._rewound = self._published, self._rewound, {}
        try:
            if not published.keys() >= positions.keys():
                published.update(self._load(positions))
        except BaseException:
            self._rewound = rewound | self._rewound
            raise
        now = time.monotonic()
        for partition, (offset, when) in rewound.items():
            if now - when < _REWIND_SECONDS and published.get(partition, 0) > offset:
                published[partition], self._renewed_at = offset, -math.inf
        if published and now - self._renewed_at > _RENEW_SECONDS:
            current = {partition: published[partition] for partition in positions}
            self._consumer.commit(offsets=at_offsets(current), asynchronous=False)
            self._renewed_at = now
        forgotten = {
            p: range(published[p], min(remembered_from[p], positions[p])) for p in positions
        }
        if any(forgotten.values()):
            self._publish_again(forgotten, published, stopping)
        self._publish(
            letter
            for letter in letters
            if letter.partition in positions
            and published[letter.partition] <= letter.offset < positions[letter.partition]
        )
        self._commit(positions, published)

    def _publish_again(
        self,
        ranges: dict[Partition, range],
        published: dict[Partition, int],
        stopping: threading.Event,
    ) -> None:
        for messages in read_ranges(self._consumer, ranges):
            if stopping.is_set():
                raise Stopping
            self._publish(_letters(messages, self._topics.read_again(messages).verdicts.refused))
            self._commit({partition_of(m): offset_of(m) + 1 for m in messages}, published)
        self._commit({partition: done.stop for partition, done in ranges.items()}, published)

    def _load(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        offsets = {}
        for found in self._consumer.committed([TopicPartition(*p) for p in partitions], 5):
            if found.error:
                raise BrokerError(f"cannot read the dead letters' offsets: {found.error.str()}")
            partition = found.topic, found.partition
            offsets[partition] = found.offset if found.offset >= 0 else self._origins[partition]
        return offsets

    def _commit(self, offsets: dict[Partition, int], published: dict[Partition, int]) -> None:
        if moved := {p: offset for p, offset in offsets.items() if offset > published[p]}:
            published.update(moved)
            renewed_at, self._renewed_at = self._renewed_at, -math.inf  # if it fails, commit again
            self._consumer.commit(offsets=at_offsets(moved), asynchronous=False)
            self._renewed_at = renewed_at

    def _publish(self, letters: Iterable[DeadLetter]) -> None:
        records = [self._record(letter) for letter in letters]
        for record, sent in [(record, self._publisher.send(record)) for record in records]:
            if sent.exception():
                self._problems.retry("dead_letters", partial(self._deliver, record))
            self._metrics.dead_letters.inc()
        if records:
            logs.warning("dead_letters", count=len(records), first=records[0].headers["reason"])

    def _deliver(self, record: Record) -> None:
        """One too large for the topic is cut. Its headers still say where the original is."""
        while True:
            key, value = record.key or b"", record.value or b""
            try:
                return self._publisher.deliver(record)
            except BrokerError as error:
                if not (isinstance(error, TooLarge) and (key or value)):
                    self._metrics.delivery_failures.labels("dead_letters").inc()
                    raise
            most = max(len(key), len(value)) // 2
            headers = record.headers | {"truncated": "true"}
            record = Record(record.topic, key[:most] or None, value[:most], headers)

    def _record(self, letter: DeadLetter) -> Record:
        headers = {
            "reason": letter.reason,
            "topic": letter.partition[0],
            "partition": str(letter.partition[1]),
            "offset": str(letter.offset),
        }
        return Record(self._topic, letter.key, letter.value, headers | letter.headers)
