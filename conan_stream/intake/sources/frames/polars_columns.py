"""The columns of a polars frame, read without pyarrow."""

from typing import Any

import numpy as np
import polars

from conan_stream.intake.sources.frames.column import Cells, Column, as_index
from conan_stream.intake.sources.frames.numbers import number_cells
from conan_stream.intake.sources.frames.objects import Objects
from conan_stream.intake.sources.frames.times import time_cells
from conan_stream.intake.sources.frames.values import Use
from conan_stream.model.batch import Texts


def polars_columns(frame: Any) -> list[tuple[str, Column]]:
    return [(series.name, _PolarsColumn(series)) for series in frame.get_columns()]


class _PolarsColumn(Column):
    def __init__(self, series: Any) -> None:
        self._series = series

    def __len__(self) -> int:
        return len(self._series)

    def part(self, start: int, stop: int) -> Column:
        return _PolarsColumn(self._series[start:stop])

    def paths(self) -> list[str]:
        series = self._series
        if series.dtype == polars.Object:
            return Objects(series.to_list()).paths()
        found = []
        for name in series.struct.fields if series.dtype == polars.Struct else ():
            inner = _PolarsColumn(series.struct.field(name)).paths()
            found += [f"{name}.{path}" for path in inner] or [name]
        return found

    def at(self, path: str) -> Column | None:
        series, kind = self._series, self._series.dtype
        key, dot, rest = path.partition(".")
        if kind == polars.Object:
            return Objects(series.to_list()).at(path)
        if kind == polars.Struct and path in series.struct.fields:  # a key may itself hold dots
            return _PolarsColumn(series.struct.field(path))
        if kind == polars.Struct and key in series.struct.fields:
            inner = series.struct.field(key)
        elif kind in (polars.List, polars.Array) and (index := as_index(key)) is not None:
            items = series.list if kind == polars.List else series.arr
            inner = items.get(index, null_on_oob=True)
        else:
            return None
        return _PolarsColumn(inner).at(rest) if dot else _PolarsColumn(inner)

    def cells(self, use: Use) -> Cells:
        series, kind = self._series, self._series.dtype
        if kind.is_float():
            return number_cells(series.to_numpy(), use)
        if kind in (polars.Datetime, polars.Date):
            return time_cells(series.to_numpy(), bool(getattr(kind, "time_zone", None)), use)
        if kind == polars.Time:
            return Cells(_texts(series.dt.to_string("%H:%M:%S%.f")), {})
        if kind == polars.Duration:
            return Objects(list(series.to_numpy())).cells(use)
        if kind.is_nested():  # with no need to look inside
            return Objects([[]] * len(series)).cells(use).without(series.is_null().to_numpy())
        is_text = kind.is_integer() or kind in (polars.String, polars.Categorical, polars.Enum)
        if is_text or (kind in (polars.Decimal, polars.Boolean) and use.kind != "name"):
            return Cells(_texts(series.cast(polars.String)), {})
        return Objects(series.to_list()).cells(use)


def _texts(series: Any) -> Texts:
    series = series.fill_null("")
    sizes = series.str.len_bytes().to_numpy().astype(np.int64)
    data = bytearray(series.str.join("").cast(polars.Binary).item()) + b"\0"
    ends = sizes.cumsum()
    return Texts(np.frombuffer(data, np.uint8), ends - sizes, ends)
