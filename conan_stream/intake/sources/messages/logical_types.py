"""Values whose meaning is only in a schema: the dates, times and decimals of Connect and Avro."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Any
from uuid import UUID

from conan_stream.errors import InputError, quoted

# A value that cannot be converted becomes an InputError, which is raised only if its field is used.
Converter = Callable[[Any], Any]

_LONGEST_DECIMAL_BYTES = 128
_MILLI, _MICRO, _NANO, _DAY = 10**6, 1000, 1, 86_400 * 10**9  # in nanoseconds
_LOCAL_EPOCH, _EPOCH = datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)


class Unset(int):
    """A zero that was not written, and so may stand for no value at all."""


class Money(dict[str, Any]):
    """An object that is also one value: its `amount`."""

    amount: Decimal | InputError


def scaled_decimal(encoded: Any, scale: Any) -> Any:
    """Kafka Connect's decimal: a big-endian integer, in JSON as base64. Others pass through."""
    if not isinstance(encoded, str | bytes):
        return encoded
    try:
        digits = encoded if isinstance(encoded, bytes) else base64.b64decode(encoded, validate=True)
        if 0 < len(digits) <= _LONGEST_DECIMAL_BYTES and type(scale) is int and abs(scale) < 1000:
            return Decimal(f"{int.from_bytes(digits, signed=True)}e{-scale}")
    except ValueError:
        pass
    return InputError(f"holds {quoted(encoded)}, which is not a decimal in base64")


@dataclass(frozen=True)
class Scaled:
    scale: Any

    def __call__(self, encoded: Any) -> Any:
        return scaled_decimal(encoded, self.scale)


@dataclass(frozen=True)
class Moment:
    epoch: datetime
    unit: int

    def __call__(self, count: Any) -> Any:
        if type(count) is not int:
            return count
        try:
            return self.epoch + timedelta(0, 0, count * self.unit // 1000)
        except OverflowError:
            return InputError("is outside the years 1 to 9999")


_start_of_day = Moment(_LOCAL_EPOCH, _DAY)


def _date(days: Any) -> Any:
    moment = _start_of_day(days)
    return moment.date() if isinstance(moment, datetime) else moment


def _time_of_day(unit: int, count: Any) -> Any:
    if type(count) not in (int, Unset):
        return count
    if not 0 <= count * unit < _DAY:
        return InputError("is not a time of day")
    return (_LOCAL_EPOCH + timedelta(0, 0, count * unit // 1000)).time()


def _without_zone(text: Any) -> Any:
    return text.removesuffix("Z") if isinstance(text, str) else text


def as_uuid(value: Any) -> Any:
    try:
        return UUID(bytes=value) if isinstance(value, bytes) else UUID(value)
    except ValueError:
        return InputError(f"holds {quoted(value)}, which is not a UUID")


# These are the database's times without a zone, counted or written as if they were UTC.
# ZonedTimestamp and ZonedTime are text with a true offset, and need nothing.
_CONNECT: dict[str, Converter] = {
    "Date": _date,
    "Time": partial(_time_of_day, _MILLI),
    "MicroTime": partial(_time_of_day, _MICRO),
    "NanoTime": partial(_time_of_day, _NANO),
    "Timestamp": Moment(_LOCAL_EPOCH, _MILLI),
    "MicroTimestamp": Moment(_LOCAL_EPOCH, _MICRO),
    "NanoTimestamp": Moment(_LOCAL_EPOCH, _NANO),
    "IsoDate": _without_zone,
    "IsoTime": _without_zone,
    "IsoTimestamp": _without_zone,
}
AVRO_TYPES: dict[str, Converter] = {
    "date": _date,
    "time-millis": _CONNECT["Time"],
    "time-micros": _CONNECT["MicroTime"],
    "timestamp-millis": Moment(_EPOCH, _MILLI),
    "timestamp-micros": Moment(_EPOCH, _MICRO),
    "timestamp-nanos": Moment(_EPOCH, _NANO),
    "local-timestamp-millis": _CONNECT["Timestamp"],
    "local-timestamp-micros": _CONNECT["MicroTimestamp"],
    "local-timestamp-nanos": _CONNECT["NanoTimestamp"],
}


def connect_type(name: Any, parameters: Any) -> Converter | None:
    """For a name such as `io.debezium.time.Date`."""
    kind = str(name).rpartition(".")[2]
    if kind != "Decimal":
        return _CONNECT.get(kind)
    text = str(parameters.get("scale")) if isinstance(parameters, dict) else ""
    is_number = text.removeprefix("-").isdecimal() and len(text) < 5
    return Scaled(int(text) if is_number else None)


def of_fields(converters: dict[str, Converter | None]) -> Converter | None:
    """Converts an object in place. None if there is nothing to convert."""
    needed = [(key, convert) for key, convert in converters.items() if convert]

    def convert_fields(value: Any) -> Any:
        if isinstance(value, dict):
            for key, convert in needed:
                if value.get(key) is not None:
                    value[key] = convert(value[key])
        return value

    return convert_fields if needed else None


def of_items(convert: Converter | None) -> Converter | None:
    """The same for the items of an array, or the values of a map."""
    if convert is None:
        return None

    def convert_items(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: convert(item) for key, item in value.items()}
        return list(map(convert, value)) if isinstance(value, list) else value

    return convert_items
