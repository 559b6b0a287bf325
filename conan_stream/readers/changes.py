"""Debezium's change events, whole or flattened, and which of them are payments."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from conan_stream.jit.arrays import Bools
from conan_stream.readers.decode import passes_filter
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.record_rows import at_path, rows_of_records
from conan_stream.readers.rows import Rows, Verdicts

OP, DELETED = "__op", "__deleted"  # what ExtractNewRecordState adds, as fields or as headers
UPSERT, TOMBSTONE = "insert or update", "tombstone"
MAY_REPEAT = "an update with neither `before` nor an id may be a repeat"

_OPERATIONS = ("c", "r", "u", "d", "t", "m")
_ADVICE = "give ExtractNewRecordState `add.fields=op`"
UPSERT_ADVICE = (
    "the messages are flattened change events with no `__op`, so an update that corrects a row "
    f"counts as a second payment: {_ADVICE}"
)


class Change(NamedTuple):
    operation: str | None  # None if the record has no mark of a change event
    before: Any = None
    after: Any = None


class ChangeReader:
    def __init__(self, form: PaymentFormat) -> None:
        self._is_expected = form.envelope == "debezium"
        # With no `envelope`, fields may still reach into one by paths such as `payload.after.sum`.
        amount = form.parts("amount")[0]
        self.root = "payload." if amount.startswith("payload.") and not self._is_expected else ""
        is_whole = amount.startswith(self.root + "after.") and not self._is_expected
        self.marks = self.root + ("op" if is_whole else OP), self.root + DELETED

    def __call__(self, value: Any, headers: Mapping[str, str]) -> Change:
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
            return Change(operation, None, value)
        return Change(UPSERT if deleted in (False, "false", "False") else None, None, value)


def rows_of_changes(
    changes: Sequence[Change], form: PaymentFormat, verdicts: Verdicts, also: Sequence[str] = ()
) -> Rows:
    """Inserts and snapshot reads are payments, and so is an update that enters the filter. With
    `reversals` any update is one, as its old row is taken back."""
    updates, upserts = [], []
    for row, (operation, _, _) in enumerate(changes):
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
    if updates and not form.reversals:
        _keep_those_that_enter(rows, updates, [changes[row].before for row in updates], form)
    if upserts:
        verdicts.doubted[UPSERT_ADVICE] += 0 if form.reversals else len(upserts)
        doubtful = passes_filter(rows, form) & ~has_id(rows, form)
        for row in filter(doubtful.__getitem__, upserts):
            verdicts.refuse(row, f"with neither `{OP}` nor an id it may be a repeat; {_ADVICE}")
    return rows


def _keep_those_that_enter(
    rows: Rows, updates: list[int], old: list[Any], form: PaymentFormat
) -> None:
    before = rows_of_records(old, form, Verdicts(len(updates)))
    entered = passes_filter(rows, form)[updates] & ~passes_filter(before, form)
    unseen = [texts.starts == texts.ends for texts in map(before.columns.__getitem__, form.filter)]
    identified = has_id(rows, form)
    for place, (row, has_entered) in enumerate(zip(updates, entered, strict=True)):
        if not has_entered:
            rows.verdicts.skip(row, "update")
        elif any(column[place] for column in unseen) and not identified[row]:
            # With an id, a row that had passed before is dropped as a redelivery.
            rows.verdicts.refuse(row, MAY_REPEAT)


def has_id(rows: Rows, form: PaymentFormat) -> Bools:
    first, *rest = (rows.columns[name] for name in form.parts("id"))
    found: Bools = first.starts < first.ends
    for texts in rest:
        found &= texts.starts < texts.ends
    return found
