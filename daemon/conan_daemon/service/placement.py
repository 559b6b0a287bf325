"""Finding where to read each partition: at the start, and whenever the topics have changed."""

from conan_daemon.kafka.clients import Partition
from conan_daemon.kafka.cluster import name_all, required
from conan_daemon.service.dead_letters import DeadLetters
from conan_daemon.service.rebuild import first_needed
from conan_daemon.service.shared import Shared


def needs_placing(shared: Shared) -> bool:
    """Whether the latest sighting shows a partition added, or a topic made anew."""
    progress = shared.progress
    seen = progress.latest
    if seen is None or seen.began < progress.placed_at:
        return False
    return seen.topic_ids != progress.topic_ids or not seen.ends.keys() <= progress.positions.keys()


def place(shared: Shared, dead_letters: DeadLetters, out_of_range: set[Partition]) -> None:
    cluster, progress = shared.cluster, shared.progress
    partitions, topic_ids = cluster.layout(shared.config.topics.all_payments)
    starts, ends = cluster.starts(partitions), cluster.ends(partitions)
    anew = {topic for topic, known in progress.topic_ids.items() if known != topic_ids.get(topic)}
    held = {p: offset for p, offset in progress.positions.items() if p[0] not in anew}
    # A partition that Kafka cannot speak for must not keep the others from being read.
    silent = {p for p in partitions if p in held and None in (starts[p], ends[p])}
    first = required({p: starts[p] for p in partitions if p not in silent})
    last = required({p: ends[p] for p in first})
    moved = {p: first[p] for p in first if p not in held}
    if not progress.positions:
        moved = first_needed(shared, first, last)
    lost: list[tuple[str, list[Partition]]] = [
        (f"the topic `{topic}` was made anew", [p for p in first if p[0] == topic])
        for topic in anew
    ]
    for partition, start in first.items():
        name, position = name_all([partition]), held.get(partition)
        if position is not None and position > last[partition]:
            moved[partition] = last[partition]  # reading it again would count payments twice
            lost.append((f"{name} was cut back from {position} to {last[partition]}", [partition]))
        elif start > (position or 0) and moved.setdefault(partition, start) == start:
            reason = f"Kafka deleted {name} up to offset {start} before it was read"
            lost.append((reason, [partition]))
        elif position is not None and partition in out_of_range:
            moved[partition] = position
            lost.append(
                (f"{name} was cut back before {position}, and has grown again", [partition])
            )
    dead_letters.rewind(
        {p: offset for p, offset in moved.items() if offset < progress.positions.get(p, 0)}
    )
    dead_letters.begin(moved)
    with shared.window.lock:
        for reason, affected in lost:
            later_from = {partition: moved[partition] for partition in affected}
            if later_from.items() <= last.items():  # they are empty, and may stay so
                later_from = last
            shared.gaps.open(reason, later_from, shared.window.clock.time)
        progress.place(held | moved, topic_ids)
