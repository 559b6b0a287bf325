"""The rows that change events take back, as far as the events tell them."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from conan_stream.payments.batch import Texts
from conan_stream.readers.changes import MAY_REPEAT, TOMBSTONE, UPSERT, Change, has_id
from conan_stream.readers.decode import passes_filter
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.record_rows import rows_of_records
from conan_stream.readers.rows import OldRows, Rows, Verdicts

Row = dict[str, str]

_TAKING_BACK = ("u", "d", "t", UPSERT, TOMBSTONE)
# What Debezium puts in a column that may not be null, when the log holds only the row's key.
_is_filler = re.compile(r"(0+(\.0*)?(E[+-]?\d+)?)?").fullmatch


class OldRowReader:
    def __init__(self, form: PaymentFormat) -> None:
        self._form = form
        self._has_deletes = False  # then a tombstone only repeats one

    def __call__(
        self, changes: Sequence[Change], new: Rows, key_of: Callable[[int], Any], tables: int
    ) -> OldRows:
        """An update that changes nothing that is read is skipped, here and in `new`."""
        form, verdicts = self._form, Verdicts(len(changes))
        operations = [change.operation for change in changes]
        verdicts.skip_all(np.array([op not in _TAKING_BACK for op in operations], bool), "insert")
        places = verdicts.open.nonzero()[0].tolist()
        befores = _as_text([changes[row].before for row in places], form)
        afters = _as_text([changes[row].after for row in places], form)
        doubtful = passes_filter(new, form) & ~has_id(new, form)
        columns = {name: [""] * len(changes) for name in form.names}
        is_keyed = np.zeros(len(changes), np.bool_)
        for row, before, after in zip(places, befores, afters, strict=True):
            operation = operations[row]
            self._has_deletes |= operation == "d"
            if operation == "t":
                continue
            if not _is_whole(before, form):
                key = key_of(row)
                before, is_keyed[row] = _id_alone(before, after, key, form)
                if tables > 1 and "".join(before.values()).isdecimal():
                    before = {}  # each table may number its rows from 1
                if operation == "u" and doubtful[row]:
                    new.verdicts.refuse(row, MAY_REPEAT)
                if operation == TOMBSTONE:
                    is_same = all(columns[name][row - 1] == text for name, text in before.items())
                    follows = operations[row - 1] == "d" and is_same
                    if follows or key is None or (self._has_deletes and not before):
                        verdicts.skip(row, "tombstone")
            elif before == after:
                verdicts.skip(row, "update")
                new.verdicts.skip(row, "update")
            for name, text in before.items():
                columns[name][row] = text
        return OldRows({name: Texts.of(c) for name, c in columns.items()}, verdicts, is_keyed)


def _as_text(records: list[Any], form: PaymentFormat) -> list[Row]:
    """One that cannot be read has no amount, and so is not whole."""
    columns, verdicts = rows_of_records(records, form, Verdicts(len(records)))
    texts = zip(*(column.strings() for column in columns.values()), strict=True)
    rows = [dict(zip(columns, row, strict=True)) for row in texts] if records else []
    for row in verdicts.refused:
        rows[row] |= dict.fromkeys(form.amount_fields, "")
    return rows


def _is_whole(row: Row, form: PaymentFormat) -> bool:
    def is_real(*roles: str) -> bool:
        return not all(_is_filler(row[name]) for role in roles for name in form.parts(role))

    return is_real("amount", "credit") and is_real("from", "to")


def _id_alone(before: Row, after: Row, key: Any, form: PaymentFormat) -> tuple[Row, bool]:
    """The id, unless other rows may have it too; and whether it is surely the table's key."""
    names = form.parts("id")
    if isinstance(key, dict) and not key.keys() <= {name.partition(".")[0] for name in names}:
        return {}, False
    is_bare = not isinstance(key, dict) and len(names) == 1
    [keyed] = _as_text([{names[0]: key} if is_bare else key], form)
    fillers = [_is_filler(before[name]) for name in names]
    if not any(fillers):
        source = before
    elif all(after[name] for name in names):
        source = after
    elif key is not None:
        source = keyed
    elif all(fillers):
        return {}, False
    else:
        source = before  # a part may well be 0
    id = {name: source[name] for name in names} if all(map(source.get, names)) else {}
    return id, all(keyed[name] == id.get(name) for name in names)
