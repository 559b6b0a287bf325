"""Debezium's change events, whole or flattened."""

import base64
from collections.abc import Mapping
from typing import Any, NamedTuple

from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.messages.record_rows import at_path

OP, DELETED = "__op", "__deleted"  # what ExtractNewRecordState adds, as fields or as headers
SNAPSHOT = "__source_snapshot"  # likewise
MOVES = "__debezium.newkey", "__debezium.oldkey"  # headers on the two halves of a change of key
UPSERT, TOMBSTONE = "insert or update", "tombstone"

# Debezium's stand-in for a long value that an update left alone: as text, and as bytes are read.
_STAND_IN = b"__debezium_unavailable_value"
UNAVAILABLE = frozenset((_STAND_IN.decode(), _STAND_IN.hex(), base64.b64encode(_STAND_IN).decode()))

OPERATIONS = ("c", "r", "u", "d", "t", "m")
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


class Change(NamedTuple):
    operation: str | None  # None if the record has no mark of a change event
    before: Any = None
    after: Any = None
    other_key: Any = None  # if it is half of a change of key: the delete, or the insert
    is_incremental: bool = False  # a read by a snapshot that runs beside the stream
    may_hide_deletes: bool = False  # it was flattened by a transform that does not mark them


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
            operation = value["op"] if value["op"] in OPERATIONS else None
            return Change(operation, value.get("before"), value.get("after"))
        operation, deleted = at_path(value, self.marks[0]), at_path(value, self.marks[1])
        operation = operation or headers.get(OP) or (self._is_expected and value.get("op"))
        deleted = headers.get(DELETED) if deleted is None else deleted
        if operation == "d" or deleted in (True, "true", "True"):
            return Change("d", value)
        if operation in OPERATIONS:
            return Change(operation, None, value, may_hide_deletes=deleted is None)
        return Change(UPSERT if deleted in (False, "false", "False") else None, None, value)


def with_move(change: Change, headers: Mapping[str, Any]) -> Change:
    if change.operation in ("d", TOMBSTONE):
        return change._replace(other_key=headers.get(MOVES[0]))
    if change.operation in ("c", UPSERT) and headers.get(MOVES[1]) is not None:
        return change._replace(operation="c", other_key=headers[MOVES[1]])
    return change
