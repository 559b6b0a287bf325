"""Finding where to read each partition: at the start, and whenever the topics have changed."""

import time
from collections.abc import Collection, Iterator
from contextlib import closing
from typing import NamedTuple

from confluent_kafka import Consumer, TopicPartition

from conan_daemon import logs
from conan_daemon.config.tables import WindowTable
from conan_daemon.ingest.dead_letters import DeadLetters
from conan_daemon.ingest.live_window import LiveWindow, clock_limit
from conan_daemon.ingest.positions import LastRead
from conan_daemon.ingest.topics import PaymentTopics, latest_aged_out
from conan_daemon.kafka.clients import BrokerError, Clients, Partition
from conan_daemon.kafka.cluster import known, name_all
from conan_daemon.kafka.damage import first_readable
from conan_daemon.kafka.reading import read_ranges
from conan_stream.intake.store import Store
from conan_stream.model.batch import Batch
from conan_stream.model.time import parse_duration

_SAMPLE = 200
_WORTH_SKIPPING = 10_000  # messages; fewer are read sooner than they are sampled


class Trouble(NamedTuple):
    diverged: Collection[Partition] = ()  # their logs no longer hold what was last read
    damaged: Collection[Partition] = ()  # their next batch fails its checksum


class _Loss(NamedTuple):
    reason: str
    partitions: list[Partition]
    aged_out_by: int | None = None


class Seeker:
    def __init__(
        self, topics: PaymentTopics, table: WindowTable, live: LiveWindow, dead_letters: DeadLetters
    ) -> None:
        self._topics, self._table, self._live = topics, table, live
        self._dead_letters = dead_letters

    def is_needed(self) -> bool:
        """Whether the latest end offsets show a partition added or cut back, or a new topic."""
        positions = self._live.positions
        seen = positions.latest
        if seen is None or seen.began < positions.sought_at:
            return False
        is_placed = known(seen.ends).keys() <= positions.offsets.keys()
        return seen.topic_ids != positions.topic_ids or not is_placed or bool(seen.cut_back)

    def seek(self, trouble: Trouble) -> None:
        cluster, positions = self._topics.cluster, self._live.positions
        partitions, topic_ids = cluster.layout(self._topics.names)
        starts, ends = known(cluster.starts(partitions)), known(cluster.ends(partitions))
        # A partition that Kafka cannot speak for must not keep the others from being read.
        extents = {p: range(starts[p], ends[p]) for p in partitions if p in starts and p in ends}
        anew = {topic for topic, id in positions.topic_ids.items() if id != topic_ids.get(topic)}
        if silent := [p for p in partitions if p not in extents and p[0] in anew]:
            raise BrokerError(f"Kafka gave no offset for {name_all(silent)}")
        held = {p: offset for p, offset in positions.offsets.items() if p[0] not in anew}
        moved = {p: log.start for p, log in extents.items() if p not in held}
        if not positions.offsets:
            moved = _first_needed(self._topics, self._table, moved)
        losses = [
            _Loss(f"the topic `{topic}` was made anew", [p for p in extents if p[0] == topic])
            for topic in anew
        ]
        for partition, log in extents.items():
            name, position = name_all([partition]), held.get(partition)
            if log.start > (position or 0) and moved.setdefault(partition, log.start) == log.start:
                reason = f"Kafka deleted {name} up to offset {log.start} before it was read"
                aged_out_by = self._aged_out_by(partition[0], extents) if position is None else None
                losses.append(_Loss(reason, [partition], aged_out_by))
            elif position is not None and (position > log.stop or partition in trouble.diverged):
                moved[partition] = self._first_unread(partition, log, position)
                reason = f"{name} was cut back to {moved[partition]}, from {position} or later"
                losses.append(_Loss(reason, [partition]))
        for partition in set(trouble.damaged) & held.keys() & extents.keys() - moved.keys():
            position, name = held[partition], name_all([partition])
            readable = first_readable(self._topics.clients, partition, position)
            moved[partition] = min(readable, max(position, ends[partition]))
            if moved[partition] > position:
                reason = (
                    f"offsets {position} to {moved[partition] - 1} of {name} fail their checksum"
                )
                losses.append(_Loss(reason, [partition]))
        self._dead_letters.rewind(
            {p: offset for p, offset in moved.items() if offset < positions.offsets.get(p, 0)}
        )
        self._dead_letters.begin(moved)
        last_read = {
            p: last
            for p, last in positions.last_read.items()
            if p in held and p not in moved and last.offset >= starts.get(p, 0)
        }
        with self._live.window.lock:
            for reason, affected, aged_out_by in losses:
                later_from = {partition: moved[partition] for partition in affected}
                if later_from.items() <= ends.items():  # they are empty, and may stay so
                    later_from = ends
                self._live.gaps.open(reason, later_from, self._live.window.clock.time, aged_out_by)
            positions.seek(held | moved, topic_ids, last_read)

    def _aged_out_by(self, topic: str, extents: dict[Partition, range]) -> int | None:
        """Not if every partition has lost all that is older than the window: then the retention
        was probably shorter until lately."""
        now, ours = time.time_ns() // 1000, {p: log for p, log in extents.items() if p[0] == topic}
        aged_out_by = latest_aged_out(self._topics.cluster.retention(topic), self._table, now)
        if aged_out_by is not None and all(log and log.start for log in ours.values()):
            in_window = self._topics.cluster.firsts_since(ours, now - self._live.span)
            if all(in_window[partition] == log.start for partition, log in ours.items()):
                return None
        return aged_out_by

    def _first_unread(self, partition: Partition, log: range, position: int) -> int:
        """Never before the cut, since reading a payment again could count it twice."""
        last, end = self._live.positions.last_read.get(partition), min(position, log.stop)
        if last is None or last.leader_epoch < 0:
            return end
        clients, offsets = self._topics.clients, range(log.start, end)
        return _first_rewritten(clients, partition, offsets, last.leader_epoch)


