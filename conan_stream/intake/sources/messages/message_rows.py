"""Messages to rows, by the quickest way that the format allows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from conan_stream.errors import InputError
from conan_stream.intake.cdc.before_images import OldRowReader
from conan_stream.intake.cdc.change_columns import Changes, has_id, has_unavailable, rows_of_changes
from conan_stream.intake.cdc.changes import (
    OP,
    TOMBSTONE,
    UPSERT_ADVICE,
    Change,
    ChangeReader,
    with_move,
)
from conan_stream.intake.cdc.debezium import read_connect_json, read_plain_json
from conan_stream.intake.cdc.found_changes import FoundChanges
from conan_stream.intake.cdc.row_events import Keys
from conan_stream.intake.columns.name_columns import index_in
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import OldRows, Rows, Verdicts
from conan_stream.intake.sources.messages.fields import Fields, Messages, Paths
from conan_stream.intake.sources.messages.json_fields import find_fields
from conan_stream.intake.sources.messages.json_rows import JsonRows
from conan_stream.intake.sources.messages.logical_types import Converter
from conan_stream.intake.sources.messages.record_rows import Record, are_iso_dates
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.model.batch import Texts
from conan_stream.model.reversals import Intents

RecordReader = Callable[[bytes], Record | None]
Finder = Callable[[Messages, Paths], Fields]

_INSERTS, _NOT_DELETED = Texts.of(["c"]), Texts.of(["", "false"])


class Context(NamedTuple):
    """What a topic tells of its messages besides their values, by row."""

    headers: Mapping[int, Mapping[str, Any]] = {}  # only those that mark a change event
    converters: Mapping[int, Converter] = {}  # from a schema that is not in the message
    key_of: Callable[[int], Any] = lambda _: None
    tables: int = 1  # whose events come together
    keys: Callable[[], Messages] | None = None  # all; None for one that only `key_of` can read
    finders: tuple[Finder, Finder] | None = None  # for values and keys that are not JSON
    addressed: Callable[[int, bytes], bytes] = lambda _, value: value  # as `read_record` needs it


_NO_CONTEXT = Context()


class MessageReader(Protocol):
    def __call__(self, messages: Messages, context: Context = ...) -> Rows: ...


def message_reader(
    form: PaymentFormat, read_record: RecordReader | None = None, also: Sequence[str] = ()
) -> MessageReader:
    """Messages are JSON, unless there is a `read_record` for something else. It can `also` give
    fields that the format does not name."""
    if read_record is None and form.envelope == "none" and form.decimal_scale is None:
        return _MostlyPlain(form, also)
    return _AsChanges(form, also, read_record or read_connect_json, is_json=read_record is None)


class _AsChanges:
    """A kernel reads what it can, and the rest is read one by one."""

    def __init__(
        self, form: PaymentFormat, also: Sequence[str], read: RecordReader, is_json: bool = True
    ) -> None:
        self._form, self._read, self._also = form, read, also
        self._finders = (find_fields, find_fields) if is_json else None
        self._change_of, self._found = ChangeReader(form), FoundChanges(form, also)
        self._old_rows = OldRowReader(form)

    def __call__(self, messages: Messages, context: Context = _NO_CONTEXT) -> Rows:
        verdicts, finders = Verdicts(len(messages)), context.finders or self._finders
        changes, rest = None, list(range(len(messages)))
        if finders:
            fields = finders[0](messages, self._found.paths)
            fields.declined[[*context.headers, *context.converters]] = True
            changes, rest = self._found(fields), fields.declined.nonzero()[0].tolist()
        if changes is None or rest:
            read = [self._change(row, messages[row], context, verdicts) for row in rest]
            theirs = Changes.of(read, self._form, self._also)
            changes = (
                changes.patched(rest, theirs) if changes and len(rest) < len(messages) else theirs
            )
        rows, keys = rows_of_changes(changes, self._form, verdicts), context.keys
        find = (lambda paths: finders[1](keys(), paths)) if finders and keys else None
        verdicts.taken_back = self._old_rows(
            changes, rows, Keys(context.key_of, find, context.tables)
        )
        return rows

    def _change(
        self, row: int, value: bytes | None, context: Context, verdicts: Verdicts
    ) -> Change:
        headers = context.headers.get(row, {})
        try:
            if value is None or (record := self._read(context.addressed(row, value))) is None:
                return with_move(Change(TOMBSTONE), headers)
        except InputError as error:
            verdicts.refuse(row, str(error))
            return Change(None)
        convert = context.converters.get(row)
        return self._change_of(convert(record.value) if convert else record.value, headers)


class _MostlyPlain:
    """Reads plain JSON at full speed, and then again whatever turns out to be more than that."""

    def __init__(self, form: PaymentFormat, also: Sequence[str]) -> None:
        changes = ChangeReader(form)
        self._form, self._marks = form, changes.marks
        self._wanted = list(dict.fromkeys([*form.names, *also]))
        self._with_marks = JsonRows(form, [*also, *self._marks])
        self._without = JsonRows(form, also) if self._marks[0].endswith(OP) else self._with_marks
        self._slowly = _AsChanges(
            form, also, read_plain_json if changes.root else read_connect_json
        )

    def __call__(self, messages: Messages, context: Context = _NO_CONTEXT) -> Rows:
        quickly = self._with_marks if _may_have_marks(messages) else self._without
        found, verdicts = rows = quickly(messages)
        is_more = are_iso_dates(found[self._form.parts("time")[0]])
        if quickly is self._with_marks:
            is_more |= self._is_more_than_an_insert(rows) | has_unavailable(found, self._form.names)
        is_more[[*context.headers, *context.converters]] = True
        for row in np.flatnonzero(_sizes(found[self._form.parts("amount")[0]]) == 0).tolist():
            is_more[row] |= b'"payload"' in (messages[row] or b"")  # in Connect's wrapper, perhaps
        if quickly is self._with_marks:
            operation, deleted = (_sizes(found[mark]) for mark in self._marks)
            verdicts.doubted[UPSERT_ADVICE] = int(
                (~is_more & (operation < 1) & (deleted > 0)).sum()
            )
        columns = {name: found[name] for name in self._wanted}
        again = np.flatnonzero(is_more).tolist()
        again = [row for row in again if messages[row] is not None or row in context.headers]
        if not again:
            return Rows(columns, verdicts)
        headers, converters = (_among(again, by_row) for by_row in context[:2])
        among = Context(headers, converters, lambda n: context.key_of(again[n]), context.tables)
        if keys := context.keys:
            among = among._replace(keys=lambda: list(map(keys().__getitem__, again)))
        better, theirs = self._slowly([messages[row] for row in again], among)
        verdicts.skipped["tombstone"] -= sum(messages[row] is None for row in again)
        if theirs.taken_back is not None:
            verdicts.taken_back = _spread(theirs.taken_back, again, verdicts.size)
        for row in again:
            verdicts.refused.pop(row, None)
        verdicts.refused |= {again[place]: reason for place, reason in theirs.refused.items()}
        verdicts.open[again] = theirs.open
        verdicts.skipped += theirs.skipped
        verdicts.doubted += theirs.doubted
        return Rows({n: texts.patched(again, better[n]) for n, texts in columns.items()}, verdicts)

    def _is_more_than_an_insert(self, rows: Rows) -> Bools:
        operation, deleted = (rows.columns[name] for name in self._marks)
        has_operation, has_deleted = _sizes(operation) > 0, _sizes(deleted) > 0
        is_insert = (index_in(operation, _INSERTS) >= 0) | ~has_operation & has_id(rows, self._form)
        is_plain = is_insert & (index_in(deleted, _NOT_DELETED) >= 0) & rows.verdicts.open
        return (has_operation | has_deleted) & ~is_plain


def _may_have_marks(messages: Messages) -> bool:
    """Looking for two underscores costs far less than reading two more fields."""
    joined = b"".join(filter(None, messages))
    if b"_" not in joined:
        return False
    is_underscore = np.frombuffer(joined, np.uint8) == ord("_")
    return bool((is_underscore[1:] & is_underscore[:-1]).any())


def _sizes(texts: Texts) -> Int64s:
    return texts.ends - texts.starts


def _spread(old: OldRows, rows: list[int], size: int) -> OldRows:
    """To these rows of a larger batch."""
    verdicts, intents = Verdicts(size), Intents.of(size)
    for ours, theirs in zip(intents, old.intents, strict=True):
        ours[rows] = theirs
    verdicts.open[:] = False
    verdicts.open[rows] = old.verdicts.open
    columns = {name: Texts.blank(size).patched(rows, texts) for name, texts in old.columns.items()}
    return OldRows(columns, verdicts, intents)


def _among(rows: list[int], by_row: Mapping[int, Any]) -> dict[int, Any]:
    return {place: by_row[row] for place, row in enumerate(rows) if row in by_row}
