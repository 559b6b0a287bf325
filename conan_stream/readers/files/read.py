"""Reading a file of payments, of whatever kind its content shows it to be."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

from msgspec.structs import replace

from conan_stream.errors import InputError, quoted
from conan_stream.payments.batch import Batch, Texts
from conan_stream.payments.time import SECOND, format_time
from conan_stream.readers.decode import decode_rows, time_column
from conan_stream.readers.files.accounts import rewrite_accounts
from conan_stream.readers.files.amounts import rewrite_amounts
from conan_stream.readers.files.column_names import distinct_names
from conan_stream.readers.files.columns import locate
from conan_stream.readers.files.dates import rewrite_date_numbers, rewrite_dates
from conan_stream.readers.files.delimited import delimited_table
from conan_stream.readers.files.doubts import Doubts
from conan_stream.readers.files.json_file import json_table
from conan_stream.readers.files.screen import Screen
from conan_stream.readers.files.table import Chunk, Table
from conan_stream.readers.files.text import Opened, as_text, open_bytes
from conan_stream.readers.format import FileFormat, PaymentFormat

Progress = Callable[[int, int], None]  # bytes read, and bytes in all


@dataclass
class FileRead:
    """A file's payments, and what became of its other rows."""

    doubts: Doubts
    batches: list[Batch] = field(default_factory=list)
    rows: int = 0
    rounded: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    refused: list[tuple[int, str]] = field(default_factory=list)  # line and reason
    left_out: list[tuple[int, str, int]] = field(default_factory=list)  # time, reason and count
    notes: list[str] = field(default_factory=list)  # what was guessed

    @property
    def first_refusal(self) -> str:
        return "line {}: {}".format(*self.refused[0]) if self.refused else ""


def read_file(
    path: Path,
    form: PaymentFormat,
    options: FileFormat | None = None,
    strict: bool = False,
    progress: Progress | None = None,
    doubts: Doubts | None = None,
) -> FileRead:
    """Pass one `doubts` for all the files that go into one window."""
    result = FileRead(doubts or Doubts(form))
    try:
        with open_bytes(path) as opened:
            _read(opened, form, options or FileFormat(), progress, result)
        if result.refused and (strict or len(result.refused) == result.rows):
            fault = result.first_refusal
            raise InputError(fault if strict else f"no row can be read; {fault}")
        if result.rows == 0:
            raise InputError("there is no row to read")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return result


def _read(
    opened: Opened,
    form: PaymentFormat,
    options: FileFormat,
    progress: Progress | None,
    result: FileRead,
) -> None:
    text = as_text(opened, options.encoding, "")  # held here: dropping it would close the file
    table = _table(opened, text, form, options, result.notes)
    on_chunk = (lambda: progress(opened.raw.tell(), opened.size)) if progress else None
    read_table(table, form, options, result, on_chunk)


def read_table(
    table: Table,
    form: PaymentFormat,
    options: FileFormat,
    result: FileRead,
    on_chunk: Callable[[], None] | None = None,
) -> None:
    form, places, guesses = locate(table, form)
    result.notes += ["guessed " + ", ".join(guesses)] if guesses else []
    for name in form.names:
        if name not in places and name not in ("id", "no id"):
            result.notes.append(f"the first records have no field {quoted(name)}")
    names = distinct_names(table.columns)
    screen = Screen(names, table.samples, form, result.doubts, table.reads_any_field)
    places |= {name: names.index(name) if name in names else -1 for name in screen.fields}
    chunks = []
    for chunk in table.read(form, places):
        for name in form.parts("id"):
            chunk.rows.columns.setdefault(name, Texts.blank(len(chunk.lines)))
        screen.skip(chunk.rows)
        chunks.append(chunk)
        if on_chunk:
            on_chunk()
    if len(form.parts("time")) > 1:
        for chunk in chunks:
            chunk.rows.columns["date and time"] = time_column(chunk.rows, form)
        form = replace(form, fields=form.fields | {"time": "date and time"})
    if chunks and not table.is_typed:
        signs = _rewrite(chunks, table, form, options, result.notes)
        result.doubts.currencies.note(form.parts("amount")[0], () if form.rates else signs)
    for rows, lines in chunks:
        batch, verdicts, rounded = decoded = decode_rows(rows, form)
        result.left_out += decoded.left_out()
        result.batches.append(batch)
        result.rows += verdicts.size
        result.rounded += rounded
        result.skipped += verdicts.skipped
        result.refused += sorted((lines[row], why) for row, why in verdicts.refused.items())
        screen.note(rows)
    result.notes += _doubt_epochs(result.batches) if form.time_unit == "auto" else []


def _table(
    opened: Opened, text: Iterator[str], form: PaymentFormat, options: FileFormat, notes: list[str]
) -> Table:
    if opened.head.startswith(b"PAR1"):
        try:
            from conan_stream.readers.files.parquet import parquet_table
        except ImportError:
            raise InputError("install conan-stream with its `parquet` extra to read it") from None
        return parquet_table(opened.content)
    if opened.head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("it is a workbook or a zip archive; save or extract it as CSV")
    head = list(islice(text, 20))
    meant = (line.lstrip() for line in head if not line.startswith(("//", "```")))
    first = next(filter(None, meant), "")
    if not first and len(head) < 20:
        raise InputError("it is empty")
    if re.match(r"\{|\[\s*($|[\[\]{])", first):
        return json_table(chain(head, text), form, notes)
    return delimited_table(chain(head, text), options.delimiter, notes)


def _rewrite(
    chunks: list[Chunk], table: Table, form: PaymentFormat, options: FileFormat, notes: list[str]
) -> set[str]:
    """Undo what spreadsheets do, where that can be done. Returns the currency signs seen."""
    [time], [amount] = form.parts("time"), form.parts("amount")
    if form.time_unit == "auto" and (note := rewrite_date_numbers(chunks, time)):
        notes.append(note)
    rewrite_dates(chunks, time, options.date_order)
    for chunk in chunks:
        for name in form.parts("from") + form.parts("to"):
            rewrite_accounts(chunk.rows, name)
    return rewrite_amounts(chunks, amount, options.decimal_mark, table.may_use_decimal_commas)


def _doubt_epochs(batches: list[Batch]) -> list[str]:
    """Small step numbers are usual. Other times in 1970 are more likely dates in disguise."""
    latest = max((int(batch.times.max(initial=0)) for batch in batches), default=0)
    if not 10_000 * SECOND <= latest < 10**8 * SECOND:
        return []
    return [f"its times end at {format_time(latest)}; if they are not epoch numbers, that is wrong"]
