"""Reading a file of payments: CSV or JSON Lines, plain or gzipped."""

import csv
import gzip
import io
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO

from conan_stream.errors import InputError, quoted
from conan_stream.limits import MAX_MESSAGE_BYTES
from conan_stream.payments.batch import Batch, Texts
from conan_stream.payments.format import ROLES, PaymentFormat
from conan_stream.payments.json_rows import JsonRows
from conan_stream.payments.rows import Rows, Verdicts, decode_rows

_ROWS_AT_ONCE = 4096


@dataclass
class FileRead:
    """A file's payments, and what became of its other rows."""

    batches: list[Batch] = field(default_factory=list)
    rows: int = 0
    rounded: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    refused: list[tuple[int, str]] = field(default_factory=list)  # line and reason
    notes: list[str] = field(default_factory=list)


def read_file(path: Path, form: PaymentFormat, strict: bool = False) -> FileRead:
    result = FileRead()
    try:
        with path.open("rb") as raw:
            stream = gzip.open(raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw  # noqa: SIM115
            is_json = stream.peek(64).lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"{")
            for rows, lines in (_json_rows if is_json else _csv_rows)(stream, form):  # type: ignore
                batch, verdicts, rounded = decode_rows(rows, form)
                result.batches.append(batch)
                result.rows += verdicts.size
                result.rounded += rounded
                result.skipped += verdicts.skipped
                result.refused += sorted((lines[r], why) for r, why in verdicts.refused.items())
    except (OSError, EOFError, UnicodeDecodeError, csv.Error, InputError) as error:
        raise InputError(f"{path}: {error}") from None
    if result.refused and (strict or len(result.refused) == result.rows):
        raise InputError("{}: line {}: {}".format(path, *result.refused[0]))
    if result.rows == 0:
        raise InputError(f"{path}: there is no row to read")
    return result


def _json_rows(stream: IO[bytes], form: PaymentFormat) -> Iterator[tuple[Rows, list[int]]]:
    to_rows = JsonRows(form)
    numbered = ((number, line) for number, line in enumerate(stream, 1) if line.strip())
    while chunk := list(islice(numbered, _ROWS_AT_ONCE)):
        yield to_rows([line for _, line in chunk]), [number for number, _ in chunk]


def _csv_rows(stream: IO[bytes], form: PaymentFormat) -> Iterator[tuple[Rows, list[int]]]:
    csv.field_size_limit(MAX_MESSAGE_BYTES)
    reader = csv.reader(io.TextIOWrapper(stream, "utf-8-sig", newline=""))
    header = next(reader, [])
    places = {}
    for role in ROLES:
        name = form.field(role)
        if name in header or name.isdigit():
            places[role] = header.index(name) if name in header else int(name) - 1
        elif name != "id":
            raise InputError(f"no column {quoted(name)} among {header}; pass --field {role}=COLUMN")
    numbered = ((reader.line_num, row) for row in reader if row)
    while chunk := list(islice(numbered, _ROWS_AT_ONCE)):
        columns = {"id": Texts.blank(len(chunk))}
        for role, place in places.items():
            columns[role] = Texts.of([row[place] if place < len(row) else "" for _, row in chunk])
        yield Rows(columns, Verdicts(len(chunk))), [number for number, _ in chunk]
