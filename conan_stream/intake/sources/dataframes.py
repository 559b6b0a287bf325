"""Data frames of pandas, polars or anything that exposes Arrow, converted to Arrow's columns.

No library is imported until one of its objects is at hand, and pyarrow not until a frame is.
"""

import sys
from contextlib import suppress
from typing import Any

import numpy as np

from conan_stream.errors import InputError
from conan_stream.intake.columns.column_names import plays
from conan_stream.intake.format import PaymentFormat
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
        return None  # its items are records
    if _is(value, "pyarrow.dataset", "Dataset") or _is(value, "pyarrow.dataset", "Scanner"):
        return value.to_table()
    if not hasattr(value, "__arrow_c_stream__"):
        return None
    from conan_stream.intake.sources.arrow import read_stream

    return read_stream(value)


def frame_table(frame: Any, form: PaymentFormat) -> Table:
    from conan_stream.intake.sources.arrow import arrow_table, columns_table

    if _is(frame, "pandas", "DataFrame"):
        table = columns_table(*_of_pandas(frame), form)
    elif _is(frame, "polars", "DataFrame"):
        table = columns_table(frame.columns, list(map(_of_polars, frame.get_columns())), form)
    else:
        table = arrow_table(frame, form)
    is_numbered = table.columns == list(map(str, range(len(table.columns))))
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


def _of_pandas(frame: Any) -> tuple[list[str], list[Any]]:
    """The names and columns. The index's levels come last, if they have a name or hold times."""
    names, columns = list(map(_name, frame.columns)), [series for _, series in frame.items()]
    for level, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        holds_times = values.dtype.kind == "M" or values.inferred_type in ("date", "period")
        if label is None and holds_times:
            label = "index" if any(plays("time", name) for name in names) else "time"
        if label is not None and _name(label) not in names:
            names.append(_name(label))
            columns.append(values)
    return names, list(map(_of_series, columns))


def _name(label: Any) -> str:
    return ".".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)


def _of_series(series: Any) -> Any:
    """Objects stay a list, since Arrow would refuse those of mixed types, or coerce them to one."""
    import pyarrow

    if str(getattr(series.dtype, "categories", series).dtype) != "object":
        with suppress(pyarrow.ArrowException, TypeError, ValueError):  # such as a sparse column
            return pyarrow.array(series)
    return np.asarray(series.array, object).tolist()


def _of_polars(series: Any) -> Any:
    """Arrow has no type for Python's objects, or for integers of 128 bits."""
    is_foreign = any(name in str(series.dtype) for name in ("Object", "Int128"))
    return series.to_list() if is_foreign else series.to_arrow()
