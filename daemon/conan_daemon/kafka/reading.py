"""Reading from a consumer without waiting for a batch to fill."""

import time
from collections.abc import Callable, Generator, Mapping
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from conan_daemon.kafka.clients import BrokerError, Partition
from conan_daemon.kafka.cluster import name_all

OUT_OF_RANGE = (
    KafkaError._AUTO_OFFSET_RESET,
    KafkaError._LOG_TRUNCATION,
    KafkaError.OFFSET_OUT_OF_RANGE,
)
_DAMAGED = (KafkaError._BAD_MSG, KafkaError._BAD_COMPRESSION)


class Polled(NamedTuple):
    messages: list[Message]
    positions: dict[Partition, int]  # the next offset of each partition that has moved
    errors: list[Message]
    last: dict[Partition, Message]
    damaged: dict[Partition, int]  # where; all that came after it from that partition is dropped


def partition_of(message: Message) -> Partition:
    return message.topic(), message.partition()  # type: ignore[return-value]


def offset_of(message: Message) -> int:
    return message.offset()  # type: ignore[return-value]


def is_damage(event: Message) -> bool:
    """Whether a batch failed its checksum. See `damage.py`."""
    error = event.error()
    return error is not None and error.code() in _DAMAGED


def at_offsets(offsets: Mapping[Partition, int]) -> list[TopicPartition]:
    return [TopicPartition(*partition, offset) for partition, offset in offsets.items()]


def poll_batch(consumer: Consumer, most: int, timeout: float, one_topic: bool = False) -> Polled:
    """Wait for one message, and take with it those that have already been fetched."""
    first = consumer.poll(timeout)
    if first is None:
        return Polled([], {}, [], {}, {})
    messages, errors = [first, *consumer.consume(most - 1, 0)], []
    # Transaction markers leave gaps in the offsets, so only its EOF shows a partition's end.
    positions: dict[Partition, int] = {}
    damaged: dict[Partition, int] = {}
    if any(map(Message.error, messages)):
        events, messages = messages, []
        for event in events:
            error = event.error()
            if damaged and partition_of(event) in damaged:
                continue
            if error is None:
                messages.append(event)
            elif is_damage(event):
                damaged[partition_of(event)] = offset_of(event)
            elif error.code() == KafkaError._PARTITION_EOF:
                positions[partition_of(event)] = offset_of(event)
            else:
                errors.append(event)
    keys = map(Message.partition if one_topic else partition_of, messages)
    last = {partition_of(m): m for m in dict(zip(keys, messages, strict=True)).values()}
    for partition, message in last.items():
        positions[partition] = max(offset_of(message) + 1, positions.get(partition, 0))
    return Polled(messages, positions, errors, last, damaged)


def read_ranges(
    consumer: Consumer,
    ranges: Mapping[Partition, range],
    on_damage: Callable[[Partition], None] = lambda _: None,
    patience: float = 15.0,
) -> Generator[list[Message], None, None]:
    """The messages at these offsets, in batches. A partition ends at a damaged batch."""
    left = {partition: wanted for partition, wanted in ranges.items() if wanted}
    consumer.assign(at_offsets({partition: wanted.start for partition, wanted in left.items()}))
    deadline = time.monotonic() + patience
    try:
        while left:
            messages, positions, errors, _, damaged = poll_batch(consumer, 2000, 0.2)
            for error in filter(None, map(Message.error, errors)):
                if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                    raise BrokerError(f"cannot read {name_all(left)}: {error.str()}")
            yield [m for m in messages if offset_of(m) in left.get(partition_of(m), ())]
            for partition in positions.keys() & left.keys():
                deadline = time.monotonic() + patience
                if positions[partition] >= left[partition].stop:
                    del left[partition]
                    consumer.pause([TopicPartition(*partition)])
            for partition in left.keys() & damaged.keys():
                consumer.pause([TopicPartition(*partition)])
                on_damage(partition)
                del left[partition]
            if time.monotonic() > deadline:
                raise BrokerError(f"nothing more comes from {name_all(left)}")
    finally:
        consumer.resume(consumer.assignment())
        consumer.unassign()
