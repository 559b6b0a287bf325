"""From messages of any format to columns of text.

A kernel finds the columns of most messages. Those that it declines are decoded one by one, and
their values go into the same columns, so that what follows need not know how a message was read.
"""

from collections.abc import Sequence
from datetime import date, time
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

import msgspec
import numpy as np

from conan_stream.errors import InputError
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.messages import fields as kind
from conan_stream.intake.sources.messages.contract import Encoded
from conan_stream.intake.sources.messages.fields import Fields, Path, Paths
from conan_stream.intake.sources.messages.json_fields import read_string
from conan_stream.intake.sources.messages.logical_types import Money, Unset, scaled_decimal
from conan_stream.intake.sources.messages.paths import at_path
from conan_stream.intake.sources.messages.spelling_kernels import from_base64
from conan_stream.jit.arrays import Bools, Bytes
from conan_stream.model.batch import Texts

_ISO_DATE_LENGTH = len("2026-03-01Z")
_COMPOSITE_SHOWN = 100  # bytes of an object or an array, for the rules that look at it
_OWN_SCALE = {"scale", "value"}  # the keys of a decimal that has a scale of its own
_SCALARS = Decimal, date, time, int, float
_NO_IDENTIFIER, _NOT_SINGLE = "must be a string or an integer", "must be a single value"
_KIND_BY_FIRST_BYTE = {b"n": kind.NULL, b'"': kind.STRING, b"t": kind.BOOLEAN, b"f": kind.BOOLEAN}
_KIND_BY_FIRST_BYTE |= {b"[": kind.COMPOSITE, b"{": kind.COMPOSITE}

_Cell = tuple[int, str, str]  # a value's kind, its text, and its fault if it has one


class FoundColumn(NamedTuple):
    """The values at one path, with a row for each message."""

    texts: Texts
    kinds: Bytes
    is_there: Bools  # the record has the path's first key, even if as null
    faults: dict[int, str]  # why a value cannot be used

    def patched(self, rows: list[int], new: "FoundColumn") -> "FoundColumn":
        self.kinds[rows], self.is_there[rows] = new.kinds, new.is_there
        faults = {rows[place]: fault for place, fault in new.faults.items()}
        return self._replace(texts=self.texts.patched(rows, new.texts), faults=faults)


class FoundColumns(NamedTuple):
    columns: dict[Path, FoundColumn]
    decoded: dict[int, Any]  # the record of each declined message, or its InputError


class ColumnFinder:
    """Finds the values at `paths`. At `objects` it only tells what kind of value there is."""

    def __init__(
        self, form: PaymentFormat, paths: Sequence[Path], objects: Sequence[Path] = ()
    ) -> None:
        self._form, self._objects = form, set(objects) - set(paths)
        self._all = list(dict.fromkeys([*paths, *objects]))
        self.paths = Paths(self._all)

    def __call__(self, messages: Encoded) -> FoundColumns:
        return self.completed(messages, messages.find(self.paths))

    def completed(
        self, messages: Encoded, fields: Fields | None, wanted: Bools | bool = True
    ) -> FoundColumns:
        """Adds the declined messages to what a kernel found. Those not `wanted` hold anything."""
        size = len(messages)
        if fields is None:
            fields = Fields.of([None] * size, self.paths)[0]
            fields.declined[:] = True
        self._decline_indirect(fields)
        columns = {path: self._scanned(fields, path) for path in self._all}
        rows = (fields.declined & wanted).nonzero()[0].tolist()
        records = [_record_or_error(messages, row) for row in rows]
        if rows:
            for path, column in self._of_records(records).items():
                columns[path] = columns[path].patched(rows, column) if len(rows) < size else column
        return FoundColumns(columns, dict(zip(rows, records, strict=True)))

    def _decline_indirect(self, fields: Fields) -> None:
        """Only `at_path` follows a path through an array, or through a key that holds dots."""
        declined = fields.declined
        for key in self.paths.dotted:
            declined |= fields.has(key)
        for key in self.paths.indexed:
            declined |= fields.kinds[key] >= kind.COMPOSITE

    def _scanned(self, fields: Fields, path: Path) -> FoundColumn:
        """Declines the messages whose value needs more than copying."""
        form, name, key, declined = self._form, path[-1], self.paths.key(*path), fields.declined
        texts, kinds = fields.texts(key), fields.kinds[key]
        is_there = fields.has(self.paths.key(*path[:-1], name.partition(".")[0]))
        if fields.is_seen[key] and path not in self._objects:
            declined |= kinds > (kind.INTEGER if form.is_identifier(name) else kind.BOOLEAN)
            if name == form.parts("time")[0]:
                declined |= _are_iso_dates(texts)
            if form.decimal_scale is not None and name in form.amount_fields:
                declined |= form.is_identifier(name)
                texts = from_base64(texts, kinds, form.decimal_scale, declined)
        return FoundColumn(texts, kinds, is_there, {})

    def _of_records(self, records: list[Any]) -> dict[Path, FoundColumn]:
        inside: dict[Path, list[tuple[int, Any]]] = {}
        for outer in {path[:-1] for path in self._all}:
            path = ".".join(outer)
            values = [at_path(record, path) for record in records] if outer else records
            inside[outer] = [pair for pair in enumerate(values) if isinstance(pair[1], dict)]
        return {one: self._decoded(inside[one[:-1]], len(records), one) for one in self._all}

    def _decoded(self, records: list[tuple[int, Any]], size: int, path: Path) -> FoundColumn:
        form, name, first = self._form, path[-1], path[-1].partition(".")[0]
        is_identifier, is_date = form.is_identifier(name), name == form.parts("time")[0]
        scale = form.decimal_scale if name in form.amount_fields else None
        texts, kinds, is_there, faults = [""] * size, bytearray(size), bytearray(size), {}
        for row, record in records:
            if name in record:
                value = record[name]
            elif first in record:
                value = at_path(record, name)
            else:
                continue
            is_there[row], fault = True, ""
            if value is None:
                continue
            if type(value) is str and scale is None:  # the usual case, without the cost of a call
                kinds[row], text = kind.STRING, value
            elif type(value) is msgspec.Raw:
                kinds[row], text, fault = _written_cell(bytes(value), is_identifier)
            elif is_date and isinstance(value, Unset):  # no payment is of 1970 by default
                continue
            else:
                kinds[row], text, fault = _cell(value, is_identifier, scale)
            # Debezium's IsoDate ends in Z, even with no schema.
            is_iso_date = is_date and len(text) == _ISO_DATE_LENGTH and text[4] == "-"
            texts[row] = text.removesuffix("Z") if is_iso_date else text
            if fault:
                faults[row] = fault
        column = Texts.of(texts) if True in is_there else Texts.blank(size)
        return FoundColumn(
            column, np.frombuffer(kinds, np.uint8), np.frombuffer(is_there, np.bool_), faults
        )


