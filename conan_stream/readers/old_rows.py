"""The rows that change events take back, as far as the events tell them."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from conan_stream.payments.batch import Texts
from conan_stream.readers.changes import MAY_REPEAT, TOMBSTONE, UPSERT, Change, has_id
from conan_stream.readers.decode import passes_filter
from conan_stream.readers.format import RECORD_TIME, PaymentFormat
from conan_stream.readers.record_rows import rows_of_records
from conan_stream.readers.rows import Rows, Verdicts

Row = dict[str, str]

_TAKING_BACK = ("u", "d", "t", UPSERT, TOMBSTONE)
# What Debezium puts in a column that may not be null, when the log holds only the row's key.
_is_filler = re.compile(r"(0+(\.0*)?(E[+-]?\d+)?)?").fullmatch


def old_rows(
    changes: Sequence[Change], new: Rows, form: PaymentFormat, key_of: Callable[[int], Any]
) -> Rows:
    """An open row is the whole old row, or else its id alone, or else empty.

    An update that changes nothing that is read is skipped, here and in `new`.
    """
    verdicts = Verdicts(len(changes))
    verdicts.skip_all(np.array([c.operation not in _TAKING_BACK for c in changes], bool), "insert")
    places = verdicts.open.nonzero()[0].tolist()
    befores = _as_text([changes[row].before for row in places], form)
    afters = _as_text([changes[row].after for row in places], form)
    doubtful = passes_filter(new, form) & ~has_id(new, form)
    columns = {name: [""] * len(changes) for name in form.names}

    def follows_delete(row: int, id: Row) -> bool:
        is_same = all(columns[name][row - 1] == text for name, text in id.items())
        return is_same and changes[row - 1].operation == "d"

    for row, before, after in zip(places, befores, afters, strict=True):
        operation = changes[row].operation
        if operation == "t":
            continue
        if not _is_whole(before, form):
            before = _id_alone(before, after, form, partial(key_of, row))
            if operation == TOMBSTONE and (not before or follows_delete(row, before)):
                verdicts.skip(row, "tombstone")
            elif operation == "u" and doubtful[row]:
                new.verdicts.refuse(row, MAY_REPEAT)
        elif before == after:
            verdicts.skip(row, "update")
            new.verdicts.skip(row, "update")
        elif RECORD_TIME in before:  # the old record's timestamp is not in this one
            before = _id_alone(before, before, form, lambda: None)
        for name, text in before.items():
            columns[name][row] = text
    return Rows({name: Texts.of(texts) for name, texts in columns.items()}, verdicts)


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


def _id_alone(before: Row, after: Row, form: PaymentFormat, read_key: Callable[[], Any]) -> Row:
    names = form.parts("id")
    fillers = [_is_filler(before[name]) for name in names]
    if not any(fillers):
        source = before
    elif all(after[name] for name in names):
        source = after
    elif (key := read_key()) is not None:
        is_bare = not isinstance(key, dict) and len(names) == 1
        [source] = _as_text([{names[0]: key} if is_bare else key], form)
    elif all(fillers):
        return {}
    else:
        source = before  # a part may well be 0
    return {name: source[name] for name in names} if all(map(source.get, names)) else {}
