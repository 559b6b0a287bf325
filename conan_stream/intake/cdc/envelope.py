"""Debezium's change events, whole or flattened: what each one is, and which are payments.

A whole event has `op`, and the row in `before` and `after`. A flattened one is the row itself, with
marks among its fields or its headers. A message with no mark has no operation.
"""

import base64
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from conan_stream.intake.columns.name_columns import index_in
from conan_stream.intake.decode import passes_filter
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows, Verdicts
from conan_stream.intake.sources.messages.contract import NO_RECORD, Records
from conan_stream.intake.sources.messages.fields import NULL, OBJECT, STRING
from conan_stream.intake.sources.messages.found import ColumnFinder, FoundColumns
from conan_stream.intake.sources.messages.paths import at_path
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.model.batch import Texts

Columns = dict[str, Texts]
HeaderMarks = Mapping[int, Mapping[str, Any]]  # by row, the headers that mark a change event

OP, DELETED = "__op", "__deleted"  # what ExtractNewRecordState adds, as fields or as headers
SNAPSHOT = "__source_snapshot"  # likewise
MOVES = "__debezium.newkey", "__debezium.oldkey"  # headers on the two halves of a change of key
UPSERT, TOMBSTONE = "insert or update", "tombstone"

# Debezium's stand-in for a long value that an update left alone: as text, and as bytes are read.
_STAND_IN = b"__debezium_unavailable_value"
_UNAVAILABLE = Texts.of([_STAND_IN.decode(), _STAND_IN.hex(), base64.b64encode(_STAND_IN).decode()])

OP_ADVICE = "give ExtractNewRecordState `add.fields=op`"
DELETES_ADVICE = (
    "the messages are flattened change events with no `__deleted`, and none is a delete; if they "
    "are dropped, deleted payments stay: give ExtractNewRecordState "
    "`delete.tombstone.handling.mode=rewrite`"
)
UPSERT_ADVICE = (
    "the messages are flattened change events with no `__op`, so an update that corrects a row "
    f"counts as a second payment: {OP_ADVICE}"
)
MAY_REPEAT = "an update with neither `before` nor an id may be a repeat"

_OPERATIONS = ("c", "r", "u", "d", "t", "m")
_NAMES = (*_OPERATIONS, UPSERT, TOMBSTONE, None)  # so the code -1 is no operation
_CODES = {name: code for code, name in enumerate(_NAMES[:-1])} | {None: -1}
_OPERATION_TEXTS, _INCREMENTAL = Texts.of(_OPERATIONS), Texts.of(["incremental"])
_FLAGS = Texts.of(["false", "true", "False", "True", "0", "1", "0.0", "1.0"])  # odd ones are true
_FIRST_NUMERIC_FLAG = 4
_SIDES = "before", "after"


class ClassifiedChanges(NamedTuple):
    """A batch of classified events, as columns."""

    before: Columns
    after: Columns
    faults: dict[int, tuple[str, str]]  # why a new row cannot be read, and the column to blame
    other_keys: dict[int, Any]  # for each half of a change of key, the key of the other half
    codes: Int64s  # of the operations
    is_incremental: Bools  # a read by a snapshot that runs beside the stream
    has_before: Bools
    has_after: Bools
    after_is_empty: Bools  # it has no field, or is not there
    old_readable: Int64s  # how many of the format's `names` come before the old row's first fault
    # These have a row for each of the filter's columns, which is not there even as null.
    before_lacks: Bools
    after_lacks: Bools

    def operation(self, row: int) -> str | None:
        return _NAMES[self.codes[row]]

    def are(self, *operations: str | None) -> Bools:
        return np.array([name in operations for name in _NAMES]).take(self.codes)


class Change(NamedTuple):
    """One event, for those who look at every field of a few."""

    after: Any  # None if it has no new row
    may_hide_deletes: bool  # it was flattened by a transform that does not mark them


class _Marks(NamedTuple):
    codes: Int64s
    is_whole: Bools
    has_deleted: Bools


def marks_of(form: PaymentFormat) -> tuple[str, str]:
    """The fields that hold the operation, and whether the row is deleted. With no `envelope`, a
    format may still reach into one by paths such as `payload.after.sum`."""
    amount = "" if form.envelope == "debezium" else form.parts("amount")[0]
    root = "payload." if amount.startswith("payload.") else ""
    return root + ("op" if amount.startswith(root + "after.") else OP), root + DELETED


def row_in(record: Any, form: PaymentFormat) -> Any:
    """The row that an event is about, to learn the table's layout from."""
    is_event = form.envelope == "debezium" and isinstance(record, dict) and "op" in record
    if is_event and record.keys() & _SIDES:
        return record.get("after") or record.get("before")
    return record


