"""Records that are already Python objects, such as Avro's and Debezium's, to rows."""

import base64
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

from conan_stream.errors import InputError, quoted
from conan_stream.payments.batch import Texts
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.rows import Rows, Verdicts

_LONGEST_DECIMAL_BYTES = 128


class Record(NamedTuple):
    value: Any
    # Rewrites for the fields whose meaning is only in a schema, by dotted path.
    readers: Mapping[str, Callable[[Any], Any]] = {}


def rows_of_records(records: Sequence[Record], form: PaymentFormat, verdicts: Verdicts) -> Rows:
    columns = {}
    for name in form.names:
        texts, is_identifier = [""] * len(records), form.is_identifier(name)
        scale = form.decimal_scale if [name] == form.parts("amount") else None
        for row in verdicts.open.nonzero()[0].tolist():
            try:
                texts[row] = _text(_value(records[row], name, scale), is_identifier)
            except InputError as error:
                verdicts.refuse(row, f"`{name}` {error}")
        columns[name] = Texts.of(texts)
    return Rows(columns, verdicts)


def at_path(value: Any, path: str) -> Any:
    """A step of the path is a key, or a place in an array, from 0. A key may itself hold dots."""
    if isinstance(value, dict) and path in value:
        return value[path]
    key, dot, rest = path.partition(".")
    if isinstance(value, list):
        is_place = key.isascii() and key.isdecimal() and len(key) < 10 and int(key) < len(value)
        inner = value[int(key)] if is_place else None
        return at_path(inner, rest) if dot else inner
    return at_path(value.get(key), rest) if dot and isinstance(value, dict) else None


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
    raise InputError(f"holds {quoted(encoded)}, which is not a decimal in base64")


def _value(record: Record, name: str, scale: int | None) -> Any:
    value = at_path(record.value, name)
    if isinstance(value, dict) and value.keys() == {"scale", "value"}:  # a scale for each value
        return scaled_decimal(value["value"], value["scale"])
    if name in record.readers:
        return record.readers[name](value)
    return value if scale is None else scaled_decimal(value, scale)


def _text(value: Any, is_identifier: bool) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bytes) and is_identifier:
        return value.hex()
    is_whole = isinstance(value, Decimal) and value.as_tuple().exponent == 0
    if is_identifier and not (is_whole or type(value) in (int, UUID)):
        raise InputError("must be a string or an integer")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float | Decimal | date | UUID):
        return str(value)
    raise InputError(
        "is bytes; set `decimal_scale`" if isinstance(value, bytes) else "must be a single value"
    )
