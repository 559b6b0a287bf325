"""Finding where to read each partition: at the start, and whenever the topics have changed."""

from conan_daemon.config.tables import WindowTable
from conan_daemon.ingest.dead_letters import DeadLetters
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.ingest.rebuild import first_needed
from conan_daemon.ingest.topics import PaymentTopics
from conan_daemon.kafka.clients import Partition
from conan_daemon.kafka.cluster import name_all, required


class Seeker:
    def __init__(
        self, topics: PaymentTopics, table: WindowTable, live: LiveWindow, dead_letters: DeadLetters
    ) -> None:
        self._topics, self._table, self._live = topics, table, live
        self._dead_letters = dead_letters

    def is_needed(self) -> bool:
        """Whether the latest end offsets show a partition added, or a topic made anew."""
        positions = self._live.positions
        seen = positions.latest
        if seen is None or seen.began < positions.sought_at:
            return False
        is_known = seen.ends.keys() <= positions.offsets.keys()
        return seen.topic_ids != positions.topic_ids or not is_known

    def seek(self, out_of_range: set[Partition]) -> None:
        cluster, positions = self._topics.cluster, self._live.positions
        partitions, topic_ids = cluster.layout(self._topics.names)
        starts, ends = cluster.starts(partitions), cluster.ends(partitions)
        anew = {
            topic for topic, known in positions.topic_ids.items() if known != topic_ids.get(topic)
        }
        held = {p: offset for p, offset in positions.offsets.items() if p[0] not in anew}
        # A partition that Kafka cannot speak for must not keep the others from being read.
        silent = {p for p in partitions if p in held and None in (starts[p], ends[p])}
        first = required({p: starts[p] for p in partitions if p not in silent})
        last = required({p: ends[p] for p in first})
        moved = {p: first[p] for p in first if p not in held}
        if not positions.offsets:
            moved = first_needed(self._topics, self._table, first, last)
        lost: list[tuple[str, list[Partition]]] = [
            (f"the topic `{topic}` was made anew", [p for p in first if p[0] == topic])
            for topic in anew
        ]
        for partition, start in first.items():
            name, position = name_all([partition]), held.get(partition)
            if position is not None and position > last[partition]:
                moved[partition] = last[partition]  # reading it again would count payments twice
                lost.append(
                    (f"{name} was cut back from {position} to {last[partition]}", [partition])
                )
            elif start > (position or 0) and moved.setdefault(partition, start) == start:
                reason = f"Kafka deleted {name} up to offset {start} before it was read"
                lost.append((reason, [partition]))
            elif position is not None and partition in out_of_range:
                moved[partition] = position
                lost.append(
                    (f"{name} was cut back before {position}, and has grown again", [partition])
                )
        self._dead_letters.rewind(
            {p: offset for p, offset in moved.items() if offset < positions.offsets.get(p, 0)}
        )
        self._dead_letters.begin(moved)
        with self._live.window.lock:
            for reason, affected in lost:
                later_from = {partition: moved[partition] for partition in affected}
                if later_from.items() <= last.items():  # they are empty, and may stay so
                    later_from = last
                self._live.gaps.open(reason, later_from, self._live.window.clock.time)
            positions.seek(held | moved, topic_ids)