class Envelope:
    """Knows the paths at which the events of a format have their marks and their rows."""

    def __init__(self, form: PaymentFormat, also: Sequence[str] = ()) -> None:
        self._form, self._is_expected = form, form.envelope == "debezium"
        self._names, self.marks = list(dict.fromkeys([*form.names, *also])), marks_of(form)
        marks = [(name,) for name in (*self.marks, *["op"] * self._is_expected)]
        sides = [(side,) for side in _SIDES if self._is_expected]
        paths = [(*side, name) for side in [(), *sides] for name in self._names]
        self.find = ColumnFinder(form, [*paths, *marks, ("source.snapshot",), (SNAPSHOT,)], sides)
        self._find_marks = ColumnFinder(form, marks, sides)

    def each(self, records: Sequence[Any], headers: HeaderMarks) -> list[Change]:
        if not (self._is_expected or headers or any(map(self._may_be_marked, records))):
            return [Change(record, False) for record in records]  # columns would cost more
        marks, changes = self._marks(self._find_marks(Records(records)), headers), []
        for record, code, is_whole, has_deleted in zip(records, *marks, strict=True):
            after = record.get("after") if is_whole else None if code == _CODES["d"] else record
            has_op = _NAMES[code] in _OPERATIONS and code != _CODES["d"]
            changes.append(Change(after, has_op and not (is_whole or has_deleted)))
        return changes

    def _may_be_marked(self, record: Any) -> bool:
        return any(at_path(record, mark) is not None for mark in self.marks)

    def classify(self, found: FoundColumns, headers: HeaderMarks) -> ClassifiedChanges:
        codes, is_whole, _ = self._marks(found, headers)
        other_keys = _moves(codes, headers)
        has_before = ~is_whole & (codes == _CODES["d"])
        has_after = ~is_whole & ~has_before & (codes != _CODES[TOMBSTONE])
        before, old_faults, before_lacks = self._side(found, "before", has_before, is_whole)
        after, new_faults, after_lacks = self._side(found, "after", has_after, is_whole)
        after_is_empty, names = ~has_after, self._form.names
        if is_whole.any():
            old, new = (found.columns[side,].kinds for side in _SIDES)
            has_before |= is_whole & (old != NULL)
            has_after |= is_whole & (new != NULL)
            after_is_empty &= ~(is_whole & (new == OBJECT))
        old_readable = np.full(len(codes), len(names))
        old_readable[list(old_faults)] = [names.index(name) for _, name in old_faults.values()]
        is_incremental = codes == _CODES["r"]
        if is_incremental.any():
            whole, flat = (found.columns[name,].texts for name in ("source.snapshot", SNAPSHOT))
            kinds = whole.unless(~whole.filled, flat)
            kinds = _or_header(kinds, ~kinds.filled, headers, SNAPSHOT)
            is_incremental &= index_in(kinds, _INCREMENTAL) >= 0
        return ClassifiedChanges(
            before=before,
            after=after,
            faults=new_faults,
            other_keys=other_keys,
            codes=codes,
            is_incremental=is_incremental,
            has_before=has_before,
            has_after=has_after,
            after_is_empty=after_is_empty,
            old_readable=old_readable,
            before_lacks=before_lacks,
            after_lacks=after_lacks,
        )

    def _marks(self, found: FoundColumns, headers: HeaderMarks) -> _Marks:
        """The one place that tells an event's operation. A field comes before a header."""
        columns, odd = (
            found.columns,
            [r for r, v in found.decoded.items() if not isinstance(v, dict)],
        )
        op, deleted = (columns[name,] for name in self.marks)
        codes, has_deleted = np.full(len(op.kinds), _CODES[None]), deleted.kinds != NULL
        is_whole = np.zeros_like(has_deleted)
        if self._is_expected or headers or op.kinds.any() or has_deleted.any():
            texts = _or_header(op.texts, ~op.texts.filled, headers, OP)
            if self._is_expected:
                has_side = columns["before",].is_there | columns["after",].is_there
                is_whole = columns["op",].is_there & has_side
                texts = texts.unless(is_whole | ~texts.filled, columns["op",].texts)
            codes = index_in(texts, _OPERATION_TEXTS)
            texts = _or_header(deleted.texts, ~has_deleted, headers, DELETED)
            flags, is_text = index_in(texts, _FLAGS), deleted.kinds <= STRING
            is_flag = ~is_whole & (flags >= 0) & ~(is_text & (flags >= _FIRST_NUMERIC_FLAG))
            codes[is_flag & (codes < 0)] = _CODES[UPSERT]
            codes[is_flag & (flags & 1 > 0)] = _CODES["d"]
            has_deleted |= texts.filled
        codes[odd] = [_CODES[TOMBSTONE if found.decoded[r] is NO_RECORD else None] for r in odd]
        return _Marks(codes, is_whole, has_deleted)

    def _side(
        self, found: FoundColumns, side: str, is_flat: Bools, is_whole: Bools
    ) -> tuple[Columns, dict[int, tuple[str, str]], Bools]:
        """The old or the new rows, with each one's first fault and the filter's columns that it
        lacks. Where it `is_flat`, the message itself is that row."""
        form, size = self._form, len(is_flat)
        names = self._names if side == "after" else form.names
        columns, faults = dict.fromkeys(names, Texts.blank(size)), dict[int, tuple[str, str]]()
        lacks = np.ones((len(form.filter), size), np.bool_)
        sources = [
            (outer, rows) for outer, rows in (((), is_flat), ((side,), is_whole)) if rows.any()
        ]
        for number, (outer, rows) in enumerate(sources):
            for name in reversed(names):
                texts, _, _, wrong = found.columns[*outer, name]
                columns[name] = columns[name].unless(rows, texts) if number else texts.only(rows)
                if wrong and name in form.names:
                    faults |= {r: (f"`{name}` {why}", name) for r, why in wrong.items() if rows[r]}
            for place, name in enumerate(form.filter):
                lacks[place] &= ~(rows & found.columns[*outer, name].is_there)
        return columns, faults, lacks


