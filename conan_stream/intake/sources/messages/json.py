"""JSON messages: plain, in Kafka Connect's wrapper, or with a JSON Schema in a registry."""

import functools
import json
import re
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any, cast

import msgspec

from conan_stream.errors import InputError
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.messages.contract import NO_RECORD, Encoded
from conan_stream.intake.sources.messages.fields import (
    NULL,
    OBJECT,
    WRAPPER,
    Fields,
    Messages,
    Paths,
)
from conan_stream.intake.sources.messages.json_fields import find_fields
from conan_stream.intake.sources.messages.logical_types import (
    Converter,
    connect_type,
    of_fields,
    of_items,
)
from conan_stream.intake.sources.messages.paths import at_path
from conan_stream.intake.sources.messages.spelling_kernels import decline_respelt
from conan_stream.model.json_text import decode_json

_CONNECTS = ("io.debezium.", "org.apache.kafka.connect.")
_STRING_OR_KEY = re.compile(rb'"(?:[^"\\]++|\\.)*+"?(\s*+:)?', re.DOTALL)
# An escaped backslash, a whole surrogate pair, or (in the group) half of a pair.
_SURROGATES = re.compile(
    rb"\\\\|\\u(?i:d[89ab]\w\w)\\u(?i:d[c-f]\w\w)|(\\u(?i:d[89a-f][\da-f]{2}))"
)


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
_read_schema = msgspec.json.Decoder(_Schema | None)
_read_object = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal)
_read_members = msgspec.json.Decoder(dict[str, msgspec.Raw])


class ConnectJson(Encoded):
    """Messages as Kafka Connect writes them. `converters` are by row, from registered schemas."""

    def __init__(self, messages: Messages, converters: Mapping[int, Converter] = {}) -> None:
        self._messages, self._converters = messages, converters
        self._unwraps = True

    def __len__(self) -> int:
        return len(self._messages)

    def record(self, row: int) -> Any:
        if (message := self._messages[row]) is None:
            return NO_RECORD
        record = _read_whole(read_connect_json if self._unwraps else read_object, message)
        convert = self._converters.get(row)
        return convert(record) if convert else record

    def find(self, paths: Paths) -> Fields:
        fields = find_fields(self._messages, paths)
        fields.declined[list(self._converters)] = True
        if self._unwraps:
            schema, payload = (fields.has(paths.keys[path]) for path in WRAPPER)
            fields.declined[schema & payload] = True
        self._decline_more(fields, paths)
        return fields

    def _decline_more(self, fields: Fields, paths: Paths) -> None:
        for key in filter(fields.is_seen.__getitem__, paths.wanted):
            decline_respelt(fields.view(key), fields.kinds[key], fields.declined)


class PlainShape:
    """Where a format expects objects in plain JSON, and which fields show that it is Connect's."""

    def __init__(self, form: PaymentFormat, marks: Sequence[str]) -> None:
        self.amount, self.marks = form.parts("amount")[0], marks
        paths = [name.split(".") for name in form.names]
        paths = [steps for steps in paths if not any(map(str.isdecimal, steps[1:]))]
        self.nested = [steps for steps in paths if len(steps) > 1]
        self.objects = sorted({".".join(p[:end]) for p in paths for end in range(1, len(p))})
        if both := set(self.objects) & set(form.names):
            raise InputError(f"the field `{min(both)}` cannot be both a value and an object")


class PlainJson(ConnectJson):
    """Messages that any program may have written.

    Only the fields that are used are parsed, so a fault in another one refuses no payment. A
    message that turns out to be Connect's, or is `marked` so by its headers, is read as such.
    """

    def __init__(
        self,
        messages: Messages,
        converters: Mapping[int, Converter],
        shape: PlainShape,
        marked: Container[int],
    ) -> None:
        super().__init__(messages, converters)
        self._shape, self._marked = shape, marked
        self._unwraps = not shape.amount.startswith("payload.")

    def record(self, row: int) -> Any:
        message, shape = self._messages[row], self._shape
        if message is None or row in self._converters or row in self._marked:
            return super().record(row)
        record = _unparsed_members(message)
        if self._unwraps and "payload" in record and not _written(record, shape.amount):
            return super().record(row)
        for path in shape.objects:
            if _written(record, path)[:1] not in (b"", b"{"):
                raise InputError(f"the JSON has the wrong shape: `{path}` must be an object")
        if any(_written(record, mark) for mark in shape.marks):
            with suppress(InputError):  # the fault may be in a field that is not used
                return super().record(row)
        for steps in shape.nested:  # a nested value comes before a key that holds the same dots
            if (value := functools.reduce(at_path, steps, cast(Any, record))) is not None:
                record[".".join(steps)] = value
        return record

    def _decline_more(self, fields: Fields, paths: Paths) -> None:
        for key in map(paths.key, self._shape.objects):
            fields.declined[(fields.kinds[key] != NULL) & (fields.kinds[key] != OBJECT)] = True


