"""Finding the end of a batch that fails its checksum.

librdkafka reports such a batch, but then loses its place in the response: it may fetch the batch
for ever, jump to an offset that does not exist, or abort the process. So a consumer that has met
one must be moved past it, and each offset is tried by a child process.
"""

import json
import os
import subprocess
import sys

from confluent_kafka import Consumer, KafkaError, TopicPartition

from conan_daemon.kafka.clients import BrokerError, Clients, Partition, with_token_function
from conan_daemon.kafka.cluster import name_all

_READABLE, _DAMAGED, _SILENT = 0, 3, 4  # a child's exit status
_POLL_SECONDS = 10


def first_readable(clients: Clients, partition: Partition, offset: int) -> int:
    """The first offset from this one on that can be read, by exponential search. It is `offset`
    itself if the batch was damaged only on its way here."""
    damaged, step = offset - 1, 1
    while not _is_readable(clients, partition, damaged + step):
        damaged, step = damaged + step, 2 * step if damaged >= offset else 1
    readable = damaged + step
    while readable - damaged > 1:
        middle = (damaged + readable) // 2
        is_readable = _is_readable(clients, partition, middle)
        damaged, readable = (damaged, middle) if is_readable else (middle, readable)
    return readable


def _is_readable(clients: Clients, partition: Partition, offset: int) -> bool:
    # On standard input, since the settings may hold a password.
    request = json.dumps([clients.reader_settings(out_of_range="error"), *partition, offset])
    command = [sys.executable, "-m", __name__]
    status = subprocess.run(command, input=request, text=True, capture_output=True).returncode
    if status > 0 and status != _DAMAGED:
        raise BrokerError(f"{name_all([partition])} does not answer at offset {offset}")
    return status == _READABLE


def _try_offset() -> None:
    settings, topic, number, offset = json.load(sys.stdin)
    consumer = Consumer(with_token_function(settings))
    consumer.assign([TopicPartition(topic, number, offset)])
    event = consumer.poll(_POLL_SECONDS)
    if event is None:
        os._exit(_SILENT)
    error, past_the_end = event.error(), (KafkaError._PARTITION_EOF, KafkaError._AUTO_OFFSET_RESET)
    os._exit(_READABLE if error is None or error.code() in past_the_end else _DAMAGED)


if __name__ == "__main__":
    _try_offset()
