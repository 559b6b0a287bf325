"""A lake's files as tables of DuckDB, one for each schema.

Left to itself, DuckDB would merge files by the names of their columns, cast them to common types,
and let a folder's name hide a column. Here it sees each file's columns as the intake does.
"""

import glob
import os
import uuid
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import ibis
import pyarrow
from pyarrow import types

from conan_stream.errors import InputError, quoted
from conan_stream.history.engines import Connection
from conan_stream.intake.findings import Finding, within
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.arrow import footer_of
from conan_stream.intake.sources.folders import DataFile, data_files
from conan_stream.model.summary import counted

_MOST_DIGITS = 38  # DuckDB reads a wider decimal as a float


class FileGroup(NamedTuple):
    """Files of one schema."""

    files: tuple[DataFile, ...] = ()
    in_utc: frozenset[str] = frozenset()  # the times that DuckDB gives without their zone
    rounded: frozenset[str] = frozenset()  # the columns that it cannot read exactly

    @property
    def label(self) -> str:
        if not self.files:
            return ""
        first, others = self.files[0].label or self.files[0].path.name, len(self.files) - 1
        return f"{first} and {counted(others, 'file')} like it" if others else first


def lake_files(place: str, form: PaymentFormat, notes: list[Finding]) -> list[DataFile]:
    """They are listed for each query, since a lake grows."""
    with within(quoted(place, 200)):
        files = data_files(Path(os.path.expanduser(place)), form, notes)
    if not (files and files[0].path.exists()):
        raise InputError(f"there is no current file at {quoted(place, 200)}")
    return files


def grouped(connection: Connection, files: list[DataFile]) -> list[tuple[FileGroup, ibis.Table]]:
    by_schema: dict[object, list[DataFile]] = defaultdict(list)
    for file in [file for file in files if footer_of(file.path).rows] or files[:1]:
        footer = footer_of(file.path)
        schema = footer.types, footer.utc_times(file), file.names, tuple(file.constants)
        by_schema[schema].append(file)
    return [_group(connection, alike) for alike in by_schema.values()]


def _group(connection: Connection, files: list[DataFile]) -> tuple[FileGroup, ibis.Table]:
    first, footer = files[0], footer_of(files[0].path)
    names = first.names or footer.schema.names
    values, rounded = dict[str, str](), set[str]()
    for place, (name, field) in enumerate(zip(names, footer.schema, strict=True)):
        if name and name.lower() in map(str.lower, values):
            raise InputError(f"{first.path} has two columns called {quoted(name)}; run `prepare`")
        if name:
            # The intake takes NaN for a value that is missing.
            is_float = types.is_floating(field.type)
            values[name] = f"if(isnan(c{place}), NULL, c{place})" if is_float else f"c{place}"
            rounded |= {name} if _is_rounded(field.type) else set()
    for name in first.constants:
        if name.lower() not in map(str.lower, values):
            listed = ", ".join(_literal(file.constants[name]) for file in files)
            values[name] = f"nullif([{listed}][file_index::BIGINT + 1], '')"
    paths = ", ".join(_literal(glob.escape(str(file.path.absolute()))) for file in files)
    columns = ", ".join(f"{value} AS " + _literal(name, '"') for name, value in values.items())
    places, view = ", ".join(f"c{place}" for place in range(len(names))), f"v{uuid.uuid4().hex}"
    connection.backend.con.execute(
        f"CREATE TEMP VIEW {view} AS SELECT {columns} "
        f"FROM read_parquet([{paths}], hive_partitioning = false, can_have_nan = true) "
        f"AS files({places})"
    )
    group = FileGroup(tuple(files), footer.utc_times(first), frozenset(rounded))
    return group, connection.backend.table(view)


def _is_rounded(kind: pyarrow.DataType) -> bool:
    return bool(types.is_decimal(kind) and kind.precision > _MOST_DIGITS)


def _literal(text: str, quote: str = "'") -> str:
    return quote + text.replace(quote, 2 * quote) + quote
