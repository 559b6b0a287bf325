"""The JSON of Kafka Connect, which Debezium's change events come in."""

import functools
from decimal import Decimal
from typing import Any

import msgspec

from conan_stream.intake.sources.messages.logical_types import (
    Converter,
    connect_type,
    of_fields,
    of_items,
)
from conan_stream.intake.sources.messages.record_rows import Record
from conan_stream.model.json_text import decode_json


class _Wrapper(msgspec.Struct):
    schema: msgspec.Raw = msgspec.Raw()
    payload: Any = msgspec.UNSET


class _Schema(msgspec.Struct):
    field: str = ""
    name: str | None = None
    parameters: dict[str, str] | None = None
    fields: "list[_Schema] | None" = None
    items: "_Schema | None" = None
    values: "_Schema | None" = None


_read_wrapper = msgspec.json.Decoder(_Wrapper, float_hook=Decimal)
_read_plain = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal)
_read_schema = msgspec.json.Decoder(_Schema | None)


def read_plain_json(message: bytes) -> Record:
    return Record(decode_json(_read_plain, message))


def read_connect_json(message: bytes) -> Record | None:
    """With or without the schema wrapper. None for a wrapped tombstone."""
    if message == b"null":  # a tombstone, as a dump of the topic shows it
        return None
    if b'"payload"' not in message:
        return read_plain_json(message)
    wrapper = decode_json(_read_wrapper, message)
    schema = bytes(wrapper.schema)
    if wrapper.payload is msgspec.UNSET or not schema.startswith((b"{", b"null")):
        return read_plain_json(message)
    convert = _parsed(schema)
    if wrapper.payload is None:
        return None
    return Record(convert(wrapper.payload) if convert else wrapper.payload)


@functools.lru_cache(16)
def _parsed(schema: bytes) -> Converter | None:
    return _converter(decode_json(_read_schema, schema))


def _converter(schema: _Schema | None) -> Converter | None:
    if schema is None:
        return None
    if schema.fields is not None:
        return of_fields({field.field: _converter(field) for field in schema.fields})
    if inner := schema.items or schema.values:
        return of_items(_converter(inner))
    return connect_type(schema.name, schema.parameters)
