"""The thread that reads every partition of the payments topics into the window."""

from collections import Counter

from confluent_kafka import Message

from conan_daemon import logs
from conan_daemon.kafka.clients import Partition, describe
from conan_daemon.kafka.cluster import required
from conan_daemon.kafka.reading import at_offsets, poll_batch
from conan_daemon.service.dead_letters import DeadLetters
from conan_daemon.service.shared import Shared
from conan_daemon.topic_decoder import TopicDecoder

_BATCH = 4000


class Ingest:
    def __init__(self, shared: Shared, dead_letters: DeadLetters) -> None:
        self._shared = shared
        self._dead_letters = dead_letters
        self._decode = TopicDecoder(shared.config)
        self._consumer = shared.clients.reader(out_of_range="error")

    def run(self) -> None:
        shared = self._shared
        one_topic = len(shared.config.topics.all_payments) == 1
        try:
            while not shared.stopping.is_set():
                shared.persist("payments", self._follow_partitions)
                messages, positions, errors = poll_batch(self._consumer, _BATCH, 0.1, one_topic)
                if positions:
                    self._take(messages, positions)
                for event in errors:
                    logs.warning("read_failed", reason=describe(event.error()))
        finally:
            self._consumer.close()

    def _follow_partitions(self) -> None:
        progress = self._shared.progress
        if progress.latest and (added := progress.latest.ends.keys() - progress.positions.keys()):
            starts = required(self._shared.cluster.starts(added))
            self._dead_letters.begin(starts)
            self._consumer.incremental_assign(at_offsets(starts))
            progress.advance(starts, progress.latest.topic_ids)

    def _take(self, messages: list[Message], positions: dict[Partition, int]) -> None:
        shared = self._shared
        batch, verdicts, rounded = self._decode(messages)
        self._dead_letters.remember(messages, verdicts.refused)
        with shared.window.lock:
            added = shared.window.add(batch)
            shared.progress.advance(positions)
        outcomes = verdicts.skipped + Counter(added._asdict() | {"refused": len(verdicts.refused)})
        shared.metrics.count_payments(outcomes, rounded)
