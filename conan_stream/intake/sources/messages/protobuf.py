"""Protobuf messages, whose schemas are in a registry, with the meaning of well-known types."""

import base64
from collections.abc import Callable, Mapping
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.type import decimal_pb2  # noqa: F401  (a schema may import it with no reference)

from conan_stream.errors import InputError, quoted
from conan_stream.intake.sources.messages.contract import WireEncoded
from conan_stream.intake.sources.messages.logical_types import (
    AVRO_TYPES,
    Converter,
    Money,
    Unset,
    connect_type,
    scaled_decimal,
)
from conan_stream.limits import MAX_MESSAGE_BYTES

_UNSET = Unset()
_BILLION = 10**9
_DEEPEST_INDEX = 100
_NOT_FRAMED = "it is not Protobuf in the Schema Registry's wire format"


class Protobuf(WireEncoded["ProtobufSchema"]):
    def _decode(self, row: int) -> Any:
        schema, rest = self._wire.split(row, MAX_MESSAGE_BYTES)
        indexes, body = _split_indexes(rest)
        kind = schema.message_class(indexes)
        try:
            return schema.values(kind.FromString(body))
        except Exception as error:  # DecodeError, and whatever an odd schema leads to
            raise InputError(f"the Protobuf does not fit its schema: {error!s:.200}") from None


class ProtobufSchema:
    """Each has a pool of its own, as the versions of a schema use the same names.

    `field_meta` is the extension in which Confluent's converter notes a field's logical type.
    """

    def __init__(self, text: str, references: Mapping[str, str], field_meta: Any) -> None:
        self._pool, self._references = descriptor_pool.DescriptorPool(), references
        self._added: set[str] = set()
        self._classes: dict[tuple[int, ...], Any] = {}
        self._root = _file_of(text, "the registered schema")
        self._add(self._root)
        self.values = _MessageValues(field_meta)

    def _add(self, file: Any) -> None:
        self._added.add(file.name)
        for name in file.dependency:
            if name not in self._added:
                given = self._references.get(name)
                self._add(_well_known(name) if given is None else _file_of(given, name))
        self._pool.AddSerializedFile(file.SerializeToString())

    def message_class(self, indexes: tuple[int, ...]) -> Any:
        """The indexes lead from the file's messages down through those declared inside them."""
        if indexes not in self._classes:
            names, choices = [self._root.package], self._root.message_type
            for index in indexes:
                if not 0 <= index < len(choices):
                    raise InputError(f"its schema has no message at the indexes {list(indexes)}")
                names.append(choices[index].name)
                choices = choices[index].nested_type
            descriptor = self._pool.FindMessageTypeByName(".".join(filter(None, names)))
            self._classes[indexes] = message_factory.GetMessageClass(descriptor)
        return self._classes[indexes]


def _file_of(text: str, name: str) -> Any:
    encoded = base64.b64decode(text, validate=True)
    file = descriptor_pb2.FileDescriptorProto.FromString(encoded)
    file.name = name
    return file


def _well_known(name: str) -> Any:
    try:
        encoded = descriptor_pool.Default().FindFileByName(name).serialized_pb
    except KeyError:
        raise ValueError(f"it imports {quoted(name)}, but has no reference to it") from None
    return descriptor_pb2.FileDescriptorProto.FromString(encoded)


def _split_indexes(data: bytes) -> tuple[tuple[int, ...], bytes]:
    """A count and then as many indexes. A count of 0 stands for the first message."""
    count, at = _zigzag(data, 0)
    if not 0 <= count <= _DEEPEST_INDEX:
        raise InputError(_NOT_FRAMED)
    indexes = []
    for _ in range(count):
        index, at = _zigzag(data, at)
        indexes.append(index)
    return tuple(indexes) or (0,), data[at:]


