"""The columns of a pandas frame. pyarrow is used only for those that it already holds."""

from typing import Any

import numpy as np
import pandas

from conan_stream.intake.columns.column_names import plays
from conan_stream.intake.sources.frames.column import ROWS_SAMPLED, Cells, Column
from conan_stream.intake.sources.frames.numbers import number_cells
from conan_stream.intake.sources.frames.objects import Objects
from conan_stream.intake.sources.frames.times import time_cells
from conan_stream.intake.sources.frames.values import Use


def pandas_columns(frame: Any) -> list[tuple[str, Column]]:
    """The levels of the index come last, if they have a name or hold times."""
    columns = [(_name(label), _column(series.array)) for label, series in frame.items()]
    for level, label in enumerate(frame.index.names):
        values, names = frame.index.get_level_values(level), [name for name, _ in columns]
        holds_times = values.dtype.kind == "M" or values.inferred_type in ("date", "period")
        if label is None and holds_times:
            label = "index" if any(plays("time", name) for name in names) else "time"
        if label is not None and _name(label) not in names:
            columns.append((_name(label), _column(values.array)))
    return columns


def _name(label: Any) -> str:
    return ".".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)


def _column(array: Any) -> Column:
    if isinstance(array, pandas.arrays.ArrowExtensionArray):
        from conan_stream.intake.sources.frames.arrow_columns import ArrowColumn

        return ArrowColumn(array.__arrow_array__())
    return _PandasColumn(array)


class _PandasColumn(Column):
    def __init__(self, array: Any) -> None:
        self._array = array

    def __len__(self) -> int:
        return len(self._array)

    def part(self, start: int, stop: int) -> Column:
        return _PandasColumn(self._array[start:stop])

    def paths(self) -> list[str]:
        return _objects(self._array[:ROWS_SAMPLED]).paths() if self._may_nest() else []

    def at(self, path: str) -> Column | None:
        return _objects(self._array).at(path) if self._may_nest() else None

    def _may_nest(self) -> bool:
        return str(self._array.dtype) == "object"

    def cells(self, use: Use) -> Cells:
        array, kind = self._array, self._array.dtype
        if isinstance(kind, pandas.CategoricalDtype) and len(kind.categories):
            values = kind.categories.array.take(np.maximum(array.codes, 0))
            return _column(values).cells(use).without(array.codes < 0)
        if isinstance(kind, pandas.DatetimeTZDtype):
            return time_cells(array.tz_convert(None).to_numpy(), True, use)
        plain = getattr(kind, "numpy_dtype", kind)
        if isinstance(plain, np.dtype) and plain.kind == "M":
            return time_cells(array.to_numpy(), False, use)
        if isinstance(plain, np.dtype) and plain.kind in "iuf":
            missing = np.asarray(array.isna())
            values = array.to_numpy(plain, na_value=0) if missing.any() else array.to_numpy(plain)
            return number_cells(values, use).without(missing)
        return _objects(array).cells(use)


def _objects(array: Any) -> Objects:
    return Objects(np.asarray(array, object).tolist())
