"""JSON Lines and JSON arrays of payments."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, islice
from typing import Any

import msgspec

from conan_stream.errors import InputError
from conan_stream.messages.json_text import decode_json
from conan_stream.readers.debezium import read_connect_json
from conan_stream.readers.files.json_lines import json_messages
from conan_stream.readers.files.table import ROWS_AT_ONCE, Chunk, Table
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.message_rows import message_reader
from conan_stream.readers.record_rows import at_path

_RECORDS_SAMPLED = 200
_read_object = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal)


def json_table(lines: Iterator[str], form: PaymentFormat, notes: list[str]) -> Table:
    messages = json_messages(lines, notes)
    head = list(islice(messages, _RECORDS_SAMPLED))
    records, faults = [], []
    for line, message in head:
        try:
            if form.envelope == "debezium":
                records.append(at_path((read_connect_json(message) or [None])[0], "after"))
            else:
                records.append(decode_json(_read_object, message))
        except InputError as error:
            faults.append(f"line {line}: {error}")
    if not records:
        raise InputError(faults[0] if faults else "there is no row to read")

    def read(located: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
        to_rows, remaining = message_reader(located, also=list(places)), chain(head, messages)
        while chunk := list(islice(remaining, ROWS_AT_ONCE)):
            numbers, values = zip(*chunk, strict=True)
            yield Chunk(to_rows(values), numbers)

    return Table(
        *sampled(records), read, is_typed=True, has_all_columns=False, reads_any_field=True
    )


def sampled(records: list[Any]) -> tuple[list[str], list[list[str]]]:
    """The dotted paths of the records' values, and each record as a row of text."""
    flat = [dict(_leaves(record, "")) for record in records]
    columns = list(dict.fromkeys(chain.from_iterable(flat)))[:1000]
    return columns, [[values.get(name, "") for name in columns] for values in flat]


def _leaves(record: Any, prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in record.items() if isinstance(record, dict) else ():
        if isinstance(value, dict) and value.keys() != {"scale", "value"}:
            yield from _leaves(value, f"{prefix}{key}.")
        elif key:
            yield prefix + key, "" if value is None else str(value)