def _first_rewritten(clients: Clients, partition: Partition, offsets: range, epoch: int) -> int:
    """The first of these offsets from which all records have a later epoch, or else their end."""
    low, high = offsets.start, offsets.stop
    with closing(clients.reader()) as consumer:
        while low < high:
            middle = (low + high) // 2
            with closing(read_ranges(consumer, {partition: range(middle, high)})) as batches:
                found = next((LastRead.of(batch[0]) for batch in batches if batch), None)
            if found is None or found.leader_epoch > epoch:
                high = middle
            else:
                low = found.offset + 1
    return low


class _Untrusted(Exception):
    """The records' timestamps do not tell when they were written."""


def _first_needed(
    topics: PaymentTopics, table: WindowTable, starts: dict[Partition, int]
) -> dict[Partition, int]:
    """With no snapshot: where each partition must be read from to fill the window.

    Kafka can look up a record's timestamp, but not the time of the payment inside it. A payment is
    accepted only if it is dated at most `max_future` after it is read. So a record that was written
    more than `max_future` before the window's start holds no payment that the window needs, and may
    be skipped. That holds only if timestamps tell when records were written, so samples check it
    first.
    """
    # Samples stop short of an open transaction, which would hold them up until it ends.
    ends = starts | known(topics.cluster.stable_ends(starts))
    size = sum(ends[partition] - start for partition, start in starts.items())
    if size < _WORTH_SKIPPING or topics.cluster.is_embedded or not table.skip_old:
        return starts
    margin = parse_duration(table.max_future)
    try:
        with closing(topics.clients.reader()) as consumer:
            # More payments only move the clock on, so the window begins no earlier than this.
            tail = Store(topics.decode.form, parse_duration(table.span))
            tail.window.clock.limit = clock_limit(parse_duration(table.span))
            for batch in _payments_before(topics, consumer, starts, ends, margin):
                tail.add_payments(batch)
            if tail.window.horizon <= margin:
                return starts
            wanted = [TopicPartition(*p, (tail.window.horizon - margin) // 1000) for p in starts]
            firsts = {}
            for found in consumer.offsets_for_times(wanted, 10):
                partition = found.topic, found.partition
                first = ends[partition] if found.offset < 0 else found.offset
                firsts[partition] = (
                    starts[partition] if found.error else min(first, ends[partition])
                )
            for batch in _payments_before(topics, consumer, starts, firsts, margin):
                if (batch.times >= tail.window.horizon).any():
                    raise _Untrusted
    except _Untrusted:
        logs.info("rebuild", skipped=0, reason="record timestamps are older than their payments")
        return starts
    logs.info("rebuild", skipped=sum(firsts.values()) - sum(starts.values()))
    return firsts


def _payments_before(
    topics: PaymentTopics,
    consumer: Consumer,
    starts: dict[Partition, int],
    ends: dict[Partition, int],
    margin: int,
) -> Iterator[Batch]:
    ranges = {p: range(max(start, ends[p] - _SAMPLE), ends[p]) for p, start in starts.items()}
    for messages in read_ranges(consumer, ranges):
        batch, verdicts, _ = topics.read_again(messages)
        for row, moment in zip(verdicts.open.nonzero()[0], batch.times.tolist(), strict=True):
            if moment > messages[row].timestamp()[1] * 1000 + margin:
                raise _Untrusted
        yield batch
