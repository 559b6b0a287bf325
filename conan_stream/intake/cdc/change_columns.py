"""A batch of change events as columns, and which of them are payments."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from conan_stream.intake.cdc.changes import (
    OP,
    OP_ADVICE,
    OPERATIONS,
    TOMBSTONE,
    UNAVAILABLE,
    UPSERT,
    UPSERT_ADVICE,
    Change,
)
from conan_stream.intake.columns.name_columns import index_in
from conan_stream.intake.decode import passes_filter
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows, Verdicts
from conan_stream.intake.sources.messages.record_rows import rows_of_records
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.model.batch import Texts

Columns = dict[str, Texts]

MAY_REPEAT = "an update with neither `before` nor an id may be a repeat"
_NAMES = (*OPERATIONS, UPSERT, TOMBSTONE, None)
CODES = {name: code for code, name in enumerate(_NAMES)}
_UNAVAILABLE = Texts.of(sorted(UNAVAILABLE))


class Changes(NamedTuple):
    """`lacks` have a row for each of the filter's columns: it is not there, not even as null."""

    before: Columns
    after: Columns
    faults: dict[int, tuple[str, Sequence[str]]]  # of the new rows: why, and the column
    other_keys: dict[int, Any]  # of the halves of a change of key
    codes: Int64s
    is_incremental: Bools
    has_before: Bools
    has_after: Bools
    after_is_empty: Bools  # or is not there
    old_readable: Int64s  # how many of the format's `names` come before the old row's first fault
    before_lacks: Bools
    after_lacks: Bools

    @classmethod
    def of(cls, changes: Sequence[Change], form: PaymentFormat, also: Sequence[str]) -> "Changes":
        size, names = len(changes), form.names
        olds, news = [change.before for change in changes], [change.after for change in changes]
        has_before, has_after = (_marks([r is not None for r in side]) for side in (olds, news))

        def read(records: list[Any], has: Bools, only: Sequence[str] = ()) -> Rows:
            verdicts = Verdicts(size)
            verdicts.open &= has
            return rows_of_records(records, form, verdicts, also, only)

        before, old_readable = {}, np.full(size, len(names))
        for place, name in reversed(list(enumerate(names))):
            old = read(olds, has_before, [name])
            before[name], old_readable[list(old.verdicts.refused)] = old.columns[name], place
        after, verdicts = read(news, has_after)
        return cls(
            before,
            after,
            {row: (why, verdicts.blamed[row]) for row, why in verdicts.refused.items()},
            {row: c.other_key for row, c in enumerate(changes) if c.other_key is not None},
            np.array([CODES[change.operation] for change in changes], np.int64),
            _marks([change.is_incremental for change in changes]),
            has_before,
            has_after,
            _marks([not record for record in news]),
            old_readable,
            _lacking(olds, form),
            _lacking(news, form),
        )

    def patched(self, rows: list[int], new: "Changes") -> "Changes":
        """These rows become the new ones. Its arrays change in place."""
        for ours, theirs in zip(self[4:], new[4:], strict=True):
            ours[..., rows] = theirs
        return self._replace(
            before={name: texts.patched(rows, new.before[name]) for name, texts in self[0].items()},
            after={name: texts.patched(rows, new.after[name]) for name, texts in self[1].items()},
            faults={rows[place]: fault for place, fault in new.faults.items()},
            other_keys={rows[place]: key for place, key in new.other_keys.items()},
        )

    def operation(self, row: int) -> str | None:
        return _NAMES[self.codes[row]]

    def are(self, *operations: str | None) -> Bools:
        wanted = sum(1 << CODES[operation] for operation in set(operations))
        return wanted >> self.codes & 1 > 0


def _marks(values: list[Any]) -> Bools:
    return np.array(values, np.bool_)


def _lacking(records: list[Any], form: PaymentFormat) -> Bools:
    found = np.empty((len(form.filter), len(records)), np.bool_)
    for place, name in enumerate(form.filter):
        top = name.partition(".")[0]
        found[place] = [not (isinstance(r, dict) and (name in r or top in r)) for r in records]
    return found


def rows_of_changes(changes: Changes, form: PaymentFormat, verdicts: Verdicts) -> Rows:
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
    for row, (reason, columns) in changes.faults.items():
        verdicts.refuse(row, reason, *columns)
    _fill_unavailable(rows, changes, form)
    if not form.reversals and (updates := changes.are("u") & verdicts.open).any():
        old = Rows(changes.before, verdicts)
        verdicts.skip_all(
            updates & (passes_filter(old, form) | ~passes_filter(rows, form)), "update"
        )
        # With an id, the window tells whether the row had passed before.
        is_known = has_all(changes.before, list(form.filter)) | has_id(rows, form)
        verdicts.refuse_all(updates & ~is_known, MAY_REPEAT)
    if (upserts := changes.are(UPSERT)).any():
        verdicts.doubted[UPSERT_ADVICE] += 0 if form.reversals else int(upserts.sum())
        reason = f"with neither `{OP}` nor an id it may be a repeat; {OP_ADVICE}"
        verdicts.refuse_all(upserts & passes_filter(rows, form) & ~has_id(rows, form), reason)
    return rows


def _fill_unavailable(rows: Rows, changes: Changes, form: PaymentFormat) -> None:
    """From the old row. A row that may be a payment and still lacks a value is refused."""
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
    for name in names:
        found |= index_in(columns[name], _UNAVAILABLE) >= 0
    return found


def has_all(columns: Columns, names: Sequence[str]) -> Bools:
    found: Bools = np.all([columns[name].filled for name in names], axis=0)
    return found


def has_id(rows: Rows, form: PaymentFormat) -> Bools:
    return has_all(rows.columns, form.parts("id"))
