"""Telling a data frame from other things, and making a `Table` of it."""

import sys
from typing import Any

from conan_stream.errors import InputError
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rules.further_amounts import second_amounts
from conan_stream.intake.sources.frames.table import Named, columns_table, whole_parts
from conan_stream.intake.table import Table


def _is(value: Any, library: str, kind: str) -> bool:
    """A library that is not loaded has made no object, so none is imported to find out."""
    return isinstance(value, getattr(sys.modules.get(library), kind, ()))


def as_frame(value: Any) -> Any:
    """A frame of pandas or polars, or an Arrow table. None for anything else."""
    if _is(value, "pandas", "DataFrame") or _is(value, "polars", "DataFrame"):
        return value
    if _is(value, "polars", "LazyFrame"):
        raise InputError("a LazyFrame holds no rows yet; add the result of its `collect()`")
    if _is(value, "pandas", "Series") or _is(value, "polars", "Series"):
        return None  # of records
    if _is(value, "pyarrow.dataset", "Dataset") or _is(value, "pyarrow.dataset", "Scanner"):
        return _arrow_table(value.to_table())
    return _arrow_table(value) if hasattr(value, "__arrow_c_stream__") else None


def _arrow_table(stream: Any) -> Any:
    try:
        import pyarrow

        from conan_stream.intake.sources.frames.arrow_columns import arrow_errors
    except ImportError:
        raise InputError(f"install pyarrow to read a {type(stream).__name__}") from None
    with arrow_errors("Arrow table"):
        if isinstance(stream, pyarrow.RecordBatchReader):
            return stream.read_all()
        return stream if isinstance(stream, pyarrow.Table) else pyarrow.table(stream)


def frame_table(frame: Any, form: PaymentFormat) -> Table:
    columns = _columns(frame)
    is_numbered = [name for name, _ in columns] == list(map(str, range(len(columns))))
    table = columns_table(columns, whole_parts(columns), form.names + second_amounts(form), 0)
    if is_numbered and not (form.fields or form.filter):  # read from a file with no header
        table.columns = [""] * len(table.columns)
    return table


def records_of(frame: Any) -> list[Any]:
    if _is(frame, "pandas", "DataFrame"):
        return list(frame.to_dict("records"))
    return list(frame.to_dicts() if _is(frame, "polars", "DataFrame") else frame.to_pylist())


def label_of(frame: Any, row: int) -> Any:
    """What the frame's own index calls a row."""
    return frame.index[row] if _is(frame, "pandas", "DataFrame") else row


def _columns(frame: Any) -> Named:
    if _is(frame, "pandas", "DataFrame"):
        from conan_stream.intake.sources.frames.pandas_columns import pandas_columns

        return pandas_columns(frame)
    if _is(frame, "polars", "DataFrame"):
        from conan_stream.intake.sources.frames.polars_columns import polars_columns

        return polars_columns(frame)
    from conan_stream.intake.sources.frames.arrow_columns import arrow_columns

    return arrow_columns(frame)
