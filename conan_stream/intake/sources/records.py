"""Python's own records as a `Table`."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Set
from decimal import Decimal
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from conan_stream.errors import InputError
from conan_stream.intake.cdc.envelope import DELETED, marks_of, row_in
from conan_stream.intake.columns.column_names import plain, plays
from conan_stream.intake.format import ROLES, PaymentFormat
from conan_stream.intake.rows import Verdicts
from conan_stream.intake.rules.amounts import second_amounts
from conan_stream.intake.sources.messages.message_rows import MessageReader
from conan_stream.intake.sources.objects import (
    as_dict,
    object_cells,
    object_paths,
    object_sample,
    objects_at,
)
from conan_stream.intake.sources.values import Use, is_missing, rows_of_columns, text_of
from conan_stream.intake.table import ROWS_SAMPLED, Chunk, Messages, Table

_RECORDS_AT_ONCE = 8192  # few enough to stay in the cache while each field is fetched
_MOST_LATER_KEYS = 100


def are_messages(form: PaymentFormat) -> bool:
    """Whether records are as Kafka Connect wrote them, to be read as a topic's are."""
    return form.envelope != "none" or form.decimal_scale is not None


def listed(payments: Iterable[Any]) -> list[Any]:
    if type(payments) is not list and (
        isinstance(payments, Mapping | str | bytes) or not isinstance(payments, Iterable)
    ):
        kind = type(payments).__name__
        raise InputError(f"the payments must be a data frame or a list of mappings, not one {kind}")
    return [record if type(record) is dict else _record(record) for record in payments]


def _record(record: Any) -> Any:
    if hasattr(record, "_asdict"):
        return record._asdict()
    if isinstance(record, tuple) and len(record) == 2 and type(record[1]).__name__ == "Series":
        record = record[1]  # as `iterrows` yields it, after its label
    fields = as_dict(record)
    return record if fields is None else fields


def records_table(records: list[Any], form: PaymentFormat) -> Table:
    is_at_top = DELETED in marks_of(form)  # or else the fields' own paths go through the wrapper
    if are_messages(form) or (is_at_top and _is_wrapped(records[0])):
        return _messages_table(records, form)

    def read(located: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
        for start in range(0, len(records), _RECORDS_AT_ONCE):
            part = records[start : start + _RECORDS_AT_ONCE]
            verdicts = Verdicts(len(part))
            for row, record in enumerate(part) if len(mappings) < len(records) else ():
                if type(record) is not dict:
                    kind = type(record).__name__
                    verdicts.refuse(row, f"it must be a mapping, and is of type {kind}")
            names = dict.fromkeys([*located.names, *places, *marks])
            columns = {name: objects_at(part, name) for name in names}
            rows = rows_of_columns(columns, object_cells, located, verdicts)
            yield Chunk(rows, range(start, start + len(part)))

    mappings = [record for record in records if type(record) is dict]
    keys = set(map(str, set().union(*mappings)))
    marks = [mark for mark in marks_of(form) if mark.partition(".")[0] in keys or mark in keys]
    return Table(*_sampled(_first(records), form, keys), read)


def _first(records: list[Any]) -> list[Any]:
    """The records to sample. Every field of them is printed, so a small batch gives only a few."""
    return records[: min(ROWS_SAMPLED, 10 + len(records) // 50)]


def _sampled(
    records: list[Any], form: PaymentFormat, keys: Set[str] = frozenset()
) -> tuple[list[str], list[list[str]]]:
    """The fields to choose from, given the first records and the keys of all."""
    names = object_paths(records)
    lists = [
        key for r in records if type(r) is dict for key, v in r.items() if type(v) is list and v
    ]
    for key in dict.fromkeys(lists):
        first_items = objects_at(objects_at(records, str(key)), "0")
        names += [f"{key}.0.{path}" for path in object_paths(first_items)]
    names = list(_offered(form, tuple(names), frozenset(keys)))
    samples = [object_sample(objects_at(records, name)) for name in names]
    return names, list(map(list, zip(*samples, strict=True)))


@lru_cache(8)  # a program may add one record at a time
def _offered(form: PaymentFormat, paths: tuple[str, ...], keys: frozenset[str]) -> list[str]:
    """The fields that roles may be guessed from.

    A field called `from`, `to`, `amount` or `time` has that role, whatever else looks like it. If
    none of those four has to be guessed, the id is not guessed either.
    """
    names, marks = list(paths), marks_of(form)
    later = keys - {*names, *(name.partition(".")[0] for name in names), ""}
    names += sorted(later)[:_MOST_LATER_KEYS]
    roles = [role for role in ROLES[1:5] if form.parts(role) == [role] and role not in names]
    guessable = {role for role in roles if any(plays(role, name) for name in names)}
    if guessable and form.parts("id") == ["id"]:
        guessable.add("id")
    # One that the records lack is a field all the same, so that each is refused or filtered.
    named = [name for name in form.names if name in names or name not in guessable]
    named += second_amounts(form)
    hidden = {*marks, *(name for name in names if "time" in named and plain(name) == "time")}
    if not guessable and "amount" in names:  # so these are not change events
        hidden.add("op")
    names = [name for name in names if name in named or name not in hidden]
    return names + [name for name in named if name not in names]


def _messages_table(records: list[Any], form: PaymentFormat) -> Table:
    def read(located: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
        to_rows = MessageReader(located, also=list(places))
        yield Chunk(to_rows(list(map(_encoded, records))), range(len(records)))

    names, samples = _sampled([_row_of(record, form) for record in _first(records)], form)
    return Messages(names, samples, read)


def _is_wrapped(record: Any) -> bool:
    return (
        isinstance(record, dict) and "payload" in record and isinstance(record.get("schema"), dict)
    )


def _row_of(record: Any, form: PaymentFormat) -> Any:
    """What is inside the schema's wrapper and the envelope."""
    if isinstance(record, dict) and record.keys() >= {"schema", "payload"}:
        record = record["payload"]
    return row_in(record, form)


def _encoded(record: Any) -> bytes:
    try:
        return _ENCODER.encode(record)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"a payment cannot be read: {error}") from None


def _plain(value: Any) -> Any:
    """Convert a value that JSON lacks. One with no spelling becomes a list, which no role takes."""
    if is_missing(value):
        return None
    if isinstance(value, np.ndarray | np.bool_):
        return value.tolist()
    if (fields := as_dict(value)) is not None:
        return fields
    try:
        text = text_of(value, Use("time"))
    except InputError:
        return []
    return Decimal(text) if isinstance(value, numbers.Real) and math.isfinite(value) else text


_ENCODER = msgspec.json.Encoder(enc_hook=_plain, decimal_format="number")
