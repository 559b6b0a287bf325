"""From a path to its tables, of whatever kind their content shows them to be."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from conan_stream.errors import InputError
from conan_stream.intake.findings import (
    Finding,
    within,
)
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.rules.further_amounts import second_amounts
from conan_stream.intake.sources.files.delimited import delimited_table
from conan_stream.intake.sources.files.folders import part_files, with_partitions
from conan_stream.intake.sources.files.json_file import json_table
from conan_stream.intake.sources.files.lines import lines_of
from conan_stream.intake.sources.files.text import Opened, as_text, open_bytes
from conan_stream.intake.table import NoRows, Table

Progress = Callable[[int, int], None]  # bytes read, and bytes in all
Visit = Callable[[Table, Callable[[], None]], None]  # is also given what to call after each chunk


def visit_tables(
    path: Path,
    form: PaymentFormat,
    options: FileFormat,
    notes: list[Finding],
    progress: Progress | None,
    visit: Visit,
) -> None:
    """Each table can be read only during its visit."""
    files = part_files(path, notes) if (is_folder := path.is_dir()) else [path]
    size, done = sum(file.stat().st_size for file in files if is_folder), 0
    headers = set()

    def report() -> None:
        if progress:
            progress(done + opened.raw.tell(), size or opened.size)

    for file in files:
        inner = file.relative_to(path)
        label = str(inner) if is_folder else ""
        with within(label), suppress(*[NoRows] * is_folder), open_bytes(file) as opened:
            text = as_text(opened, options.encoding, "")  # held: dropping it would close the file
            for table in _parts(opened, lines_of(text, opened.raw), form, options, notes):
                if is_folder and not table.samples:
                    continue
                headers.add(any(table.columns))
                if is_folder and len(headers) > 1:
                    raise InputError("some parts have a header and some have none; join them")
                with within(table.part):
                    table.file, table.part = path.name, ", ".join(filter(None, [label, table.part]))
                    visit(with_partitions(table, inner), report)
            done += opened.size


def _parts(
    opened: Opened,
    text: Iterator[str],
    form: PaymentFormat,
    options: FileFormat,
    notes: list[Finding],
) -> list[Table]:
    if not opened.head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return [_table(opened, text, form, options, notes)]
    try:
        from conan_stream.intake.sources.files.workbook import workbook_parts
    except ImportError:
        raise InputError(
            "it is a workbook or a zip archive; install conan-stream with its `xlsx` extra to read "
            "a workbook, or save or extract it as CSV"
        ) from None
    return workbook_parts(opened.content, form, options.sheet, notes)


def _table(
    opened: Opened,
    text: Iterator[str],
    form: PaymentFormat,
    options: FileFormat,
    notes: list[Finding],
) -> Table:
    if opened.head.startswith(b"PAR1"):
        try:
            from conan_stream.intake.sources.files.parquet import parquet_table
        except ImportError:
            raise InputError("install conan-stream with its `parquet` extra to read it") from None
        return parquet_table(opened.content, form.names + second_amounts(form))
    head = list(islice(text, 20))
    meant = (line.lstrip() for line in head if not line.startswith(("//", "```")))
    first = next(filter(None, meant), "")
    if not first and len(head) < 20:
        raise NoRows("it is empty")
    if re.match(r"\{|\[\s*($|[\[\]{])", first):
        return json_table(chain(head, text), form, options.rows_key, notes)
    return delimited_table(chain(head, text), options.delimiter, notes)
