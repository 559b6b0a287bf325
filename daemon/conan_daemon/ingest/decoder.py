"""From Kafka messages to payments, as the config describes them."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
from confluent_kafka import Message

from conan_daemon.config.tables import Config, ConfigError
from conan_daemon.ingest.framing import (
    KEY_SCHEMA,
    VALUE_SCHEMA,
    Framed,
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
from conan_stream.intake.cdc.envelope import Change, Envelope, HeaderMarks
from conan_stream.intake.format import RECORD_TIME
from conan_stream.intake.rows import Rows
from conan_stream.intake.sources.messages.contract import NO_RECORD, Encoded
from conan_stream.intake.sources.messages.fields import Fields, Messages, Paths
from conan_stream.intake.sources.messages.json import ConnectJson, json_schema_converter
from conan_stream.intake.sources.messages.logical_types import Converter
from conan_stream.intake.sources.messages.message_rows import MessageReader
from conan_stream.model.batch import Texts, format_times
from conan_stream.model.time import LATEST, parse_duration

# Avro or Protobuf, given the messages, their topics, and "key" or "value".
BinaryFormat = Callable[[Messages, list[Any], str], Encoded]


class TopicDecoder:
    """Raises BrokerError while a Schema Registry that it needs is down."""

    def __init__(self, config: Config) -> None:
        self.form = config.payments
        self.max_future = parse_duration(config.window.max_future)
        name, registry = self.form.format, config.schema_registry
        self._binary = None if name == "json" else binary_format(name, registry)
        self._json_schema_of = None if self._binary else _json_schemas(registry)
        self._tables = len(config.topics.all_payments)
        self._envelope = Envelope(self.form)
        self._readers: dict[tuple[str, ...], MessageReader] = {}
        self._readers[()] = MessageReader(self.form, (), self._tables)

    def rows(self, messages: list[Message], also: tuple[str, ...] = ()) -> Rows:
        if also not in self._readers:
            self._readers[also] = MessageReader(self.form, also, self._tables)
        reader, headers = self._readers[also], used_headers(messages)
        marks, keys = _marks(headers), _Keys(messages, headers, self._binary, self.form.format)
        if self._binary:
            rows = reader.read(self._binary_values(self._binary, messages, headers), marks, keys)
        else:
            values, converters = self._json_values(messages, headers)
            rows = reader(values, marks, keys, converters)
        if RECORD_TIME in rows.columns:
            stamps = np.array([message.timestamp()[1] for message in messages], np.int64)
            usable = stamps.clip(0, LATEST // 1000)
            rows.verdicts.refuse_all(stamps != usable, "the record has no usable timestamp")
            rows.columns[RECORD_TIME] = Texts.of(format_times(usable * 1000))
        return rows

    def changes(self, messages: list[Message]) -> list[Change]:
        """Returns the events that can be read at all, with every field."""
        headers, records = used_headers(messages), {}
        if self._binary:
            values = self._binary_values(self._binary, messages, headers)
        else:
            values = ConnectJson(self._json_values(messages, headers)[0])
        for row in range(len(messages)):
            with suppress(InputError):
                if (record := values.record(row)) is not NO_RECORD:
                    records[row] = record
        marks = _marks({place: headers[row] for place, row in enumerate(records) if row in headers})
        return self._envelope.each(list(records.values()), marks)

    def _binary_values(
        self, binary: BinaryFormat, messages: list[Message], headers: dict[int, Headers]
    ) -> Encoded:
        """A schema's id that came in a header is put in front of its value."""
        values = list(map(Message.value, messages))
        for row, own in headers.items():
            if (value := values[row]) is not None:
                values[row] = framed(value, own.get(VALUE_SCHEMA), self.form.format == "protobuf")
        return binary(values, list(map(Message.topic, messages)), "value")

    def _json_values(
        self, messages: list[Message], headers: dict[int, Headers]
    ) -> tuple[Messages, dict[int, Converter]]:
        """Returns the values without their schemas' ids, and those schemas' converters by row."""
        values = list(map(Message.value, messages))
        ids = {row: unframed(own.get(VALUE_SCHEMA) or b"")[0] for row, own in headers.items()}
        if min(filter(None, values), default=b"{") < b"\2":
            for row, value in enumerate(values):
                schema_id, body = unframed(value or b"")
                if schema_id is not None and body.lstrip().startswith(b"{"):
                    ids[row], values[row] = schema_id, body
        names = {
            row: (schema_id, subject_of(messages[row].topic(), "value"))
            for row, schema_id in ids.items()
            if schema_id is not None and values[row] is not None
        }
        known = {}
        if self._json_schema_of:
            for name in set(names.values()):
                with suppress(InputError):  # JSON can be read without its schema
                    known[name] = self._json_schema_of(*name)
        return values, {row: convert for row, name in names.items() if (convert := known.get(name))}


