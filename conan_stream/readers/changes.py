"""Debezium's change events, whole or flattened, and which of them are payments."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bools
from conan_stream.payments.batch import Texts
from conan_stream.readers.decode import passes_filter
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.name_columns import index_in
from conan_stream.readers.record_rows import at_path, rows_of_records
from conan_stream.readers.rows import Rows, Verdicts

OP, DELETED = "__op", "__deleted"  # what ExtractNewRecordState adds, as fields or as headers
SNAPSHOT = "__source_snapshot"  # likewise
MOVES = "__debezium.newkey", "__debezium.oldkey"  # headers on the two halves of a change of key
UPSERT, TOMBSTONE = "insert or update", "tombstone"
MAY_REPEAT = "an update with neither `before` nor an id may be a repeat"

# Debezium's stand-in for a long value that an update left alone: as text, and as bytes are read.
_STAND_IN = b"__debezium_unavailable_value"
UNAVAILABLE = frozenset((_STAND_IN.decode(), _STAND_IN.hex(), base64.b64encode(_STAND_IN).decode()))

_UNAVAILABLE = Texts.of(sorted(UNAVAILABLE))
_OPERATIONS = ("c", "r", "u", "d", "t", "m")
_ADVICE = "give ExtractNewRecordState `add.fields=op`"
DELETES_ADVICE = (
    "the messages are flattened change events with no `__deleted`, and none is a delete; if they "
    "are dropped, deleted payments stay: give ExtractNewRecordState "
    "`delete.tombstone.handling.mode=rewrite`"
)
UPSERT_ADVICE = (
    "the messages are flattened change events with no `__op`, so an update that corrects a row "
    f"counts as a second payment: {_ADVICE}"
)


class Change(NamedTuple):
    operation: str | None  # None if the record has no mark of a change event
    before: Any = None
    after: Any = None
    other_key: Any = None  # if it is half of a change of key: the delete, or the insert
    is_incremental: bool = False  # a read by a snapshot that runs beside the stream
    may_hide_deletes: bool = False  # it was flattened by a transform that does not mark them

    @property
    def moves(self) -> bool:
        return self.other_key is not None


class ChangeReader:
    def __init__(self, form: PaymentFormat) -> None:
        self._is_expected = form.envelope == "debezium"
        # With no `envelope`, fields may still reach into one by paths such as `payload.after.sum`.
        amount = form.parts("amount")[0]
        self.root = "payload." if amount.startswith("payload.") and not self._is_expected else ""
        is_whole = amount.startswith(self.root + "after.") and not self._is_expected
        self.marks = self.root + ("op" if is_whole else OP), self.root + DELETED

    def __call__(self, value: Any, headers: Mapping[str, Any]) -> Change:
        change = self._change(value, headers)
        if change.operation == "r":
            kind = at_path(value, "source.snapshot") or value.get(SNAPSHOT) or headers.get(SNAPSHOT)
            return change._replace(is_incremental=True) if kind == "incremental" else change
        return with_move(change, headers) if headers else change

    def _change(self, value: Any, headers: Mapping[str, Any]) -> Change:
        if not isinstance(value, dict):
            return Change(None, None, value)
        if self._is_expected and "op" in value and ("after" in value or "before" in value):
            operation = value["op"] if value["op"] in _OPERATIONS else None
            return Change(operation, value.get("before"), value.get("after"))
        operation, deleted = at_path(value, self.marks[0]), at_path(value, self.marks[1])
        operation = operation or headers.get(OP) or (self._is_expected and value.get("op"))
        deleted = headers.get(DELETED) if deleted is None else deleted
        if operation == "d" or deleted in (True, "true", "True"):
            return Change("d", value)
        if operation in _OPERATIONS:
            return Change(operation, None, value, may_hide_deletes=deleted is None)
        return Change(UPSERT if deleted in (False, "false", "False") else None, None, value)


def with_move(change: Change, headers: Mapping[str, Any]) -> Change:
    if change.operation in ("d", TOMBSTONE):
        return change._replace(other_key=headers.get(MOVES[0]))
    if change.operation in ("c", UPSERT) and headers.get(MOVES[1]) is not None:
        return change._replace(operation="c", other_key=headers[MOVES[1]])
    return change


def rows_of_changes(
    changes: Sequence[Change], form: PaymentFormat, verdicts: Verdicts, also: Sequence[str] = ()
) -> Rows:
    """Inserts and snapshot reads are payments, and so is an update that enters the filter. With
    `reversals` any update is one, as its old row is taken back."""
    updates, upserts = [], []
    for row, (operation, *_) in enumerate(changes):
        if operation in ("d", "t"):
            verdicts.skip(row, "delete")
        elif operation == TOMBSTONE:
            verdicts.skip(row, "tombstone")
        elif operation == "m" or (operation == "u" and not (form.filter or form.reversals)):
            verdicts.skip(row, "update")
        elif operation == "u":
            updates.append(row)
        elif operation == UPSERT:
            upserts.append(row)
        elif operation is None and form.envelope == "debezium":
            reason = "it is not a Debezium change event: `op` is not c, r, u or d"
            verdicts.refuse(row, f"{reason}; if it is flattened, {_ADVICE}")
    rows = rows_of_records([change.after for change in changes], form, verdicts, also)
    _fill_unavailable(rows, changes, form)
    if updates and not form.reversals:
        _keep_those_that_enter(rows, updates, [changes[row].before for row in updates], form)
    if upserts:
        verdicts.doubted[UPSERT_ADVICE] += 0 if form.reversals else len(upserts)
        doubtful = passes_filter(rows, form) & ~has_id(rows, form)
        for row in filter(doubtful.__getitem__, upserts):
            verdicts.refuse(row, f"with neither `{OP}` nor an id it may be a repeat; {_ADVICE}")
    return rows


def _fill_unavailable(rows: Rows, changes: Sequence[Change], form: PaymentFormat) -> None:
    """From the old row. A row that may be a payment and still lacks a value is refused."""
    if not (places := rows.verdicts.among(has_unavailable(rows, form.names))):
        return
    old = rows_of_records([changes[row].before for row in places], form, Verdicts(len(places)))
    for name in form.names:
        theirs = old.columns[name]
        is_filled = has_unavailable(rows, [name])[places] & (theirs.starts < theirs.ends)
        filled = np.array(places)[is_filled].tolist()
        rows.columns[name] = rows.columns[name].patched(filled, theirs.take(is_filled))
    may_pay = passes_filter(rows, form) | has_unavailable(rows, list(form.filter))
    for name in form.names:
        reason = f"Debezium did not have the value of `{name}`; set REPLICA IDENTITY FULL"
        rows.verdicts.refuse_all(may_pay & has_unavailable(rows, [name]), reason)


def has_unavailable(rows: Rows, names: Sequence[str]) -> Bools:
    found = np.zeros(rows.verdicts.size, np.bool_)
    for name in names:
        found |= index_in(rows.columns[name], _UNAVAILABLE) >= 0
    return found


def lacking(record: Any, form: PaymentFormat) -> list[str]:
    """The filter's columns that the row does not have at all, not even as null."""
    columns = record if isinstance(record, dict) else ()
    return [n for n in form.filter if n not in columns and n.partition(".")[0] not in columns]


def _keep_those_that_enter(
    rows: Rows, updates: list[int], old: list[Any], form: PaymentFormat
) -> None:
    before = rows_of_records(old, form, Verdicts(len(updates)), only=list(form.filter))
    entered = passes_filter(rows, form)[updates] & ~passes_filter(before, form)
    unseen = [texts.starts == texts.ends for texts in map(before.columns.__getitem__, form.filter)]
    identified = has_id(rows, form)
    for place, (row, has_entered) in enumerate(zip(updates, entered, strict=True)):
        if not has_entered:
            rows.verdicts.skip(row, "update")
        elif any(column[place] for column in unseen) and not identified[row]:
            # With an id, the window tells whether the row had passed before.
            rows.verdicts.refuse(row, MAY_REPEAT)


def has_id(rows: Rows, form: PaymentFormat) -> Bools:
    first, *rest = (rows.columns[name] for name in form.parts("id"))
    found: Bools = first.starts < first.ends
    for texts in rest:
        found &= texts.starts < texts.ends
    return found
