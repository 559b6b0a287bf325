"""Folders of parts, as Spark, Hive and Dask write them."""

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np
from msgspec.structs import replace

from conan_stream.errors import InputError
from conan_stream.intake.findings import (
    DOUBT,
    Finding,
)
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.table import Chunk, Table
from conan_stream.model.batch import Texts

_LOG_NOTE = Finding(
    DOUBT,
    "the folder has a table's log, which was not read, so rows that were since changed or deleted "
    "count too; export the table's current rows",
)
_TABLE_LOGS = {"_delta_log", ".hoodie"}
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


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


def with_partitions(table: Table, part: Path) -> Table:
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