def _record_or_error(messages: Encoded, row: int) -> Any:
    try:
        return messages.record(row)
    except InputError as error:
        return InputError(str(error))  # with no traceback, which would keep the batch alive


def _are_iso_dates(texts: Texts) -> Bools:
    found: Bools = texts.ends - texts.starts == _ISO_DATE_LENGTH
    found[found] = texts.data[texts.ends[found] - 1] == ord("Z")
    return found


def _written_cell(value: bytes, is_identifier: bool) -> _Cell:
    """Reads unparsed JSON, in which a number keeps its spelling."""
    number = kind.INTEGER if value.removeprefix(b"-").isdigit() else kind.NUMBER
    found = _KIND_BY_FIRST_BYTE.get(value[:1], number)
    fault = _NO_IDENTIFIER if is_identifier and found > kind.INTEGER else ""
    if found == kind.COMPOSITE:
        return found, value[:_COMPOSITE_SHOWN].decode(errors="replace"), fault or _NOT_SINGLE
    if found != kind.STRING:
        return found, "" if found == kind.NULL else value.decode(), fault
    try:
        return found, read_string(value), ""
    except (ValueError, msgspec.DecodeError):
        return found, "", "is not valid UTF-8"


def _cell(value: Any, is_identifier: bool, scale: int | None) -> _Cell:
    """Reads a value that a library has decoded."""
    if isinstance(value, dict):
        if isinstance(value, Money):
            value = value.amount
        elif value.keys() == _OWN_SCALE:
            own = value["scale"]
            value = scaled_decimal(value["value"], 0 if isinstance(own, Unset) else own)
    elif scale is not None:
        value = scaled_decimal(value, scale)
    if value is None:
        return kind.NULL, "", ""
    if isinstance(value, str):
        return kind.STRING, value, ""
    if type(value) in (int, Unset, UUID):
        return kind.INTEGER, str(value), ""
    if isinstance(value, InputError):
        return kind.STRING, "", str(value)
    if isinstance(value, bytes):
        text, fault = (value.hex(), "") if is_identifier else ("", "is bytes; set `decimal_scale`")
        return kind.STRING, text, fault
    if not isinstance(value, _SCALARS):
        found = kind.OBJECT if value and isinstance(value, dict) else kind.COMPOSITE
        return found, "", _NO_IDENTIFIER if is_identifier else _NOT_SINGLE
    if is_identifier and not (isinstance(value, Decimal) and value.as_tuple().exponent == 0):
        return kind.NUMBER, "", _NO_IDENTIFIER
    if isinstance(value, bool):
        return kind.BOOLEAN, str(value).lower(), ""
    return kind.NUMBER, str(value), ""
