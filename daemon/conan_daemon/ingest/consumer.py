"""The thread that reads every partition of the payments topics into the window."""

import gc
import threading
from collections import Counter, defaultdict
from functools import partial

from confluent_kafka import Consumer

from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems
from conan_daemon.ingest.dead_letters import DeadLetters
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.ingest.positions import LastRead
from conan_daemon.ingest.seeking import Seeker, Trouble
from conan_daemon.ingest.topics import PaymentTopics, TopicReader
from conan_daemon.kafka.clients import Partition, describe
from conan_daemon.kafka.reading import (
    OUT_OF_RANGE,
    Polled,
    at_offsets,
    offset_of,
    partition_of,
    poll_batch,
)

# Batches are large because each kernel call waits for the queries to release the GIL, however few
# messages it has. Only a daemon that is behind gets so many at once.
_BATCH = 16_000


def spare_the_collector() -> None:
    """Each batch's messages would set off collections that walk all of numba's objects."""
    gc.freeze()
    gc.set_threshold(5 * _BATCH)


class Ingest:
    def __init__(
        self,
        topics: PaymentTopics,
        live: LiveWindow,
        seeker: Seeker,
        dead_letters: DeadLetters,
        problems: Problems,
        metrics: Metrics,
    ) -> None:
        self._topics, self._live, self._seeker = topics, live, seeker
        self._dead_letters, self._problems, self._metrics = dead_letters, problems, metrics
        self._reader = TopicReader(topics.decode, live.layout)

    def run(self, stopping: threading.Event) -> None:
        trouble = Trouble()
        positions = self._live.positions
        while not stopping.is_set():
            self._problems.retry("payments", partial(self._seeker.seek, trouble))
            # A new consumer, so that nothing fetched from the old offsets can still arrive.
            consumer = self._topics.clients.reader(out_of_range="error")
            try:
                again = {partition: last.offset for partition, last in positions.last_read.items()}
                consumer.assign(at_offsets(positions.offsets | again))
                trouble = self._read(consumer, stopping)
            finally:
                consumer.close()

    def _read(self, consumer: Consumer, stopping: threading.Event) -> Trouble:
        """Until it must stop, or seek again."""
        one_topic = len(self._topics.names) == 1
        while not (stopping.is_set() or self._seeker.is_needed()):
            polled = poll_batch(consumer, _BATCH, 0.1, one_topic)
            errors = [(event, error) for event in polled.errors if (error := event.error())]
            confirmed = self._live.positions.unconfirmed & polled.positions.keys()
            if diverged := self._diverged(polled, confirmed):
                return Trouble(diverged)
            if self._went_back(polled, confirmed):
                stopping.wait(1)  # until the next end offsets show the new topic
                return Trouble()
            if polled.positions:
                self._take(polled, confirmed)
                self._problems.report("reading", None)
            lost = {partition_of(event) for event, error in errors if error.code() in OUT_OF_RANGE}
            if lost or polled.damaged or any(error.fatal() for _, error in errors):
                # The record to be read again may only have been deleted since the seek.
                return Trouble(lost - self._live.positions.unconfirmed, polled.damaged.keys())
            for _, error in errors:
                self._problems.report("reading", describe(error))
        return Trouble()

    def _diverged(self, polled: Polled, partitions: set[Partition]) -> set[Partition]:
        """Of these, which have anything before our offset but the record that was last read."""
        if not partitions:
            return set()
        positions, again = self._live.positions, defaultdict(list)
        for message in polled.messages:
            if offset_of(message) < positions.offsets[partition_of(message)]:
                again[partition_of(message)].append(LastRead.of(message))
        return {p for p in partitions if again[p] != [positions.last_read[p]]}

    def _went_back(self, polled: Polled, confirmed: set[Partition]) -> bool:
        read = self._live.positions.offsets
        return any(offset < read[p] for p, offset in polled.positions.items() if p not in confirmed)

    def _take(self, polled: Polled, confirmed: set[Partition]) -> None:
        live, messages, positions = self._live, polled.messages, self._live.positions
        if confirmed:
            messages = [m for m in messages if offset_of(m) >= positions.offsets[partition_of(m)]]
        taken = self._problems.retry("schema_registry", partial(self._reader.read, messages))
        _, verdicts, rounded = taken.decoded
        self._dead_letters.remember(messages, verdicts.refused)
        moved = {p: at for p, at in polled.positions.items() if at > positions.offsets[p]}
        arrival = live.store.prepare(taken)
        with live.window.lock:
            added = live.add(messages, taken, arrival)
            positions.last_read |= {p: LastRead.of(message) for p, message in polled.last.items()}
            positions.unconfirmed -= confirmed
            positions.advance(positions.offsets | moved)
        outcomes = verdicts.skipped + Counter(added._asdict() | {"refused": len(verdicts.refused)})
        self._metrics.count_payments(outcomes, rounded)