def _written(record: dict[str, msgspec.Raw], path: str) -> bytes:
    """The JSON at the path, which is empty if the value is missing or null."""
    return bytes(at_path(record, path) or b"").removeprefix(b"null")


def _unparsed_members(message: bytes) -> dict[str, msgspec.Raw]:
    message = _halves_as_bad_bytes(message)
    try:
        message.decode()
    except UnicodeDecodeError:  # a key that is not UTF-8 is not one that is used
        message = _STRING_OR_KEY.sub(_with_readable_key, message)
    return decode_json(_read_members, message)


def _with_readable_key(string: re.Match[bytes]) -> bytes:
    is_key, text = string[1], string[0]
    return text.decode(errors="surrogateescape").encode(errors="replace") if is_key else text


def _halves_as_bad_bytes(message: bytes) -> bytes:
    """msgspec cannot even pass over half a character, as is left when a memo is cut in an emoji."""
    return _SURROGATES.sub(lambda found: b"\xff" * 6 if found[1] else found[0], message)


def _read_whole(read: Callable[[bytes], Any], message: bytes) -> Any:
    """A string that is not text becomes an InputError, which is raised only if it is used."""
    try:
        return read(message)
    except InputError:
        mended = _halves_as_bad_bytes(message).decode(errors="replace").encode()
        if mended == message:
            raise
    return _with_faults(read(mended))


def _with_faults(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_faults(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_with_faults, value))
    is_broken = isinstance(value, str) and "\N{REPLACEMENT CHARACTER}" in value
    return InputError("is not valid UTF-8") if is_broken else value


def read_object(message: bytes) -> dict[str, Any]:
    return decode_json(_read_object, message)


def read_connect_json(message: bytes) -> Any:
    """Returns the record, out of its wrapper if it has one."""
    if message == b"null":  # a tombstone, as a dump of the topic shows it
        return NO_RECORD
    if b'"payload"' not in message:
        return read_object(message)
    wrapper = decode_json(_read_wrapper, message)
    schema = bytes(wrapper.schema)
    if wrapper.payload is msgspec.UNSET or not schema.startswith((b"{", b"null")):
        return read_object(message)
    convert = _parsed(schema)
    if wrapper.payload is None:
        return NO_RECORD
    return convert(wrapper.payload) if convert else wrapper.payload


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


def json_schema_converter(text: str, _references: Mapping[str, str]) -> Converter | None:
    """Reads the logical types that Connect's converter notes in a registered JSON Schema."""
    root = json.loads(text)
    defined: dict[str, Converter | None] = {}

    def converter(part: Any) -> Converter | None:
        if not isinstance(part, dict):
            return None
        if target := part.get("$ref"):
            if target not in defined:
                defined[target] = None  # for now, in case it holds itself
                name = target.removeprefix("#/definitions/")
                defined[target] = converter(root.get("definitions", {}).get(name))
            return defined[target]
        if options := part.get("oneOf"):  # how a column that may be null is written
            real = [option for option in options if option.get("type") != "null"]
            return converter(real[0]) if len(real) == 1 else None
        if "properties" in part:
            return of_fields({key: converter(inner) for key, inner in part["properties"].items()})
        if inner := part.get("items") or part.get("additionalProperties"):
            return of_items(converter(inner))
        title = str(part.get("title"))
        is_connects = title.startswith(_CONNECTS)
        return connect_type(title, part.get("connect.parameters")) if is_connects else None

    return converter(root)
