"""The thread that reads every partition of the payments topics into the window."""

import gc
import threading
from collections import Counter
from functools import partial

from confluent_kafka import Consumer, KafkaError, Message

from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems
from conan_daemon.ingest.dead_letters import DeadLetters
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.ingest.seeking import Seeker
from conan_daemon.ingest.topics import PaymentTopics
from conan_daemon.kafka.clients import Partition, describe
from conan_daemon.kafka.reading import Polled, at_offsets, partition_of, poll_batch

_BATCH = 4000
_OUT_OF_RANGE = (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE)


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

    def run(self, stopping: threading.Event) -> None:
        out_of_range: set[Partition] = set()
        while not stopping.is_set():
            self._problems.retry("payments", partial(self._seeker.seek, out_of_range))
            # A new consumer, so that nothing fetched from the old offsets can still arrive.
            consumer = self._topics.clients.reader(out_of_range="error")
            try:
                consumer.assign(at_offsets(self._live.positions.offsets))
                out_of_range = self._read(consumer, stopping)
            finally:
                consumer.close()

    def _read(self, consumer: Consumer, stopping: threading.Event) -> set[Partition]:
        """Until it must stop, or seek again. Returns partitions that are out of range."""
        one_topic = len(self._topics.names) == 1
        while not (stopping.is_set() or self._seeker.is_needed()):
            polled = poll_batch(consumer, _BATCH, 0.1, one_topic)
            if self._went_back(polled):
                stopping.wait(1)  # until the next end offsets show the new topic
                return set()
            if polled.positions:
                self._take(polled.messages, polled.positions)
                self._problems.report("reading", None)
            errors = [(event, error) for event in polled.errors if (error := event.error())]
            lost = {partition_of(event) for event, error in errors if error.code() in _OUT_OF_RANGE}
            if lost or any(error.fatal() for _, error in errors):
                return lost
            for _, error in errors:
                self._problems.report("reading", describe(error))
        return set()

    def _went_back(self, polled: Polled) -> bool:
        known = self._live.positions.offsets
        return any(offset < known[partition] for partition, offset in polled.positions.items())

    def _take(self, messages: list[Message], positions: dict[Partition, int]) -> None:
        batch, verdicts, rounded = decoded = self._problems.retry(
            "schema_registry", partial(self._topics.decode, messages)
        )
        self._dead_letters.remember(messages, verdicts.refused)
        with self._live.window.lock:
            added = self._live.window.add(batch)
            self._live.gaps.observe(messages, decoded)
            self._live.positions.advance(self._live.positions.offsets | positions)
        outcomes = verdicts.skipped + Counter(added._asdict() | {"refused": len(verdicts.refused)})
        self._metrics.count_payments(outcomes, rounded)
