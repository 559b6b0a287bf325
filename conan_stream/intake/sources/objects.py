"""A column of Python objects, which may have fields of their own. It needs no pyarrow."""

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

from conan_stream.errors import InputError
from conan_stream.intake.sources.values import Cells, Use, text_of
from conan_stream.intake.table import ROWS_SAMPLED
from conan_stream.limits import MAX_NESTING
from conan_stream.model.batch import Texts

_MOST_PATHS = 1000
_WORTH_A_FASTER_WAY = 200  # values
_SCALARS = frozenset([str, int, float, bool, type(None)])
_PLAIN: set[type] = {str, int, type(None)}  # JSON spells these as `text_of` does
_ALSO_PLAIN: dict[str, set[type]] = {"name": {UUID}, "amount": {Decimal}, "time": {date, datetime}}


def object_cells(values: Sequence[Any], use: Use) -> Cells:
    try:
        if (texts := _alike_texts(values, use)) is not None:
            return Cells(texts, {})
    except (ValueError, OverflowError):  # text that is not Unicode, or a huge integer
        pass
    strings, faults = _each_text(values, use)
    return Cells(Texts.of(strings), faults)


def object_sample(values: Sequence[Any]) -> list[str]:
    return list(values) if set(map(type, values)) == {str} else _each_text(values, Use())[0]


def object_paths(values: Sequence[Any]) -> list[str]:
    """The dotted paths of the fields inside the values, short of lists."""
    return list(islice(_paths(values[:ROWS_SAMPLED], 0), _MOST_PATHS))


def objects_at(values: Sequence[Any], path: str) -> list[Any]:
    """What each value has at a dotted path of keys and indexes."""
    key, dot, rest = path.partition(".")
    try:
        found = list(map(dict.get, values, repeat(path)))
    except TypeError:  # not all are dicts
        found = None
    if found is not None and as_index(key) is None:
        if not dot or not any(map(is_, found, repeat(None))):
            return found
        if all(map(is_, found, repeat(None))):
            return objects_at(objects_at(values, key), rest)
    return [_at(value, path) for value in values]


def as_index(key: str) -> int | None:
    return int(key) if key.isascii() and key.isdecimal() and len(key) < 10 else None


def _each_text(values: Sequence[Any], use: Use) -> tuple[list[str], dict[int, str]]:
    texts, faults = [], {}
    for row, value in enumerate(values):
        try:
            texts.append("" if value is None else text_of(value, use))
        except InputError as error:
            texts.append("")
            faults[row] = str(error)
    return texts, faults


def _alike_texts(values: Sequence[Any], use: Use) -> Texts | None:
    """The faster ways, for values of one type."""
    try:
        return Texts.of(values)
    except TypeError:
        kinds = set(map(type, values))
    if len(values) < _WORTH_A_FASTER_WAY:
        return None
    if kinds in ({np.int64}, {np.float64}):
        return _alike_texts(np.array(values).tolist(), use)
    if kinds == {int} or (kinds <= {int, float} and not use.in_full):
        listed = msgspec.json.encode(values)[1:-1].replace(b",", b"\0") + b"\0"
        listed = listed.replace(b".0\0", b"\0").replace(b"null", b"")  # NaN is missing
        is_exact = kinds == {int} or not (np.abs(np.array(values, float)) >= 2**53).any()
        if is_exact and (use.kind != "name" or not listed.strip(b"0123456789\0")):
            data = np.frombuffer(bytearray(listed), np.uint8)
            ends = (data == 0).nonzero()[0].copy()
            return Texts(data, np.append(0, ends[:-1] + 1), ends)
    if not kinds <= _PLAIN | _ALSO_PLAIN.get(use.kind, set()):
        return None
    texts = msgspec.to_builtins(values) if kinds - _PLAIN else values
    return Texts.of(["" if text is None else str(text) for text in texts])


def as_dict(value: Any) -> dict[Any, Any] | None:
    """The fields of a value that has named ones, or else None."""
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
