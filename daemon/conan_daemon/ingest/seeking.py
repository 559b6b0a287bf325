"""Finding where to read each partition: at the start, and whenever the topics have changed."""

import time
from collections.abc import Collection
from typing import NamedTuple

from conan_daemon.config.tables import WindowTable
from conan_daemon.ingest.dead_letters import DeadLetters
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.ingest.rebuild import first_needed
from conan_daemon.ingest.retention import latest_aged_out
from conan_daemon.ingest.topics import PaymentTopics
from conan_daemon.ingest.truncation import first_rewritten
from conan_daemon.kafka.clients import BrokerError, Partition
from conan_daemon.kafka.cluster import known, name_all
from conan_daemon.kafka.damage import first_readable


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
        logs = {p: range(starts[p], ends[p]) for p in partitions if p in starts and p in ends}
        anew = {topic for topic, id in positions.topic_ids.items() if id != topic_ids.get(topic)}
        if silent := [p for p in partitions if p not in logs and p[0] in anew]:
            raise BrokerError(f"Kafka gave no offset for {name_all(silent)}")
        held = {p: offset for p, offset in positions.offsets.items() if p[0] not in anew}
        moved = {p: log.start for p, log in logs.items() if p not in held}
        if not positions.offsets:
            moved = first_needed(self._topics, self._table, moved)
        losses = [
            _Loss(f"the topic `{topic}` was made anew", [p for p in logs if p[0] == topic])
            for topic in anew
        ]
        for partition, log in logs.items():
            name, position = name_all([partition]), held.get(partition)
            if log.start > (position or 0) and moved.setdefault(partition, log.start) == log.start:
                reason = f"Kafka deleted {name} up to offset {log.start} before it was read"
                aged_out_by = self._aged_out_by(partition[0], logs) if position is None else None
                losses.append(_Loss(reason, [partition], aged_out_by))
            elif position is not None and (position > log.stop or partition in trouble.diverged):
                moved[partition] = self._first_unread(partition, log, position)
                reason = f"{name} was cut back to {moved[partition]}, from {position} or later"
                losses.append(_Loss(reason, [partition]))
        for partition in set(trouble.damaged) & held.keys() & logs.keys() - moved.keys():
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

    def _aged_out_by(self, topic: str, logs: dict[Partition, range]) -> int | None:
        """Not if every partition has lost all that is older than the window: then the retention
        was probably shorter until lately."""
        now, ours = time.time_ns() // 1000, {p: log for p, log in logs.items() if p[0] == topic}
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
        return first_rewritten(clients, partition, offsets, last.leader_epoch)
