"""From Kafka messages to payments, as the config describes them."""

import time

from confluent_kafka import Message

from conan_daemon.config import Config
from conan_stream.payments.json_rows import JsonRows
from conan_stream.payments.rows import Decoded, decode_rows
from conan_stream.payments.time import parse_duration


class TopicDecoder:
    def __init__(self, config: Config) -> None:
        self._form = config.payments
        self._max_future = parse_duration(config.window.max_future)
        self._rows = JsonRows(config.payments)

    def __call__(self, messages: list[Message]) -> Decoded:
        rows = self._rows(list(map(Message.value, messages)))
        return decode_rows(rows, self._form, time.time_ns() // 1000 + self._max_future)
