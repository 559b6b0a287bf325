"""Change events with their rows as text, and how surely each tells which row it is about."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from conan_stream.payments.reversals import Action, Intent, Trust
from conan_stream.readers.changes import UNAVAILABLE, Change, lacking
from conan_stream.readers.decode import passes_filter
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.record_rows import rows_of_records
from conan_stream.readers.rows import Rows, Verdicts

Row = dict[str, str]

# What Debezium puts in a column that may not be null, when the log holds only the row's key.
_is_filler = re.compile(r"(0+(\.0*)?(E[+-]?\d+)?)?").fullmatch


class RowEvent(NamedTuple):
    row: int
    change: Change
    key: Any
    before: Row
    after: Row
    is_whole: bool  # `before` has all that decides which payment the row was
    is_paying: bool  # `after` passes the filter
    id: Row  # empty if it cannot be told, or if other rows may have it too
    trust: Trust

    def intent(self, action: Action) -> Intent:
        if self.trust is Trust.KEY:
            return Intent(action, self.trust)
        if self.key is None:  # the halves of a change of key are still known to be of two rows
            return Intent(action, self.trust, f"{self.change.operation}" * self.change.moves)
        return Intent(action, self.trust, repr(self.key))


class RowEvents:
    def __init__(self, form: PaymentFormat) -> None:
        self._form, self._id = form, form.parts("id")
        self._id_columns = {name.partition(".")[0] for name in self._id}
        self._essentials = form.amount_fields, form.parts("from") + form.parts("to")

    def __call__(
        self,
        changes: Sequence[Change],
        new: Rows,
        places: list[int],
        key_of: Callable[[int], Any],
        tables: int,
    ) -> Iterator[RowEvent]:
        keys, is_paying = list(map(key_of, places)), passes_filter(new, self._form).tolist()
        names = self._form.names
        befores = self._as_text([changes[row].before for row in places], names)
        in_keys = self._as_text(list(map(self._as_record, keys)), self._id)
        for row, key, before, after, in_key in zip(
            places, keys, befores, self._texts_of(new, places, names), in_keys, strict=True
        ):
            id, change = self._id_alone(before, after, key, in_key), changes[row]
            if tables > 1 and "".join(id.values()).isdecimal():
                id = {}  # each table may number its rows from 1
            is_key = id.items() <= in_key.items() or (key is None and self._is_id(change.other_key))
            trust = Trust.NONE if not id else Trust.KEY if is_key else Trust.ASSUMED
            is_whole = change.before is not None and self._is_whole(change, before)
            yield RowEvent(row, change, key, before, after, is_whole, is_paying[row], id, trust)

    def _is_id(self, key: Any) -> bool:
        return isinstance(key, dict) and key.keys() <= self._id_columns

    def _as_record(self, key: Any) -> Any:
        is_bare = key is not None and not isinstance(key, dict) and len(self._id) == 1
        return {self._id[0]: key} if is_bare else key

    def _as_text(self, records: list[Any], names: list[str]) -> list[Row]:
        given = [record for record in records if record is not None]
        rows = rows_of_records(given, self._form, Verdicts(len(given)), only=names)
        read, blank = iter(self._texts_of(rows, range(len(given)), names)), dict.fromkeys(names, "")
        return [blank if record is None else next(read) for record in records]

    def _texts_of(self, rows: Rows, places: Sequence[int], names: list[str]) -> list[Row]:
        """One that cannot be read has no amount, and so is not whole."""
        chosen = np.array(places, np.int64)
        texts = zip(*(rows.columns[name].take(chosen).strings() for name in names), strict=True)
        found = list(map(dict, map(zip, repeat(names), texts)))
        for row, place in zip(found, places, strict=True):
            if place in rows.verdicts.refused:
                row |= dict.fromkeys(self._form.amount_fields, "")
        return found

    def _is_whole(self, change: Change, before: Row) -> bool:
        if any(all(_is_filler(before[name]) for name in names) for names in self._essentials):
            return False
        absent = lacking(change.before, self._form)
        # Where the new row lacks a column too, nulls are being left out.
        is_known = not absent or (change.after and absent == lacking(change.after, self._form))
        return bool(is_known) and not is_unavailable(before)

    def _id_alone(self, before: Row, after: Row, key: Any, in_key: Row) -> Row:
        names = self._id
        if isinstance(key, dict) and not self._is_id(key):
            return {}
        fillers = [_is_filler(before[name]) for name in names]
        if not any(fillers):
            source = before
        elif all(after[name] for name in names):
            source = after
        elif key is not None:
            source = in_key
        elif all(fillers):
            return {}
        else:
            source = before  # a part may well be 0
        return {name: source[name] for name in names} if all(map(source.get, names)) else {}


def is_unavailable(row: Row) -> bool:
    return not UNAVAILABLE.isdisjoint(row.values())
