"""Messages to rows, by the quickest way that the format allows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from conan_stream.errors import InputError
from conan_stream.readers.changes import TOMBSTONE, Change, ChangeReader, rows_of_changes
from conan_stream.readers.debezium import read_connect_json, read_plain_json
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.json_rows import JsonRows
from conan_stream.readers.logical_types import Converter
from conan_stream.readers.old_rows import old_rows
from conan_stream.readers.record_rows import Record
from conan_stream.readers.rows import Rows, Verdicts

RecordReader = Callable[[bytes], Record | None]
Messages = Sequence[bytes | None]


class Context(NamedTuple):
    """What a topic tells of its messages besides their values, by row."""

    headers: Mapping[int, Mapping[str, str]] = {}  # only those that mark a change event
    converters: Mapping[int, Converter] = {}  # from a schema that is not in the message
    key_of: Callable[[int], Any] = lambda _: None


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
    return _OneByOne(form, read_record or read_connect_json, also)


class _OneByOne:
    def __init__(self, form: PaymentFormat, read: RecordReader, also: Sequence[str]) -> None:
        self._form, self._read, self._also = form, read, also
        self._change_of = ChangeReader(form)

    def __call__(self, messages: Messages, context: Context = _NO_CONTEXT) -> Rows:
        verdicts, changes = Verdicts(len(messages)), [Change(None)] * len(messages)
        for row, message in enumerate(messages):
            try:
                if message is None or (record := self._read(message)) is None:
                    changes[row] = Change(TOMBSTONE)
                    continue
            except InputError as error:
                verdicts.refuse(row, str(error))
                continue
            convert = context.converters.get(row)
            value = convert(record.value) if convert else record.value
            changes[row] = self._change_of(value, context.headers.get(row, {}))
        rows = rows_of_changes(changes, self._form, verdicts, self._also)
        if self._form.reversals:
            verdicts.taken_back = old_rows(changes, rows, self._form, context.key_of)
        return rows


class _MostlyPlain:
    """Reads plain JSON at full speed, and then again whatever turns out to be more than that."""

    def __init__(self, form: PaymentFormat, also: Sequence[str]) -> None:
        changes = ChangeReader(form)
        self._marks, self._amount = changes.marks, form.parts("amount")[0]
        self._wanted = list(dict.fromkeys([*form.names, *also]))
        self._quickly = JsonRows(form, [*also, *self._marks])
        self._slowly = _OneByOne(form, read_plain_json if changes.root else read_connect_json, also)

    def __call__(self, messages: Messages, context: Context = _NO_CONTEXT) -> Rows:
        found, verdicts = self._quickly(messages)
        operation, deleted, amount = (found[name] for name in (*self._marks, self._amount))
        is_more = (operation.starts < operation.ends) | (deleted.starts < deleted.ends)
        is_more[[*context.headers, *context.converters]] = True
        for row in np.flatnonzero(amount.starts == amount.ends).tolist():
            is_more[row] |= b'"payload"' in (messages[row] or b"")  # in Connect's wrapper, perhaps
        columns = {name: found[name] for name in self._wanted}
        again = [row for row in np.flatnonzero(is_more).tolist() if messages[row] is not None]
        if not again:
            return Rows(columns, verdicts)
        headers, converters = (_among(again, by_row) for by_row in context[:2])
        better, theirs = self._slowly([messages[r] for r in again], Context(headers, converters))
        for row in again:
            verdicts.refused.pop(row, None)
        verdicts.refused |= {again[place]: reason for place, reason in theirs.refused.items()}
        verdicts.open[again] = theirs.open
        verdicts.skipped += theirs.skipped
        return Rows({n: texts.patched(again, better[n]) for n, texts in columns.items()}, verdicts)


def _among(rows: list[int], by_row: Mapping[int, Any]) -> dict[int, Any]:
    return {place: by_row[row] for place, row in enumerate(rows) if row in by_row}
