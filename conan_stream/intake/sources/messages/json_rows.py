"""JSON messages to rows.

Where no field is nested, `json_fields.py` reads most messages. msgspec checks each of the rest and
finds the fields that are used, but leaves them as written. A kernel then takes the quotes off.
"""

import re
from collections.abc import Sequence
from itertools import repeat
from operator import attrgetter, is_
from typing import Any

import msgspec
import numpy as np

from conan_stream.errors import InputError
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows, Verdicts
from conan_stream.intake.sources.messages.fields import (
    BOOLEAN,
    COMPOSITE,
    INTEGER,
    NULL,
    NUMBER,
    OBJECT,
    STRING,
    Paths,
)
from conan_stream.intake.sources.messages.json_fields import find_fields
from conan_stream.intake.sources.messages.json_paths import members, raw_at
from conan_stream.jit.arrays import Bytes
from conan_stream.jit.kernels import kernel
from conan_stream.model.batch import Texts
from conan_stream.model.json_text import ALWAYS_WITHIN_LIMITS, decode_json

_ESCAPED = OBJECT + 1  # a string with escapes or other than ASCII, until Python has read it
_NULL = msgspec.Raw(b"null")
_QUOTE, _BACKSLASH, _ZERO, _NINE, _MINUS, _N, _T, _F = b'"\\09-ntf'
_NOT_A_DIGIT, _NOT_PLAIN = 1, 2
_TRAITS = np.full(256, _NOT_A_DIGIT, np.uint8)
_TRAITS[_ZERO : _NINE + 1], _TRAITS[128:], _TRAITS[_BACKSLASH] = 0, _NOT_PLAIN, _NOT_PLAIN
_NEEDS_ESCAPE = re.compile(r'["\\\x00-\x1f]')
_read_string = msgspec.json.Decoder(str).decode


class JsonRows:
    """A field is a key, or a dotted path of keys and of places in arrays.

    Whatever a field that is `also` read holds, it refuses no message.
    """

    def __init__(self, form: PaymentFormat, also: Sequence[str] = ()) -> None:
        self._form = form
        self._extra = set(also) - set(form.names)
        names = dict.fromkeys([*form.names, *also])
        objects = {name.partition(".")[0] for name in form.names if "." in name}
        # A record type cannot describe these, so each message is walked for them.
        self._walked = [
            name
            for name in names
            if any(map(str.isdecimal, name.split(".")[1:]))
            or _NEEDS_ESCAPE.search(name)
            or (name in self._extra and ("." in name or name in objects))
        ]
        self._paths: dict[str, list[str]] = {n: [] for n in names if n not in self._walked}
        record = self._record_type([(name, name) for name in self._paths], "")
        self._blank = record()
        self._decoder = msgspec.json.Decoder(record)
        is_nested = any("." in name for name in self._paths)
        self._flat_keys = None if is_nested or not self._paths else Paths(zip(self._paths))

    def _record_type(self, wanted: list[tuple[str, str]], prefix: str) -> Any:
        """`wanted` pairs each field with the rest of its path. A key may itself hold dots."""
        leaves: dict[str, list[str]] = {}
        branches: dict[str, list[tuple[str, str]]] = {}
        for name, rest in wanted:
            leaves.setdefault(rest, []).append(name)
            key, dot, deeper = rest.partition(".")
            if dot:
                branches.setdefault(key, []).append((name, deeper))
        if both := leaves.keys() & branches.keys():
            raise InputError(f"the field `{min(both)}` cannot be both a value and an object")
        keys = {key: f"f{number}" for number, key in enumerate([*leaves, *branches])}
        fields: list[tuple[str, Any, Any]] = [(keys[key], msgspec.Raw, _NULL) for key in leaves]
        for key, below in branches.items():
            inner = self._record_type(below, f"{prefix}{keys[key]}.")
            fields.append((keys[key], inner | None, inner()))
        for key, names in leaves.items():
            for name in names:
                self._paths[name].append(prefix + keys[key])
        rename = {attribute: key for key, attribute in keys.items()}
        return msgspec.defstruct("Record", fields, rename=rename, frozen=True, gc=False)

    def __call__(self, messages: Sequence[bytes | None]) -> Rows:
        verdicts, columns = Verdicts(len(messages)), {}
        flat = None if self._flat_keys is None else find_fields(messages, self._flat_keys)
        rest: Sequence[int] = range(len(messages))
        if flat is not None:
            rest = (flat.declined | (flat.kinds.max(axis=0) >= COMPOSITE)).nonzero()[0].tolist()
        records = self._decode([messages[row] for row in rest], rest, verdicts)
        for key, (name, paths) in enumerate(self._paths.items(), 1):
            if flat is not None and not rest and not flat.is_seen[key]:
                columns[name] = flat.texts(key)
                continue
            texts, kinds = self._column(name, _values(records, paths), rest, verdicts)
            if flat is not None and len(rest) < len(messages):
                flat.kinds[key, rest] = kinds
                texts, kinds = flat.texts(key).patched(rest, texts), flat.kinds[key]
            columns[name] = self._checked(name, texts, kinds, verdicts)
        if self._walked:
            opened = zip(messages, verdicts.open.tolist(), strict=True)
            tops = [
                members(message) if message and is_open else None for message, is_open in opened
            ]
            for name in self._walked:
                values = [raw_at(top, name) or _NULL for top in tops]
                texts, kinds = self._column(name, values, range(len(tops)), verdicts)
                columns[name] = self._checked(name, texts, kinds, verdicts)
        return Rows(columns, verdicts)

    def _column(
        self, name: str, values: list[msgspec.Raw], rows: Sequence[int], verdicts: Verdicts
    ) -> tuple[Texts, Bytes]:
        if name not in self._extra:
            return _unquoted(values, rows, name, verdicts)
        texts, kinds = _unquoted(values, rows, name, Verdicts(verdicts.size))
        items = (kinds == COMPOSITE).nonzero()[0].tolist()
        written = [bytes(values[item])[:100].decode(errors="replace") for item in items]
        return texts.patched(items, written), kinds

    def _checked(self, name: str, texts: Texts, kinds: Bytes, verdicts: Verdicts) -> Texts:
        if self._form.is_identifier(name):
            verdicts.refuse_all(kinds > INTEGER, f"`{name}` must be a string or an integer", name)
        elif name not in self._extra:
            verdicts.refuse_all(kinds == COMPOSITE, f"`{name}` must be a single value")
        return texts

    def _decode(self, messages: list[Any], rows: Sequence[int], verdicts: Verdicts) -> list[Any]:
        try:
            if max(map(len, messages), default=0) <= ALWAYS_WITHIN_LIMITS:
                return list(map(self._decoder.decode, messages))
        except (TypeError, ValueError, RecursionError, msgspec.DecodeError):
            pass  # one of them is bad: find out which
        records = [self._blank] * len(messages)
        for item, (row, message) in enumerate(zip(rows, messages, strict=True)):
            if message is None:
                verdicts.skip(row, "tombstone")
                continue
            try:
                records[item] = decode_json(self._decoder, message)
            except InputError as error:
                verdicts.refuse(row, str(error))
        return records


