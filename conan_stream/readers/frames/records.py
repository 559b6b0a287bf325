"""Python's own records as a `Table`."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np

from conan_stream.errors import InputError
from conan_stream.readers.changes import ChangeReader
from conan_stream.readers.files.column_names import plain, plays
from conan_stream.readers.files.table import Chunk, Table
from conan_stream.readers.format import ROLES, PaymentFormat
from conan_stream.readers.frames.column import ROWS_SAMPLED
from conan_stream.readers.frames.objects import Objects, as_dict
from conan_stream.readers.frames.table import rows_of_columns
from conan_stream.readers.frames.values import Use, is_missing, text_of
from conan_stream.readers.message_rows import message_reader
from conan_stream.readers.rows import Verdicts


def are_messages(form: PaymentFormat) -> bool:
    """Whether records are as Kafka Connect wrote them, to be read as a topic's are."""
    return form.envelope != "none" or form.decimal_scale is not None


def listed(payments: Iterable[Any]) -> list[Any]:
    if isinstance(payments, Mapping | str | bytes) or not isinstance(payments, Iterable):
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
    changes = ChangeReader(form)
    if are_messages(form) or (not changes.root and _is_wrapped(records[0])):
        return _messages_table(records, form)

    def read(located: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
        verdicts, objects = Verdicts(len(records)), Objects(records)
        for row, record in enumerate(records) if set(map(type, records)) != {dict} else ():
            if type(record) is not dict:
                kind = type(record).__name__
                verdicts.refuse(row, f"it must be a mapping, and is of type {kind}")
        columns = {name: objects.at(name) for name in dict.fromkeys([*located.names, *places])}
        columns |= {name: found for name in changes.marks if (found := objects.at(name)).has_any()}
        yield Chunk(rows_of_columns(columns, located, verdicts), range(len(records)))

    names, samples = _sampled(records[:ROWS_SAMPLED], form)
    has_more = len(records) > ROWS_SAMPLED
    return Table(names, samples, read, is_typed=True, reads_any_field=has_more)


def _sampled(records: list[Any], form: PaymentFormat) -> tuple[list[str], list[list[str]]]:
    """The fields to choose from. A record's own `from`, `to`, `amount` and `time` leave no choice,
    and with all four nothing is guessed to be the id."""
    objects, marks = Objects(records), ChangeReader(form).marks
    names = objects.paths()
    roles = [role for role in ROLES[1:5] if form.parts(role) == [role] and role not in names]
    guessable = {role for role in roles if any(plays(role, name) for name in names)}
    if guessable and form.parts("id") == ["id"]:
        guessable.add("id")
    # One that the first records lack is a field all the same: later ones may have it.
    named = [name for name in form.names if name in names or name not in guessable]
    rivals = set(ROLES[:5]).intersection(named)
    names = [
        name for name in names if name in named or not (plain(name) in rivals or name in marks)
    ]
    names += [name for name in named if name not in names]
    return names, list(map(list, zip(*(objects.at(n).sample() for n in names), strict=True)))


def _messages_table(records: list[Any], form: PaymentFormat) -> Table:
    def read(located: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
        to_rows = message_reader(located, also=list(places))
        yield Chunk(to_rows(list(map(_encoded, records))), range(len(records)))

    names, samples = _sampled([_row_of(record, form) for record in records[:ROWS_SAMPLED]], form)
    return Table(names, samples, read, is_typed=True, reads_any_field=True)


def _is_wrapped(record: Any) -> bool:
    return (
        isinstance(record, dict) and "payload" in record and isinstance(record.get("schema"), dict)
    )


def _row_of(record: Any, form: PaymentFormat) -> Any:
    """What is inside the schema's wrapper and the envelope."""
    if isinstance(record, dict) and record.keys() >= {"schema", "payload"}:
        record = record["payload"]
    change = ChangeReader(form)(record, {})
    return change.after or change.before


def _encoded(record: Any) -> bytes:
    try:
        return _ENCODER.encode(record)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"a payment cannot be read: {error}") from None


def _plain(value: Any) -> Any:
    """What JSON has no form for. What has none here either becomes a list, which no field reads."""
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