def _zigzag(data: bytes, start: int) -> tuple[int, int]:
    number = 0
    for place, byte in enumerate(data[start : start + 5]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return (number >> 1) ^ -(number & 1), start + place + 1
    raise InputError(_NOT_FRAMED)


class _MessageValues:
    """Fields keep their names as written, and all are there: None if one is known to be missing,
    and its default if Protobuf cannot tell."""

    def __init__(self, field_meta: Any) -> None:
        self._field_meta = field_meta
        self._readers: dict[str, dict[str, Converter]] = {}

    def __call__(self, message: Any) -> Any:
        descriptor = message.DESCRIPTOR
        if meaning := _WELL_KNOWN.get(name := descriptor.full_name):
            try:
                return meaning(message)
            except (ValueError, ArithmeticError, LookupError, OSError):
                return InputError(f"is not a valid {name}")
        if name not in self._readers:
            self._readers[name] = {field.name: self._reader(field) for field in descriptor.fields}
        return {key: read(message) for key, read in self._readers[name].items()}

    def _reader(self, field: Any) -> Converter:
        name, inner = field.name, field.message_type
        if inner and inner.GetOptions().map_entry:
            of_value = self._converter(inner.fields_by_name["value"])
            return lambda message: {str(k): of_value(v) for k, v in getattr(message, name).items()}
        convert = self._converter(field)
        if _is_repeated(field):
            return lambda message: list(map(convert, getattr(message, name)))
        if field.has_presence and not field.has_default_value:
            return lambda m: convert(getattr(m, name)) if m.HasField(name) else None
        if not field.has_presence and not field.enum_type and type(field.default_value) is int:
            return lambda message: convert(getattr(message, name) or _UNSET)
        return lambda message: convert(getattr(message, name))

    def _converter(self, field: Any) -> Converter:
        marks = dict(field.GetOptions().Extensions[self._field_meta].params)
        marked = connect_type(marks.get("connect.name"), marks)
        if field.message_type:
            return (lambda message: marked(self(message))) if marked else self
        if field.enum_type:
            names = {value.number: value.name for value in reversed(field.enum_type.values)}
            return lambda number: names.get(number, number)
        return marked or (_shortest if field.type == field.TYPE_FLOAT else lambda value: value)


def _is_repeated(field: Any) -> bool:
    """Newer releases of the library have dropped `label`, and older ones lack `is_repeated`."""
    if hasattr(field, "is_repeated"):
        return bool(field.is_repeated)
    return bool(field.label == field.LABEL_REPEATED)


def _shortest(single: float) -> Decimal:
    """What was meant by a 32-bit float: 0.1, and not 0.10000000149."""
    return Decimal(str(np.float32(single)))


def _timestamp(message: Any) -> Any:
    if not 0 <= message.nanos < _BILLION:
        raise ValueError
    return AVRO_TYPES["timestamp-nanos"](message.seconds * _BILLION + message.nanos)


def _time_of_day(message: Any) -> time:
    return time(message.hours, message.minutes, message.seconds, message.nanos // 1000)


def _date(message: Any) -> date:
    return date(message.year, message.month, message.day)


def _date_time(message: Any) -> datetime:
    moment = datetime.combine(_date(message), _time_of_day(message))
    if message.HasField("utc_offset"):
        return moment.replace(tzinfo=timezone(timedelta(seconds=message.utc_offset.seconds)))
    if message.HasField("time_zone"):
        return moment.replace(tzinfo=ZoneInfo(message.time_zone.id))
    return moment


def _money(message: Any) -> Money:
    units, nanos = message.units, message.nanos
    money = Money(currency_code=message.currency_code, units=units, nanos=nanos)
    is_valid = abs(nanos) < _BILLION and units * nanos >= 0
    fault = "is not a valid google.type.Money"
    money.amount = Decimal(f"{units * _BILLION + nanos}e-9") if is_valid else InputError(fault)
    return money


def _wrapped(message: Any, convert: Converter = lambda value: value) -> Any:
    return convert(message.value)


_WRAPPERS = ("Double", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_WELL_KNOWN: dict[str, Callable[[Any], Any]] = {
    **{f"google.protobuf.{kind}Value": _wrapped for kind in _WRAPPERS},
    "google.protobuf.FloatValue": partial(_wrapped, convert=_shortest),
    "google.protobuf.Struct": json_format.MessageToDict,
    "google.protobuf.Timestamp": _timestamp,
    "google.type.Date": _date,
    "google.type.DateTime": _date_time,
    "google.type.Decimal": lambda message: Decimal(message.value or 0),
    "google.type.Money": _money,
    "google.type.TimeOfDay": _time_of_day,
    "confluent.type.Decimal": lambda message: scaled_decimal(message.value or b"\0", message.scale),
}
