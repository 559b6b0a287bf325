"""From Kafka messages to payments, as the config describes them."""

import time
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from confluent_kafka import Message

from conan_daemon.config.tables import Config, ConfigError
from conan_daemon.ingest.framing import (
    KEY_SCHEMA,
    VALUE_SCHEMA,
    Addressed,
    Headers,
    SchemaId,
    framed,
    loosely_read,
    marks_in,
    subject_of,
    unframed,
    used_headers,
)
from conan_stream.errors import InputError
from conan_stream.intake.cdc.changes import Change, ChangeReader
from conan_stream.intake.cdc.debezium import read_connect_json
from conan_stream.intake.decode import Decoded
from conan_stream.intake.format import RECORD_TIME
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.screen import Taken
from conan_stream.intake.sources.messages.logical_types import Converter
from conan_stream.intake.sources.messages.message_rows import (
    Context,
    MessageReader,
    RecordReader,
    message_reader,
)
from conan_stream.intake.sources.messages.sampling import TopicLayout
from conan_stream.model.batch import Texts, format_times
from conan_stream.model.time import LATEST, parse_duration

if TYPE_CHECKING:
    from conan_daemon.ingest.registry import Schemas

_SAMPLE, _LARGEST_SAMPLE = 8, 2**16  # messages of a batch, and bytes
_SAMPLED_ONE_IN = 500  # at least


class TopicDecoder:
    """Raises BrokerError while a Schema Registry that it needs is down."""

    def __init__(self, config: Config) -> None:
        self.form = config.payments
        self._max_future = parse_duration(config.window.max_future)
        self._read_binary = None if self.form.format == "json" else _binary_reader(config)
        self._json_schemas = None if self._read_binary else _json_schemas(config)
        self._readers: dict[tuple[str, ...], MessageReader] = {
            (): message_reader(self.form, self._read_binary)
        }
        self._tables = len(config.topics.all_payments)

    def __call__(self, messages: list[Message]) -> Decoded:
        return self.take(messages, TopicLayout(self.form)).decoded

    def take(self, messages: list[Message], layout: TopicLayout, sample: int = _SAMPLE) -> Taken:
        """So many of the messages are read whole, for fields that the layout does not know yet."""
        some = messages[:: min(-(-len(messages) // sample), _SAMPLED_ONE_IN) or 1]
        changes = self.changes([m for m in some if len(m.value() or b"") <= _LARGEST_SAMPLE])
        layout.learn_from([change.after for change in changes])
        screen = layout.screen
        sifted = screen.sift(self.rows(messages, screen.fields))
        return screen.take(sifted, self.form, time.time_ns() // 1000 + self._max_future)

    def rows(self, messages: list[Message], also: tuple[str, ...] = ()) -> Rows:
        if also not in self._readers:
            self._readers[also] = message_reader(self.form, self._read_binary, also)
        rows = self._readers[also](*self._opened(messages))
        if RECORD_TIME in rows.columns:
            stamps = np.array([message.timestamp()[1] for message in messages], np.int64)
            usable = stamps.clip(0, LATEST // 1000)
            rows.verdicts.refuse_all(stamps != usable, "the record has no usable timestamp")
            rows.columns[RECORD_TIME] = Texts.of(format_times(usable * 1000))
        return rows

    def changes(self, messages: list[Message]) -> list[Change]:
        """Those that can be read at all, with every field."""
        values, context = self._opened(messages)
        read, change_of, found = self._read_binary or read_connect_json, ChangeReader(self.form), []
        for row, value in enumerate(values):
            with suppress(InputError):
                if value and (record := read(context.addressed(row, value))):
                    found.append(change_of(record.value, context.headers.get(row, {})))
        return found

    def _opened(self, messages: list[Message]) -> tuple[list[bytes | None], Context]:
        """Binary values all get their schema's id in front, and JSON loses it."""
        values, headers = list(map(Message.value, messages)), used_headers(messages)
        ids: dict[int, SchemaId | None] = {}
        for row, own in headers.items():
            if (header := own.get(VALUE_SCHEMA)) and (value := values[row]) is not None:
                if self._read_binary:
                    values[row] = framed(value, header, self.form.format == "protobuf")
                else:
                    ids[row] = unframed(header)[0]
        if not self._read_binary and min(filter(None, values), default=b"{") < b"\2":
            for row, value in enumerate(values):
                schema_id, body = unframed(value or b"")
                if schema_id is not None and body.lstrip().startswith(b"{"):
                    ids[row], values[row] = schema_id, body
        marks = {row: found for row, own in headers.items() if (found := marks_in(own))}
        context = Context(
            marks,
            self._converters({row: (name, subject_of(messages[row])) for row, name in ids.items()}),
            lambda row: self._key(messages[row], headers.get(row, {})),
            self._tables,
            partial(self._keys, messages, headers),
        )
        if find := getattr(self._read_binary, "find", None):
            topics = list(map(Message.topic, messages))
            finders = partial(find, topics, "value"), partial(find, topics, "key")
            context = context._replace(finders=finders)
        if self._read_binary:
            context = context._replace(
                addressed=lambda row, value: Addressed.of(value, subject_of(messages[row]))
            )
        return values, context

    def _converters(self, ids: dict[int, tuple[SchemaId | None, str]]) -> dict[int, Converter]:
        known: dict[tuple[SchemaId | None, str], Converter | None] = {}
        for schema_id, subject in set(ids.values()):
            if self._json_schemas and schema_id is not None:
                with suppress(InputError):  # JSON can be read without
                    known[schema_id, subject] = self._json_schemas.get(schema_id, subject)
        return {row: convert for row, name in ids.items() if (convert := known.get(name))}

    def _keys(self, messages: list[Message], headers: dict[int, Headers]) -> list[bytes | None]:
        """Those that are records in the format of their values, as far as that is plain to see."""
        keys = list(map(Message.key, messages))
        if self._read_binary:
            for row, own in headers.items():
                keys[row] = (key := keys[row]) and framed(key, own.get(KEY_SCHEMA), False)
        elif min(filter(None, keys), default=b"{") < b"{":
            return [key if key and key.startswith(b"{") else None for key in keys]
        return keys

    def _key(self, message: Message, headers: Headers) -> Any:
        """None if it cannot be read. A key need not be in the format of its value."""
        if not (key := message.key()):
            return None
        if self._read_binary:
            key = framed(key, headers.get(KEY_SCHEMA), self.form.format == "protobuf")
        schema_id, body = unframed(key)
        if schema_id is None or not self._read_binary:
            return loosely_read(body) if schema_id is None or body[:1] == b"{" else None
        try:
            record = self._read_binary(Addressed.of(key, subject_of(message, "key")))
            return record and record.value
        except InputError:
            return None


def _binary_reader(config: Config) -> RecordReader:
    name = config.payments.format
    try:
        if name == "avro":
            from conan_daemon.ingest.avro import AvroReader

            return AvroReader(config.schema_registry)
        from conan_daemon.ingest.protobuf import ProtobufReader

        return ProtobufReader(config.schema_registry)
    except ImportError as error:
        advice = f"install conan-stream with its `{name}` extra"
        raise ConfigError(f"{name.title()} needs {error.name or error}: {advice}") from None


def _json_schemas(config: Config) -> "Schemas[Converter | None] | None":
    if "url" not in config.schema_registry:
        return None
    try:
        from conan_daemon.ingest.json_schema import json_schemas
    except ImportError:  # JSON has never needed an extra
        return None
    return json_schemas(config.schema_registry)
