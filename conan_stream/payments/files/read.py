"""Reading a file of payments, of whatever kind its content shows it to be."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

from conan_stream.alert import Notice
from conan_stream.errors import InputError, quoted
from conan_stream.payments.batch import Batch, Texts
from conan_stream.payments.decode import decode_rows
from conan_stream.payments.files.amounts import rewrite_amounts
from conan_stream.payments.files.columns import locate, plays
from conan_stream.payments.files.dates import rewrite_date_numbers, rewrite_dates
from conan_stream.payments.files.delimited import delimited_table
from conan_stream.payments.files.json_file import json_table
from conan_stream.payments.files.table import Chunk, Table
from conan_stream.payments.files.text import Opened, as_text, open_bytes
from conan_stream.payments.format import FileFormat, PaymentFormat

Progress = Callable[[int, int], None]  # bytes read, and bytes in all

_ROUNDED_BY_A_SPREADSHEET = re.compile(r"\d[.,]\d+E\+\d\d")


@dataclass
class FileRead:
    """A file's payments, and what became of its other rows."""

    batches: list[Batch] = field(default_factory=list)
    rows: int = 0
    rounded: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    refused: list[tuple[int, str]] = field(default_factory=list)  # line and reason
    notes: list[str] = field(default_factory=list)  # what was guessed
    warnings: list[Notice] = field(default_factory=list)  # what may make an answer wrong


def read_file(
    path: Path,
    form: PaymentFormat,
    options: FileFormat | None = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> FileRead:
    result = FileRead()
    try:
        with open_bytes(path) as opened:
            _read(opened, form, options or FileFormat(), progress, result)
        if result.refused and (strict or len(result.refused) == result.rows):
            fault = "line {}: {}".format(*result.refused[0])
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
    form, places, guesses = locate(table, form)
    result.notes += ["guessed " + ", ".join(guesses)] if guesses else []
    watched = currency_columns(table.columns, form)
    places |= {name: table.columns.index(name) for name in watched}
    chunks = []
    for chunk in table.read(form, places):
        for name in form.parts("id") + watched:
            chunk.rows.columns.setdefault(name, Texts.blank(len(chunk.lines)))
        chunks.append(chunk)
        if progress:
            progress(opened.raw.tell(), opened.size)
    currencies: dict[str, set[str]] = {name: set() for name in watched}
    if chunks and not table.is_typed:
        signs = _rewrite(chunks, table, form, options, result.notes)
        currencies[form.parts("amount")[0]] = set() if form.rates else signs
    for rows, lines in chunks:
        batch, verdicts, rounded = decode_rows(rows, form)
        result.batches.append(batch)
        result.rows += verdicts.size
        result.rounded += rounded
        result.skipped += verdicts.skipped
        result.refused += sorted((lines[row], why) for row, why in verdicts.refused.items())
        for name in watched:
            currencies[name].update(rows.columns[name].take(verdicts.open).strings())
    for name, values in currencies.items():
        result.warnings += mixed_currencies(name, values)


def _table(
    opened: Opened, text: Iterator[str], form: PaymentFormat, options: FileFormat, notes: list[str]
) -> Table:
    if opened.head.startswith(b"PAR1"):
        try:
            from conan_stream.payments.files.parquet import parquet_table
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
    for columns, verdicts in (chunk.rows for chunk in chunks):
        for name in form.parts("from") + form.parts("to"):
            texts = columns[name]
            for row in verdicts.among(texts.rows_holding(texts.data == ord("+"))):
                if _ROUNDED_BY_A_SPREADSHEET.fullmatch(account := texts.string(row)):
                    verdicts.refuse(row, f"a spreadsheet has rounded the account to {account}")
    return rewrite_amounts(chunks, amount, options.decimal_mark, table.may_use_decimal_commas)


def currency_columns(columns: list[str], form: PaymentFormat) -> list[str]:
    """The columns that look as if they named a currency, where the format reads none."""
    if form.parts("currency"):
        return []
    return [name for name in dict.fromkeys(columns) if plays("currency", name)]


def mixed_currencies(column: str, values: Iterable[str]) -> list[Notice]:
    names = sorted({value.upper(): value for value in values if value}.values())
    if len(names) < 2:
        return []
    message = (
        f"`{column}` holds {len(names):,} currencies or tokens, such as {quoted(names[0])} and "
        f"{quoted(names[1])}, and their amounts are added up as one; filter on one, or give rates"
    )
    return [Notice("mixed_currencies", message)]
