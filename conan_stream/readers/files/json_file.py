"""JSON Lines and JSON arrays of payments."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain, islice
from typing import Any

import msgspec

from conan_stream.errors import InputError
from conan_stream.messages.json_text import decode_json
from conan_stream.readers.changes import ChangeReader
from conan_stream.readers.column_names import is_in_array
from conan_stream.readers.debezium import read_connect_json
from conan_stream.readers.files.json_lines import json_messages
from conan_stream.readers.files.json_pages import rows_of_pages
from conan_stream.readers.files.table import ROWS_AT_ONCE, Chunk, NoRows, Table
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.message_rows import message_reader

_RECORDS_SAMPLED = 200
_ITEMS_SAMPLED = 2  # of each array
_MOST_COLUMNS, _LONGEST_PATH = 1000, 200
_read_object = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal)


def json_table(
    lines: Iterator[str], form: PaymentFormat, rows_key: str | None, notes: list[str]
) -> Table:
    messages = rows_of_pages(json_messages(lines, notes), form, rows_key, notes)
    head = list(islice(messages, _RECORDS_SAMPLED))
    records, faults = [], []
    for line, message in head:
        try:
            if form.envelope == "debezium":
                change = ChangeReader(form)((read_connect_json(message) or [None])[0], {})
                records.append(change.after or change.before)
            else:
                records.append(decode_json(_read_object, message))
        except InputError as error:
            faults.append(f"line {line}: {error}")
    if not records:
        raise InputError(faults[0]) if faults else NoRows("there is no row to read")

    def read(located: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
        to_rows, remaining = message_reader(located, also=list(places)), chain(head, messages)
        while chunk := list(islice(remaining, ROWS_AT_ONCE)):
            numbers, values = zip(*chunk, strict=True)
            rows = to_rows(values)
            if any(reason.endswith("an integer") for reason in rows.verdicts.refused.values()):
                rows = to_rows(_with_whole_ids(values, located))
            yield Chunk(rows, numbers)

    return Table(
        *sampled(records), read, is_typed=True, has_all_columns=False, reads_any_field=True
    )


def _with_whole_ids(messages: Sequence[bytes], form: PaymentFormat) -> list[bytes]:
    """A data frame writes the id 7 as 7.0. One of over 15 digits may have lost some."""
    names = filter(form.is_identifier, form.names)
    keys = "|".join(re.escape(name.rpartition(".")[2]) for name in names)
    whole = re.compile(rf'("(?:{keys})"\s*:\s*\d{{1,15}})\.0+(?=\s*[,}}])'.encode())
    return [whole.sub(rb"\1", message) for message in messages]


def sampled(records: list[Any]) -> tuple[list[str], list[list[str]]]:
    """The dotted paths of the records' values, and each record as a row of text."""
    flat = [dict(islice(_leaves(record, ""), 2 * _MOST_COLUMNS)) for record in records]
    columns = list(dict.fromkeys(chain.from_iterable(flat)))
    columns = sorted(columns, key=is_in_array)[:_MOST_COLUMNS]  # so the others keep their places
    return columns, [[values.get(name, "") for name in columns] for values in flat]


def _leaves(record: Any, prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in record.items() if isinstance(record, dict) else ():
        if len(prefix) + len(key) > _LONGEST_PATH:
            continue
        if isinstance(value, dict) and value.keys() != {"scale", "value"}:
            yield from _leaves(value, f"{prefix}{key}.")
        elif key:
            yield prefix + key, "" if value is None else str(value)
            if isinstance(value, list):
                items = {str(place): item for place, item in enumerate(value[:_ITEMS_SAMPLED])}
                yield from _leaves(items, f"{prefix}{key}.")