def _values(records: list[Any], paths: list[str]) -> list[msgspec.Raw]:
    """Each record's value at the first of the paths that has one."""
    getters = list(map(attrgetter, paths))
    try:
        values = list(map(getters[0], records))
        if len(paths) == 1 or not any(map(is_, values, repeat(_NULL))):
            return values
    except AttributeError:  # a null on the way
        pass
    return [_first_value(record, getters) for record in records]


def _first_value(record: Any, getters: list[Any]) -> Any:
    for getter in getters:
        try:
            if (value := getter(record)) is not _NULL:
                return value
        except AttributeError:
            continue
    return _NULL


def _unquoted(
    values: list[msgspec.Raw], rows: Sequence[int], name: str, verdicts: Verdicts
) -> tuple[Texts, Bytes]:
    data = np.frombuffer(bytearray(b"\0").join([*values, b""]), np.uint8)
    texts, kinds = _split_values(data, len(values))
    for item in (kinds == _ESCAPED).nonzero()[0].tolist():
        try:
            text = _read_string(values[item]).encode()
        except (ValueError, msgspec.DecodeError):
            verdicts.refuse(rows[item], f"`{name}` is not valid UTF-8")
            text = b""
        kinds[item], texts.ends[item] = STRING, texts.starts[item] + len(text)  # never longer
        data[texts.starts[item] : texts.ends[item]] = memoryview(text)
    return texts, kinds


@kernel
def _split_values(data: Bytes, count: int) -> tuple[Texts, Bytes]:
    """The values are valid JSON, each ended by a zero byte. Objects and arrays become empty."""
    starts, ends = np.empty(count, np.int64), np.empty(count, np.int64)
    kinds, end = np.empty(count, np.uint8), -1
    for row in range(count):
        start = end + 1
        first, traits, end = data[start], 0, start + 1
        for byte in data[end:]:
            if byte == 0:
                break
            traits |= _TRAITS[byte]
            end += 1
        starts[row], ends[row] = start, end
        if first == _QUOTE:
            kinds[row], starts[row], ends[row] = (
                _ESCAPED if traits & _NOT_PLAIN else STRING,
                start + 1,
                end - 1,
            )
        elif first == _MINUS or _ZERO <= first <= _NINE:
            kinds[row] = NUMBER if traits else INTEGER
        elif first in (_T, _F):
            kinds[row] = BOOLEAN
        else:
            kinds[row], ends[row] = NULL if first == _N else COMPOSITE, start
    return Texts(data, starts, ends), kinds
