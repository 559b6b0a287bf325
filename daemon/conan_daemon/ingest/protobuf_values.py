"""From Protobuf's messages to plain values, with the well-known types read for what they mean."""

from collections.abc import Callable
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from confluent_kafka.schema_registry.confluent import meta_pb2
from google.protobuf import json_format

from conan_stream.errors import InputError
from conan_stream.intake.sources.messages.logical_types import (
    AVRO_TYPES,
    Converter,
    Unset,
    connect_type,
    scaled_decimal,
)
from conan_stream.intake.sources.messages.record_rows import Money

_FIELD_META = meta_pb2.DESCRIPTOR.extensions_by_name["field_meta"]
_UNSET = Unset()
_BILLION = 10**9


class MessageValues:
    """Fields keep their names as written, and all are there: None if one is known to be missing,
    and its default if Protobuf cannot tell."""

    def __init__(self) -> None:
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
        marks = dict(field.GetOptions().Extensions[_FIELD_META].params)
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
