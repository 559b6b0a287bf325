"""With no snapshot: where each partition must be read from to fill the window.

Kafka can look up a record's timestamp, but not the time of the payment inside it. A payment is
accepted only if it is dated at most `max_future` after it is read. So a record that was written
more than `max_future` before the window's start holds no payment that the window needs, and may be
skipped. That holds only if timestamps tell when records were written, so samples check it first.
"""

from collections.abc import Iterator
from contextlib import closing

from confluent_kafka import Consumer, TopicPartition

from conan_daemon import logs
from conan_daemon.config.tables import WindowTable
from conan_daemon.ingest.live_window import clock_limit
from conan_daemon.ingest.topics import PaymentTopics
from conan_daemon.kafka.clients import Partition
from conan_daemon.kafka.cluster import known
from conan_daemon.kafka.reading import read_ranges
from conan_stream.model.batch import Batch
from conan_stream.model.time import parse_duration
from conan_stream.rtfn.window import SlidingWindow

_SAMPLE = 200
_WORTH_SKIPPING = 10_000  # messages; fewer are read sooner than they are sampled


class _Untrusted(Exception):
    pass


def first_needed(
    topics: PaymentTopics,
    table: WindowTable,
    starts: dict[Partition, int],
) -> dict[Partition, int]:
    # Samples stop short of an open transaction, which would hold them up until it ends.
    ends = starts | known(topics.cluster.stable_ends(starts))
    size = sum(ends[partition] - start for partition, start in starts.items())
    if size < _WORTH_SKIPPING or topics.cluster.is_embedded or not table.skip_old:
        return starts
    margin = parse_duration(table.max_future)
    try:
        with closing(topics.clients.reader()) as consumer:
            # More payments only move the clock on, so the window begins no earlier than this.
            tail = SlidingWindow(parse_duration(table.span))
            tail.clock.limit = clock_limit(parse_duration(table.span))
            for batch in _payments_before(topics, consumer, starts, ends, margin):
                tail.add(batch)
            if tail.horizon <= margin:
                return starts
            wanted = [TopicPartition(*p, (tail.horizon - margin) // 1000) for p in starts]
            firsts = {}
            for found in consumer.offsets_for_times(wanted, 10):
                partition = found.topic, found.partition
                first = ends[partition] if found.offset < 0 else found.offset
                firsts[partition] = (
                    starts[partition] if found.error else min(first, ends[partition])
                )
            for batch in _payments_before(topics, consumer, starts, firsts, margin):
                if (batch.times >= tail.horizon).any():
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
        batch, verdicts, _ = topics.decode(messages)
        for row, moment in zip(verdicts.open.nonzero()[0], batch.times.tolist(), strict=True):
            if moment > messages[row].timestamp()[1] * 1000 + margin:
                raise _Untrusted
        yield batch
