"""A column of Python objects, which may have fields of their own."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from itertools import chain, islice, repeat
from operator import is_
from typing import Any
from uuid import UUID

import msgspec
import numpy as np

from conan_stream.intake.sources.frames.column import (
    ROWS_SAMPLED,
    Cells,
    Column,
    as_index,
    value_cells,
    value_texts,
)
from conan_stream.intake.sources.frames.numbers import number_cells
from conan_stream.intake.sources.frames.values import Use
from conan_stream.limits import MAX_NESTING
from conan_stream.model.batch import Texts

_MOST_PATHS = 1000
_WORTH_AN_ARRAY = 200  # values
_SCALARS = frozenset([str, int, float, bool, type(None)])
_PLAIN: set[type] = {str, int, type(None)}  # JSON spells these as `text_of` does
_ALSO_PLAIN: dict[str, set[type]] = {"name": {UUID}, "amount": {Decimal}, "time": {date, datetime}}


class Objects(Column):
    def __init__(self, values: Sequence[Any]) -> None:
        self._values = values

    def __len__(self) -> int:
        return len(self._values)

    def part(self, start: int, stop: int) -> Column:
        return Objects(self._values[start:stop])

    def cells(self, use: Use) -> Cells:
        try:
            return _alike_cells(self._values, use) or value_cells(self._values, use)
        except (ValueError, OverflowError):  # text that is not Unicode, or a huge integer
            return value_cells(self._values, use)

    def sample(self) -> list[str]:
        if set(map(type, self._values)) == {str}:
            return list(self._values)
        return value_texts(self._values, Use())[0]

    def paths(self) -> list[str]:
        return list(islice(_paths(self._values[:ROWS_SAMPLED], 0), _MOST_PATHS))

    def at(self, path: str) -> "Objects":
        key, dot, rest = path.partition(".")
        try:
            found = list(map(dict.get, self._values, repeat(path)))
        except TypeError:  # not all are dicts
            found = None
        if found is not None and as_index(key) is None:
            if not dot or not any(map(is_, found, repeat(None))):
                return Objects(found)
            if all(map(is_, found, repeat(None))):
                return self.at(key).at(rest)
        return Objects([_at(value, path) for value in self._values])


def _alike_cells(values: Sequence[Any], use: Use) -> Cells | None:
    """The faster ways, for values of one type."""
    try:
        return Cells(Texts.of(values), {})
    except TypeError:
        kinds = set(map(type, values))
    if len(values) < _WORTH_AN_ARRAY:
        return None
    if kinds in ({int}, {float}, {np.int64}, {np.float64}):
        return number_cells(np.array(values, kinds.pop()), use)
    if kinds <= {int, float} and max(map(abs, values)) < 2**53 and not use.keeps_point:
        return number_cells(np.array(values, float), use)
    is_plain = kinds <= _PLAIN | _ALSO_PLAIN.get(use.kind, set())
    if not is_plain:
        return None
    texts = msgspec.to_builtins(values) if kinds - _PLAIN else values
    return Cells(Texts.of(["" if text is None else str(text) for text in texts]), {})


def as_dict(value: Any) -> dict[Any, Any] | None:
    """Whatever has named fields."""
    if type(value) is dict:
        return value
    if type(value) in _SCALARS:
        return None
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, msgspec.Struct):
        return dict(
            zip(value.__struct_encode_fields__, msgspec.structs.astuple(value), strict=True)
        )
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "__attrs_attrs__") and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in value.__attrs_attrs__}
    if isinstance(value, np.void) and value.dtype.names:
        return {name: value[name] for name in value.dtype.names}
    if type(value).__name__ == "Series" and hasattr(value, "index"):
        return dict(zip(value.index, value.to_numpy(), strict=True))  # a float32 stays one
    return None


def _paths(values: Sequence[Any], depth: int) -> Iterator[str]:
    records = list(filter(None, map(as_dict, values))) if depth < MAX_NESTING else []
    keys = dict.fromkeys(chain.from_iterable(records))
    if _SCALARS.issuperset(map(type, chain.from_iterable(map(dict.values, records)))):
        yield from filter(None, map(str, keys))
        return
    for key in keys:
        inner = list(map(dict.get, records, repeat(key)))
        is_plain = _SCALARS.issuperset(map(type, inner))
        paths = [] if is_plain else list(islice(_paths(inner, depth + 1), _MOST_PATHS))
        yield from [f"{key}.{path}" for path in paths] or filter(None, [str(key)])


def _at(value: Any, path: str) -> Any:
    key, dot, rest = path.partition(".")
    index = as_index(key)
    if (fields := as_dict(value)) is not None:
        if path in fields:  # a key may itself hold dots
            return fields[path]
        inner = fields.get(key, None if index is None else fields.get(index))
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        inner = value[index] if index is not None and index < len(value) else None
    else:
        return None
    return _at(inner, rest) if dot else inner
