"""From a path to its payments, in tables of whatever kind their content shows them to be.

`folders.py` says which files a path stands for.
"""

import dataclasses
import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from conan_stream.errors import InputError
from conan_stream.intake.findings import Finding, within
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.pipeline import FILE, NO_OPTIONS, Pipeline, Read
from conan_stream.intake.sources.csv import delimited_table
from conan_stream.intake.sources.folders import NOT_CURRENT, DataFile, data_files
from conan_stream.intake.sources.json_file import json_table
from conan_stream.intake.sources.text import Opened, as_text, lines_of, open_bytes
from conan_stream.intake.table import Chunk, NoRows, Table
from conan_stream.model.batch import Texts

Progress = Callable[[int, int], None]  # bytes read, and bytes in all
Visit = Callable[[Table, Callable[[], None]], None]  # is also given what to call after each chunk

SLICE_ROWS = 1_000_000


def read_file(
    path: Path,
    form: PaymentFormat,
    options: FileFormat | None = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> Read:
    reads: list[Read] = []
    read_slices(path, form, options or NO_OPTIONS, strict, progress, reads.append, math.inf)
    [read] = reads
    if NOT_CURRENT in read.notes:  # a shell's glob may have given it beside the current ones
        return read
    if read.rows == 0:
        raise InputError(f"{path}: there is no row to read")
    if len(read.refused) == read.rows:
        raise InputError(f"{path}: no row can be read; {read.first_refusal}")
    return read


def read_slices(
    path: Path,
    form: PaymentFormat,
    options: FileFormat,
    strict: bool,
    progress: Progress | None,
    take: Callable[[Read], None],
    slice_rows: float | None = None,
) -> None:
    """For files that do not fit in memory. Each slice settles for itself how it writes dates and
    amounts."""
    pipeline, notes = Pipeline(FILE._replace(all_or_nothing=strict)), list[Finding]()

    def visit(table: Table, report_progress: Callable[[], None]) -> None:
        def on_chunk() -> None:
            report_progress()
            if pipeline.pending_rows >= (slice_rows or SLICE_ROWS):
                take(pipeline.finish(options))

        pipeline.add(table, form, on_chunk)

    with within(str(path)):
        visit_tables(path, form, options, notes, progress, visit)
        take(pipeline.finish(options, notes))


def visit_tables(
    path: Path,
    form: PaymentFormat,
    options: FileFormat,
    notes: list[Finding],
    progress: Progress | None,
    visit: Visit,
) -> None:
    """Each table can be read only during its visit."""
    files = data_files(path, form, notes)
    is_folder = any(file.label for file in files)
    size, done = sum(file.path.stat().st_size for file in files if is_folder), 0
    headers = set()

    def report() -> None:
        if progress:
            progress(done + opened.raw.tell(), size or opened.size)

    for file in files:
        label = file.label
        with within(label), suppress(*[NoRows] * is_folder), open_bytes(file.path) as opened:
            text = as_text(opened, options.encoding, "")  # held: dropping it would close the file
            for table in _parts(file, opened, lines_of(text, opened.raw), form, options, notes):
                if is_folder and not table.samples:
                    continue
                headers.add(any(table.columns))
                if is_folder and len(headers) > 1:
                    raise InputError("some parts have a header and some have none; join them")
                with within(table.part):
                    table.file, table.part = path.name, ", ".join(filter(None, [label, table.part]))
                    visit(_with_constants(table, file), report)
            done += opened.size


def _parts(
    file: DataFile,
    opened: Opened,
    text: Iterator[str],
    form: PaymentFormat,
    options: FileFormat,
    notes: list[Finding],
) -> list[Table]:
    if opened.head.startswith(b"PAR1"):
        from conan_stream.intake.sources.arrow import parquet_table  # imports pyarrow

        return [parquet_table(opened.content, form, file)]
    if not opened.head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return [_text_table(text, form, options, notes)]
    try:
        from conan_stream.intake.sources.xlsx import workbook_parts
    except ImportError:
        raise InputError(
            "it is a workbook or a zip archive; install conan-stream with its `xlsx` extra to read "
            "a workbook, or save or extract it as CSV"
        ) from None
    return workbook_parts(opened.content, form, options.sheet, notes)


def _text_table(
    text: Iterator[str], form: PaymentFormat, options: FileFormat, notes: list[Finding]
) -> Table:
    head = list(islice(text, 20))
    meant = (line.lstrip() for line in head if not line.startswith(("//", "```")))
    first = next(filter(None, meant), "")
    if not first and len(head) < 20:
        raise NoRows("it is empty")
    if re.match(r"\{|\[\s*($|[\[\]{])", first):
        return json_table(chain(head, text), form, options.rows_key, notes)
    return delimited_table(chain(head, text), options.delimiter, notes)


def _with_constants(table: Table, file: DataFile) -> Table:
    """A column of the file's own is never hidden by one of these."""
    own = {name.lower() for name in table.columns}
    constants = {key: value for key, value in file.constants.items() if key.lower() not in own}
    if not (constants and any(table.columns)):
        return table
    width, values = len(table.columns), list(constants.values())

    def read(form: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
        held = {r: [n for n in form.parts(r) if n not in constants] for r in ("from", "to")}
        form = replace(form, fields=form.fields | held)
        for chunk in table.read(form, {n: place for n, place in places.items() if place < width}):
            everywhere = np.zeros(len(chunk.lines), np.int64)
            for name, place in places.items():
                if place >= width:
                    chunk.rows.columns[name] = Texts.of([values[place - width]]).take(everywhere)
            yield chunk

    samples = [(row + [""] * width)[:width] + values for row in table.samples]
    return dataclasses.replace(
        table, columns=[*table.columns, *constants], samples=samples, read=read
    )
