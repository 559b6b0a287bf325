"""JSON Lines and JSON arrays of payments."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain, islice
from typing import Any

import msgspec

from conan_stream.errors import InputError
from conan_stream.intake.cdc.changes import ChangeReader
from conan_stream.intake.cdc.debezium import read_connect_json
from conan_stream.intake.findings import (
    Finding,
)
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.files.json_lines import json_messages
from conan_stream.intake.sources.files.json_pages import rows_of_pages
from conan_stream.intake.sources.messages.message_rows import message_reader
from conan_stream.intake.sources.messages.sampling import sampled
from conan_stream.intake.table import ROWS_AT_ONCE, Chunk, Messages, NoRows, Table
from conan_stream.model.json_text import decode_json

_RECORDS_SAMPLED = 200
_read_object = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal)


def json_table(
    lines: Iterator[str], form: PaymentFormat, rows_key: str | None, notes: list[Finding]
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
            if any(map(located.is_identifier, chain(*rows.verdicts.blamed.values()))):
                rows = to_rows(_with_whole_ids(values, located))
            yield Chunk(rows, numbers)

    return Messages(*sampled(records), read)


def _with_whole_ids(messages: Sequence[bytes], form: PaymentFormat) -> list[bytes]:
    """A data frame writes the id 7 as 7.0. One of over 15 digits may have lost some."""
    names = filter(form.is_identifier, form.names)
    keys = "|".join(re.escape(name.rpartition(".")[2]) for name in names)
    whole = re.compile(rf'("(?:{keys})"\s*:\s*\d{{1,15}})\.0+(?=\s*[,}}])'.encode())
    return [whole.sub(rb"\1", message) for message in messages]
