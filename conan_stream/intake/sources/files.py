"""From a path to its payments, in tables of whatever kind their content shows them to be.

The path is of a file, or of a folder of parts as Spark, Hive and Dask write them.
"""

import dataclasses
import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from urllib.parse import unquote

import numpy as np
from msgspec.structs import replace

from conan_stream.errors import InputError
from conan_stream.intake.findings import DOUBT, Finding, within
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.pipeline import FILE, NO_OPTIONS, Pipeline, Read
from conan_stream.intake.sources.csv import delimited_table
from conan_stream.intake.sources.json_file import json_table
from conan_stream.intake.sources.text import Opened, as_text, lines_of, open_bytes
from conan_stream.intake.table import Chunk, NoRows, Table
from conan_stream.model.batch import Texts

Progress = Callable[[int, int], None]  # bytes read, and bytes in all
Visit = Callable[[Table, Callable[[], None]], None]  # is also given what to call after each chunk

_LOG_NOTE = Finding(
    DOUBT,
    "the folder has a table's log, which was not read, so rows that were since changed or deleted "
    "count too; export the table's current rows",
)
_TABLE_LOGS = {"_delta_log", ".hoodie"}
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"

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
                    visit(_with_partitions(table, inner), report)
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
        from conan_stream.intake.sources.xlsx import workbook_parts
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
        from conan_stream.intake.sources.arrow import parquet_table  # imports pyarrow

        return parquet_table(opened.content, form)
    head = list(islice(text, 20))
    meant = (line.lstrip() for line in head if not line.startswith(("//", "```")))
    first = next(filter(None, meant), "")
    if not first and len(head) < 20:
        raise NoRows("it is empty")
    if re.match(r"\{|\[\s*($|[\[\]{])", first):
        return json_table(chain(head, text), form, options.rows_key, notes)
    return delimited_table(chain(head, text), options.delimiter, notes)


def part_files(folder: Path, notes: list[Finding]) -> list[Path]:
    """In order of name, without markers such as _SUCCESS, and hidden and empty files."""

    def fail(error: OSError) -> None:
        raise error

    def is_data(name: str) -> bool:
        return not name.startswith((".", "~$")) and (not name.startswith("_") or "=" in name)

    found, seen = [], set()
    try:
        for parent, folders, files in os.walk(folder, onerror=fail, followlinks=True):
            if _TABLE_LOGS.intersection(folders) and _LOG_NOTE not in notes:
                notes.append(_LOG_NOTE)
            is_new = (real := os.path.realpath(parent)) not in seen
            seen.add(real)
            folders[:] = sorted(filter(is_data, folders)) if is_new else []
            paths = [Path(parent, name) for name in sorted(files) if is_data(name) and is_new]
            found += [path for path in paths if path.stat().st_size]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    return found


def _with_partitions(table: Table, part: Path) -> Table:
    """A folder named like `currency=EUR` stands for a column that its files leave out."""
    pairs = (map(unquote, name.split("=", 1)) for name in part.parent.parts if "=" in name)
    constants = {key: "" if value == _NO_VALUE else value for key, value in pairs}
    constants = {key: value for key, value in constants.items() if key not in table.columns}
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
