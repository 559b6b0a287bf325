"""Telling that a partition's log was cut back, even if it has since grown past our offset.

Offsets alone cannot show it. But whatever is written after a cut has a later leader epoch
(KIP-320), so the last record that was read is read again, and must still be the same.
"""

from contextlib import closing
from typing import NamedTuple

from confluent_kafka import Message

from conan_daemon.kafka.clients import Clients, Partition
from conan_daemon.kafka.reading import offset_of, read_ranges


class LastRead(NamedTuple):
    """Part of a snapshot's format."""

    offset: int
    leader_epoch: int
    timestamp: int  # tells where a broker gives no epochs

    @classmethod
    def of(cls, message: Message) -> "LastRead":
        epoch = message.leader_epoch()
        return cls(offset_of(message), -1 if epoch is None else epoch, message.timestamp()[1])


def first_rewritten(clients: Clients, partition: Partition, offsets: range, epoch: int) -> int:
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