def _or_header(texts: Texts, is_missing: Bools, headers: HeaderMarks, name: str) -> Texts:
    rows = [row for row, own in headers.items() if name in own and is_missing[row]]
    return texts.patched(rows, [str(headers[row][name]) for row in rows])


def _moves(codes: Int64s, headers: HeaderMarks) -> dict[int, Any]:
    """A change of key comes as a delete and an insert, and each names the other's key. That shows
    a flattened event with no operation to be the insert, so its code is changed."""
    other_keys = {}
    for row, own in headers.items():
        operation = _NAMES[codes[row]]
        if operation in ("d", TOMBSTONE) and own.get(MOVES[0]) is not None:
            other_keys[row] = own[MOVES[0]]
        elif operation in ("c", UPSERT) and own.get(MOVES[1]) is not None:
            other_keys[row], codes[row] = own[MOVES[1]], _CODES["c"]
    return other_keys


def rows_of_changes(changes: ClassifiedChanges, form: PaymentFormat, verdicts: Verdicts) -> Rows:
    """Inserts and snapshot reads are payments, and so is an update that enters the filter. With
    `reversals` any update is one, as its old row is taken back."""
    verdicts.skip_all(changes.are("d", "t"), "delete")
    verdicts.skip_all(changes.are(TOMBSTONE), "tombstone")
    verdicts.skip_all(changes.are("m" if form.filter or form.reversals else "u", "m"), "update")
    if form.envelope == "debezium":
        reason = "it is not a Debezium change event: `op` is not c, r, u or d"
        verdicts.refuse_all(changes.are(None), f"{reason}; if it is flattened, {OP_ADVICE}")
    rows = Rows(
        {name: texts.only(verdicts.open) for name, texts in changes.after.items()}, verdicts
    )
    for row, (reason, column) in changes.faults.items():
        verdicts.refuse(row, reason, column)
    _fill_unavailable(rows, changes, form)
    has_id = has_all(rows.columns, form.parts("id"))
    if not form.reversals and (updates := changes.are("u") & verdicts.open).any():
        old = Rows(changes.before, verdicts)
        verdicts.skip_all(
            updates & (passes_filter(old, form) | ~passes_filter(rows, form)), "update"
        )
        # With an id, the window tells whether the row had passed before.
        is_known = has_all(changes.before, list(form.filter)) | has_id
        verdicts.refuse_all(updates & ~is_known, MAY_REPEAT)
    if (upserts := changes.are(UPSERT)).any():
        verdicts.doubted[UPSERT_ADVICE] += 0 if form.reversals else int(upserts.sum())
        reason = f"with neither `{OP}` nor an id it may be a repeat; {OP_ADVICE}"
        verdicts.refuse_all(upserts & passes_filter(rows, form) & ~has_id, reason)
    return rows


def _fill_unavailable(rows: Rows, changes: ClassifiedChanges, form: PaymentFormat) -> None:
    """Takes what Debezium left out from the old row. If that fails, a payment is refused."""
    columns, verdicts = rows
    if not (has_unavailable(columns, form.names) & verdicts.open).any():
        return
    for place, name in enumerate(form.names):
        is_there = changes.before[name].filled & (changes.old_readable > place)
        is_filled = has_unavailable(columns, [name]) & verdicts.open & is_there
        columns[name] = columns[name].unless(is_filled, changes.before[name])
    may_pay = passes_filter(rows, form) | has_unavailable(columns, list(form.filter))
    for name in form.names:
        reason = f"Debezium did not have the value of `{name}`; set REPLICA IDENTITY FULL"
        verdicts.refuse_all(may_pay & has_unavailable(columns, [name]), reason)


def has_unavailable(columns: Columns, names: Sequence[str]) -> Bools:
    found = np.zeros(len(next(iter(columns.values())).starts), np.bool_)
    for texts in map(columns.__getitem__, names):
        if (texts.ends - texts.starts).max(initial=0) >= len(_STAND_IN):  # quicker than comparing
            found |= index_in(texts, _UNAVAILABLE) >= 0
    return found


def has_all(columns: Columns, names: Sequence[str]) -> Bools:
    found: Bools = np.all([columns[name].filled for name in names], axis=0)
    return found
