"""Debezium's change events, and the JSON of Kafka Connect that they come in."""

import functools
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

import msgspec

from conan_stream.errors import InputError
from conan_stream.messages.json_text import decode_json
from conan_stream.readers.decode import passes_filter
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.record_rows import Record, at_path, rows_of_records, scaled_decimal
from conan_stream.readers.rows import Rows, Verdicts

Readers = dict[str, Callable[[Any], Any]]

_NANOSECONDS_IN = {
    "Date": 86_400 * 10**9,
    "Timestamp": 10**6,
    "MicroTimestamp": 1000,
    "NanoTimestamp": 1,
}


class _Wrapper(msgspec.Struct):
    schema: msgspec.Raw = msgspec.Raw()
    payload: Any = None


class _Schema(msgspec.Struct):
    field: str = ""
    name: str | None = None
    parameters: dict[str, str] | None = None
    fields: "list[_Schema] | None" = None


_read_wrapper = msgspec.json.Decoder(_Wrapper, float_hook=Decimal)
_read_plain = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal)
_read_schema = msgspec.json.Decoder(_Schema | None)


def read_connect_json(message: bytes) -> Record | None:
    """With or without the schema wrapper. None for a wrapped tombstone."""
    if message == b"null":  # a tombstone, as a dump of the topic shows it
        return None
    wrapper = decode_json(_read_wrapper, message)
    if not wrapper.schema:
        return Record(decode_json(_read_plain, message))
    readers = _readers(bytes(wrapper.schema))
    return None if wrapper.payload is None else Record(wrapper.payload, readers)


@functools.lru_cache(16)
def _readers(encoded: bytes) -> Readers:
    """Paths start at the row: for a change event, inside `after`."""
    schema = decode_json(_read_schema, encoded) or _Schema()
    named = {field.field: field for field in schema.fields or ()}
    return _readers_in(named["after"] if {"op", "after"} <= named.keys() else schema, "")


def _readers_in(schema: _Schema, prefix: str) -> Readers:
    readers: Readers = {}
    for field in schema.fields or ():
        path, kind = prefix + field.field, (field.name or "").rpartition(".")[2]
        if kind == "Decimal":
            text = (field.parameters or {}).get("scale", "")
            scale = int(text) if text.removeprefix("-").isdecimal() and len(text) < 5 else None
            readers[path] = functools.partial(scaled_decimal, scale=scale)
        elif kind in _NANOSECONDS_IN:
            readers[path] = functools.partial(_local_time, unit=_NANOSECONDS_IN[kind])
        readers |= _readers_in(field, path + ".")
    return readers


def _local_time(count: Any, unit: int) -> Any:
    """These are the database's times without a zone, counted as if they were UTC."""
    try:
        return (
            datetime(1970, 1, 1) + timedelta(0, 0, count * unit // 1000)
            if type(count) is int
            else count
        )
    except OverflowError:
        raise InputError("is outside the years 1 to 9999") from None


def rows_of_changes(events: Sequence[Record], form: PaymentFormat, verdicts: Verdicts) -> Rows:
    """Inserts and snapshot reads are payments, and so is an update that enters the filter."""
    operations = [at_path(event.value, "op") for event in events]
    updates = []
    for row, operation in enumerate(operations):
        if operation in ("d", "t"):
            verdicts.skip(row, "delete")
        elif operation == "m" or (operation == "u" and not form.filter):
            verdicts.skip(row, "update")
        elif operation == "u":
            updates.append(row)
        elif operation not in ("c", "r"):
            verdicts.refuse(row, "it is not a Debezium change event: `op` is not c, r, u or d")

    def side(name: str, rows: Sequence[int]) -> list[Record]:
        return [Record(at_path(events[row].value, name), events[row].readers) for row in rows]

    rows = rows_of_records(side("after", range(len(events))), form, verdicts)
    if updates:
        before = rows_of_records(side("before", updates), form, Verdicts(len(updates)))
        entered = passes_filter(rows, form)[updates] & ~passes_filter(before, form)
        unseen = [
            texts.starts == texts.ends for texts in map(before.columns.__getitem__, form.filter)
        ]
        for place, (row, has_entered) in enumerate(zip(updates, entered, strict=True)):
            if not has_entered:
                verdicts.skip(row, "update")
            elif any(column[place] for column in unseen) and not _has_id(rows, row, form):
                # With an id, a row that had passed before is dropped as a redelivery.
                verdicts.refuse(row, "an update with neither `before` nor an id may be a repeat")
    return rows


def _has_id(rows: Rows, row: int, form: PaymentFormat) -> bool:
    return all(rows.columns[name].string(row) for name in form.parts("id"))