class _Keys(Encoded):
    """A key need not be in the format of its value. One that cannot be read decodes to None."""

    def __init__(
        self,
        messages: list[Message],
        headers: dict[int, Headers],
        binary: BinaryFormat | None,
        name: str,
    ) -> None:
        self._messages, self._headers, self._binary = messages, headers, binary
        self._is_protobuf = name == "protobuf"

    def __len__(self) -> int:
        return len(self._messages)

    @cached_property
    def _keys(self) -> Messages:
        keys = list(map(Message.key, self._messages))
        for row, own in self._headers.items() if self._binary else ():
            keys[row] = (key := keys[row]) and framed(key, own.get(KEY_SCHEMA), self._is_protobuf)
        return keys

    @cached_property
    def _encoded(self) -> Encoded:
        if self._binary:
            return self._binary(self._keys, list(map(Message.topic, self._messages)), "key")
        if min(filter(None, self._keys), default=b"{") < b"{":  # some are no JSON objects
            return ConnectJson([k if k and k.startswith(b"{") else None for k in self._keys])
        return ConnectJson(self._keys)

    def find(self, paths: Paths) -> Fields | None:
        return self._encoded.find(paths)

    def record(self, row: int) -> Any:
        if not (key := self._keys[row]):
            return None
        schema_id, body = unframed(key)
        if schema_id is None or not self._binary:
            return loosely_read(body) if schema_id is None or body[:1] == b"{" else None
        try:
            return self._encoded.record(row)
        except InputError:
            return None


def _marks(headers: dict[int, Headers]) -> HeaderMarks:
    return {row: found for row, own in headers.items() if (found := marks_in(own))}


def binary_format(name: str, registry: dict[str, Any]) -> BinaryFormat:
    """Hands the library's decoder the schemas of a registry. Each format needs an extra."""
    parse: Callable[..., Any]
    encoded: Callable[[Framed[Any]], Encoded]
    try:
        from conan_daemon.ingest.registry import Schemas

        if name == "avro":
            from conan_stream.intake.sources.messages.avro import Avro, AvroSchema

            encoded, parse = Avro, AvroSchema
        else:
            # Importing it puts the files that a registry takes for granted into the default pool.
            import confluent_kafka.schema_registry.protobuf  # noqa: F401
            from confluent_kafka.schema_registry.confluent import meta_pb2

            from conan_stream.intake.sources.messages.protobuf import Protobuf, ProtobufSchema

            field_meta = meta_pb2.DESCRIPTOR.extensions_by_name["field_meta"]
            encoded, parse = Protobuf, partial(ProtobufSchema, field_meta=field_meta)
    except ImportError as error:
        advice = f"install conan-stream with its `{name}` extra"
        raise ConfigError(f"{name.title()} needs {error.name or error}: {advice}") from None
    schemas: Schemas[Any] = Schemas(registry, kind := name.title(), parse)
    return lambda messages, topics, part: encoded(Framed(messages, topics, part, kind, schemas.get))


def _json_schemas(registry: dict[str, Any]) -> Callable[[SchemaId, str], Converter | None] | None:
    if "url" not in registry:
        return None
    try:
        from conan_daemon.ingest.registry import Schemas
    except ImportError:  # JSON has never needed an extra
        return None
    return Schemas(registry, "JSON", json_schema_converter).get
