"""From Kafka messages to payments, as the config describes them."""

import time

import numpy as np
from confluent_kafka import Message

from conan_daemon.config.tables import Config, ConfigError
from conan_stream.payments.batch import Texts, format_times
from conan_stream.payments.time import LATEST, parse_duration
from conan_stream.readers.debezium import read_connect_json
from conan_stream.readers.decode import Decoded, decode_rows
from conan_stream.readers.format import RECORD_TIME
from conan_stream.readers.message_rows import RecordReader, message_reader


class TopicDecoder:
    """Raises BrokerError while a Schema Registry that it needs is down."""

    def __init__(self, config: Config) -> None:
        self.form = config.payments
        self._max_future = parse_duration(config.window.max_future)
        avro = _avro_reader(config) if config.payments.format == "avro" else None
        self._read = message_reader(config.payments, avro)
        self.read_record: RecordReader = avro or read_connect_json

    def __call__(self, messages: list[Message]) -> Decoded:
        rows = self._read(list(map(Message.value, messages)))
        if RECORD_TIME in rows.columns:
            stamps = np.array([message.timestamp()[1] for message in messages], np.int64)
            usable = stamps.clip(0, LATEST // 1000)
            rows.verdicts.refuse_all(stamps != usable, "the record has no usable timestamp")
            rows.columns[RECORD_TIME] = Texts.of(format_times(usable * 1000))
        return decode_rows(rows, self.form, time.time_ns() // 1000 + self._max_future)


def _avro_reader(config: Config) -> RecordReader:
    try:
        from conan_daemon.ingest.avro import AvroReader
    except ImportError as error:
        advice = "install conan-stream with its `avro` extra"
        raise ConfigError(f"Avro needs {error.name or error}: {advice}") from None
    return AvroReader(config.schema_registry)
