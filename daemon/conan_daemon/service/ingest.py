"""The thread that reads every partition of the payments topics into the window."""

import gc
from collections import Counter
from functools import partial

from confluent_kafka import Consumer, KafkaError, Message

from conan_daemon.kafka.clients import Partition, describe
from conan_daemon.kafka.reading import Polled, at_offsets, partition_of, poll_batch
from conan_daemon.service.dead_letters import DeadLetters
from conan_daemon.service.placement import needs_placing, place
from conan_daemon.service.shared import Shared
from conan_daemon.topic_decoder import TopicDecoder

_BATCH = 4000
_LOST_PLACE = (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE)


def spare_the_collector() -> None:
    """Each batch's messages would set off collections that walk all of numba's objects."""
    gc.freeze()
    gc.set_threshold(5 * _BATCH)


class Ingest:
    def __init__(self, shared: Shared, dead_letters: DeadLetters) -> None:
        self._shared = shared
        self._dead_letters = dead_letters
        self._decode = TopicDecoder(shared.config)

    def run(self) -> None:
        shared = self._shared
        out_of_range: set[Partition] = set()
        while not shared.stopping.is_set():
            shared.persist("payments", partial(place, shared, self._dead_letters, out_of_range))
            # A new consumer, so that nothing fetched for the old places can still arrive.
            consumer = shared.clients.reader(out_of_range="error")
            try:
                consumer.assign(at_offsets(shared.progress.positions))
                out_of_range = self._read(consumer)
            finally:
                consumer.close()

    def _read(self, consumer: Consumer) -> set[Partition]:
        """Until it is time to stop, or to find our places again. Returns those that were lost."""
        shared = self._shared
        one_topic = len(shared.config.topics.all_payments) == 1
        while not (shared.stopping.is_set() or needs_placing(shared)):
            polled = poll_batch(consumer, _BATCH, 0.1, one_topic)
            if self._went_back(polled):
                shared.stopping.wait(1)  # until the next sighting has seen the new topic
                return set()
            if polled.positions:
                self._take(polled.messages, polled.positions)
                shared.report("reading", None)
            errors = [(event, error) for event in polled.errors if (error := event.error())]
            lost = {partition_of(event) for event, error in errors if error.code() in _LOST_PLACE}
            if lost or any(error.fatal() for _, error in errors):
                return lost
            for _, error in errors:
                shared.report("reading", describe(error))
        return set()

    def _went_back(self, polled: Polled) -> bool:
        known = self._shared.progress.positions
        return any(offset < known[partition] for partition, offset in polled.positions.items())

    def _take(self, messages: list[Message], positions: dict[Partition, int]) -> None:
        shared = self._shared
        batch, verdicts, rounded = decoded = shared.persist(
            "schema_registry", partial(self._decode, messages)
        )
        self._dead_letters.remember(messages, verdicts.refused)
        with shared.window.lock:
            added = shared.window.add(batch)
            shared.gaps.observe(messages, decoded)
            shared.progress.advance(shared.progress.positions | positions)
        outcomes = verdicts.skipped + Counter(added._asdict() | {"refused": len(verdicts.refused)})
        shared.metrics.count_payments(outcomes, rounded)
