"""Records that are already Python objects, such as Avro's and Debezium's, to rows."""

from collections.abc import Sequence
from datetime import date, time
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

from conan_stream.errors import InputError
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows, Verdicts
from conan_stream.intake.sources.messages.logical_types import Unset, scaled_decimal
from conan_stream.jit.arrays import Bools
from conan_stream.model.batch import Texts

_ISO_DATE_LENGTH = len("2026-03-01Z")


class Record(NamedTuple):
    value: Any


class Money(dict[str, Any]):
    """An object that is also one value: its `amount`."""

    amount: Decimal | InputError


def rows_of_records(
    records: Sequence[Any],
    form: PaymentFormat,
    verdicts: Verdicts,
    also: Sequence[str] = (),
    only: Sequence[str] = (),
) -> Rows:
    """A field that is only `also` wanted refuses no row."""
    columns, names = {}, form.names
    for name in only or dict.fromkeys([*names, *also]):
        texts, is_identifier = [""] * len(records), form.is_identifier(name)
        scale = form.decimal_scale if name in form.amount_fields else None
        is_date = name == form.parts("time")[0]
        for row in verdicts.open.nonzero()[0].tolist():
            value = _value(records[row], name, scale)
            try:
                texts[row] = _text(_dated(value) if is_date else value, is_identifier)
            except InputError as error:
                if name in names:
                    verdicts.refuse(row, f"`{name}` {error}", name)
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


def _value(record: Any, name: str, scale: int | None) -> Any:
    value = at_path(record, name)
    if isinstance(value, dict):
        if value.keys() == {"scale", "value"}:  # a scale for each value
            own = value["scale"]
            return scaled_decimal(value["value"], 0 if isinstance(own, Unset) else own)
        return value.amount if isinstance(value, Money) else value
    return value if scale is None else scaled_decimal(value, scale)


def are_iso_dates(texts: Texts) -> Bools:
    found: Bools = texts.ends - texts.starts == _ISO_DATE_LENGTH
    found[found] = texts.data[texts.ends[found] - 1] == ord("Z")
    return found


def _dated(value: Any) -> Any:
    """No payment is of 1970 by default. Debezium's IsoDate ends in Z, even with no schema."""
    if isinstance(value, str):
        is_iso_date = len(value) == _ISO_DATE_LENGTH and value[4] == "-"
        return value.removesuffix("Z") if is_iso_date else value
    return None if isinstance(value, Unset) else value


def _text(value: Any, is_identifier: bool) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, InputError):
        raise InputError(str(value))
    if isinstance(value, bytes) and is_identifier:
        return value.hex()
    is_whole = isinstance(value, Decimal) and value.as_tuple().exponent == 0
    if is_identifier and not (is_whole or type(value) in (int, Unset, UUID)):
        raise InputError("must be a string or an integer")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float | Decimal | date | time | UUID):
        return str(value)
    raise InputError(
        "is bytes; set `decimal_scale`" if isinstance(value, bytes) else "must be a single value"
    )
