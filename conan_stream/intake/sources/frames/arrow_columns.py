"""Arrow's columns, whether of a table, a Parquet file or a pandas frame."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow
import pyarrow.compute
from pyarrow import types

from conan_stream.errors import InputError
from conan_stream.intake.sources.frames.column import Cells, Column, as_index
from conan_stream.intake.sources.frames.numbers import number_cells
from conan_stream.intake.sources.frames.objects import Objects
from conan_stream.intake.sources.frames.times import time_cells
from conan_stream.intake.sources.frames.values import ADDRESS_WIDTHS, Use
from conan_stream.model.batch import Texts

_LISTS = (pyarrow.ListType, pyarrow.LargeListType, pyarrow.FixedSizeListType)


@contextmanager
def arrow_errors(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pyarrow.ArrowException, ValueError, KeyError, OverflowError) as error:
        raise InputError(f"the {what} cannot be read: {error}") from None


def arrow_columns(table: Any) -> list[tuple[str, Column]]:
    return list(zip(table.schema.names, map(ArrowColumn, table.columns), strict=True))


class ArrowColumn(Column):
    def __init__(self, array: Any) -> None:
        self._array = array

    def __len__(self) -> int:
        return len(self._array)

    def part(self, start: int, stop: int) -> Column:
        return ArrowColumn(self._array[start:stop])

    def paths(self) -> list[str]:
        return list(_paths(self._array.type))

    def at(self, path: str) -> Column | None:
        array, kind = _whole(self._array), self._array.type
        key, dot, rest = path.partition(".")
        if types.is_struct(kind):
            names = [field.name for field in kind]
            if path in names:  # a key may itself hold dots
                key, dot = path, ""
            if key not in names:
                return None
            inner = array.flatten()[names.index(key)]
        elif types.is_map(kind):
            return Objects([dict(pairs or ()) for pairs in array.to_pylist()]).at(path)
        elif isinstance(kind, _LISTS) and (index := as_index(key)) is not None:
            sizes = pyarrow.compute.list_value_length(array).fill_null(0).to_numpy()
            places = pyarrow.array(sizes.cumsum() - sizes + index, mask=sizes <= index)
            return _taken(array.flatten(), places, rest)
        else:
            return None
        return ArrowColumn(inner).at(rest) if dot else ArrowColumn(inner)

    def cells(self, use: Use) -> Cells:
        try:
            return _cells(_whole(self._array), use)
        except (pyarrow.ArrowException, ValueError, OverflowError) as error:
            fault = f"cannot be read from its type, {self._array.type}: {error}"
            return Cells(Texts.of([""] * len(self)), dict.fromkeys(range(len(self)), fault))

    def holds_loose_bytes(self) -> bool:
        kind = getattr(self._array.type, "value_type", self._array.type)
        return str(kind) in ("binary", "large_binary", "binary_view")


def _whole(array: Any) -> Any:
    return array.combine_chunks() if isinstance(array, pyarrow.ChunkedArray) else array


def _paths(kind: Any) -> Iterator[str]:
    for field in kind if types.is_struct(kind) else ():
        yield from [f"{field.name}.{path}" for path in _paths(field.type)] or [field.name]


def _taken(values: Any, places: Any, path: str) -> Column | None:
    """The path is followed first, so that only what is wanted has to be of a type to take from."""
    inner = ArrowColumn(values).at(path) if path else ArrowColumn(values)
    if isinstance(inner, ArrowColumn):
        return ArrowColumn(_without_views(inner._array).take(places))
    return None if inner is None else ArrowColumn(values.take(places)).at(path)


def _without_views(array: Any) -> Any:
    name = str(array.type)
    is_view = name in ("string_view", "binary_view")
    return array.cast("large_" + name.removesuffix("_view")) if is_view else array


def _cells(array: Any, use: Use) -> Cells:
    array = _without_views(array)
    kind = array.type
    if types.is_dictionary(kind):
        return _cells(_without_views(array.dictionary).take(array.indices), use)
    if types.is_run_end_encoded(kind):
        return _cells(pyarrow.compute.run_end_decode(array), use)
    if getattr(kind, "extension_name", "") == "arrow.uuid":
        values = array.storage.to_pylist()
        return Objects([value and str(UUID(bytes=value)) for value in values]).cells(use)
    if getattr(kind, "extension_name", "") == "pandas.period":  # or its ordinals would be read
        return Objects(array.to_pandas().tolist()).cells(use)
    if types.is_integer(kind):
        return number_cells(array.fill_null(0).to_numpy(), use).without(_nulls(array))
    if types.is_floating(kind):
        return number_cells(array.to_numpy(zero_copy_only=False), use)
    if types.is_timestamp(kind) or types.is_date(kind):
        is_utc = bool(getattr(kind, "tz", None))
        return time_cells(array.to_numpy(zero_copy_only=False), is_utc, use)
    if types.is_fixed_size_binary(kind) and use.bare_hex and use.kind in ("name", "other"):
        return Cells(Texts.of([value.hex() if value else "" for value in array.to_pylist()]), {})
    if types.is_binary(kind) or types.is_large_binary(kind):
        return _binary_cells(array, use)
    if types.is_string(kind) or types.is_large_string(kind) or types.is_time(kind):
        return Cells(_texts(array), {})
    if types.is_decimal(kind) and (use.kind != "name" or kind.scale == 0):
        return Cells(_texts(array), {})
    if types.is_boolean(kind) and use.kind != "name":
        return Cells(_texts(array), {})
    if types.is_duration(kind):
        return Objects(list(array.to_numpy(zero_copy_only=False))).cells(use)
    if types.is_nested(kind):  # with no need to look inside
        return Objects([[]] * len(array)).cells(use).without(_nulls(array))
    return Objects(array.to_pylist()).cells(use)


def _nulls(array: Any) -> Any:
    return array.is_null().to_numpy(zero_copy_only=False)


def _texts(array: Any) -> Texts:
    array = array.cast(pyarrow.large_string()).fill_null("")
    if not len(array):
        return Texts.of([])
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(array) + 1, 8 * array.offset)
    used = np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]]
    return Texts(np.append(used, np.uint8(0)), bounds[:-1] - bounds[0], bounds[1:] - bounds[0])


def _binary_cells(array: Any, use: Use) -> Cells:
    """Some writers mark no column as text, so that case is worth a faster way."""
    try:
        texts = _texts(array)
    except pyarrow.ArrowInvalid:
        return Objects(array.to_pylist()).cells(use)
    data, starts, ends = texts
    odd = texts.rows_holding((data < 32) | (data == 127))
    odd |= np.isin(ends - starts, ADDRESS_WIDTHS) & (data[starts] == data[ends - 1])
    values = Objects(array.filter(odd).to_pylist())
    return Cells(texts, {}).patched(odd.nonzero()[0].tolist(), values.cells(use))
