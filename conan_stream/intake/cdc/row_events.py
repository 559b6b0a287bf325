"""Change events with their rows as text, and how surely each tells which row it is about."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from conan_stream.intake.cdc.change_columns import Changes, Columns, has_all, has_unavailable
from conan_stream.intake.cdc.found_changes import WRAPPER, Found
from conan_stream.intake.columns.name_columns import equal_rows
from conan_stream.intake.decode import passes_filter
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows, Verdicts
from conan_stream.intake.sources.messages.fields import Fields, Paths
from conan_stream.intake.sources.messages.record_rows import rows_of_records
from conan_stream.jit.arrays import Bools
from conan_stream.model.batch import Texts

# What Debezium puts in a column that may not be null, when the log holds only the row's key.
_is_filler = re.compile(r"0+(\.0*)?(E[+-]?\d+)?").fullmatch


class Keys(NamedTuple):
    """Of the messages."""

    at: Callable[[int], Any]  # by row; None if it has none
    find: Callable[[Paths], Fields] | None  # in all of them at once
    tables: int  # whose events come together


class Events(NamedTuple):
    """A row that cannot be read has no amount, and so is not whole."""

    before: Columns
    after: Columns
    id: Columns  # empty if it cannot be told, or if other rows may have it too
    has_id: Bools
    has_key: Bools
    is_key: Bools  # the message's key has shown the id
    is_whole: Bools  # `before` has all that decides which payment the row was
    is_paying: Bools  # `after` passes the filter


class RowEvents:
    def __init__(self, form: PaymentFormat) -> None:
        self._form, self._id = form, form.parts("id")
        self._id_columns = {name.partition(".")[0] for name in self._id}
        self._essentials = form.amount_fields, form.parts("from") + form.parts("to")
        self._paths = Paths([*((name,) for name in self._id), *WRAPPER])

    def __call__(self, changes: Changes, new: Rows, wanted: Bools, keys: Keys) -> Events:
        names, is_read = self._form.names, np.ones_like(wanted)
        is_read[list(new.verdicts.refused)] = False
        before, after = dict(changes.before), {name: new.columns[name] for name in names}
        for name in self._form.amount_fields:
            before[name] = before[name].only(changes.old_readable == len(names))
            after[name] = after[name].only(is_read)
        in_key, has_key, is_foreign = self._read_keys(keys, wanted)
        id = self._id_alone(before, after, in_key, has_key)
        has_id = has_all(id, self._id) & ~is_foreign
        if keys.tables > 1:  # each may number its rows from 1
            parts = zip(*(texts.strings() for texts in id.values()), strict=True)
            has_id &= ~np.array(["".join(part).isdecimal() for part in parts])
        is_key = are_equal(id, in_key)
        for row, other in changes.other_keys.items():
            is_key[row] |= not has_key[row] and self._is_id(other)
        id = {name: texts.only(has_id) for name, texts in id.items()}
        is_whole, is_paying = self._are_whole(changes, before), passes_filter(new, self._form)
        return Events(before, after, id, has_id, has_key, is_key & has_id, is_whole, is_paying)

    def _read_keys(self, keys: Keys, wanted: Bools) -> tuple[Columns, Bools, Bools]:
        """The id in each, whether there is one, and whether it has other columns than the id's."""
        has_key, is_foreign = np.ones_like(wanted), np.zeros_like(wanted)
        in_key, is_left = dict.fromkeys(self._id, Texts.blank(len(wanted))), wanted
        if keys.find:
            found = Found(fields := keys.find(self._paths), self._paths, self._form)
            in_key, has_others = found.columns(self._id), fields.has_others
            has_others |= found.has(*WRAPPER[0]) | found.has(*WRAPPER[1])
            is_left = wanted & (found.declined | has_others)
        if rows := is_left.nonzero()[0].tolist():
            read = list(map(keys.at, rows))
            has_key[rows] = [key is not None for key in read]
            is_foreign[rows] = [isinstance(key, dict) and not self._is_id(key) for key in read]
            records, verdicts = list(map(self._as_record, read)), Verdicts(len(rows))
            verdicts.open &= has_key[rows]
            theirs = rows_of_records(records, self._form, verdicts, only=self._id).columns
            in_key = {name: texts.patched(rows, theirs[name]) for name, texts in in_key.items()}
        return in_key, has_key, is_foreign

    def _is_id(self, key: Any) -> bool:
        return isinstance(key, dict) and key.keys() <= self._id_columns

    def _as_record(self, key: Any) -> Any:
        is_bare = key is not None and not isinstance(key, dict) and len(self._id) == 1
        return {self._id[0]: key} if is_bare else key

    def _are_whole(self, changes: Changes, before: Columns) -> Bools:
        if not changes.has_before.any():
            return changes.has_before
        # Where the new row lacks a column too, nulls are being left out.
        lacks, is_alike = changes.before_lacks, changes.before_lacks == changes.after_lacks
        is_known = ~lacks.any(axis=0) | (~changes.after_is_empty & is_alike.all(axis=0))
        is_whole: Bools = changes.has_before & is_known & ~has_unavailable(before, list(before))
        for names in self._essentials:
            is_whole &= ~_fillers(before, names).all(axis=0)
        return is_whole

    def _id_alone(self, before: Columns, after: Columns, in_key: Columns, keyed: Bools) -> Columns:
        fillers = _fillers(before, self._id)
        from_after = fillers.any(axis=0) & has_all(after, self._id)
        from_key = fillers.any(axis=0) & ~from_after & keyed
        from_before = np.asarray(~fillers.all(axis=0))  # a part may well be 0
        return {
            name: before[name]
            .only(from_before)
            .unless(from_key, in_key[name])
            .unless(from_after, after[name])
            for name in self._id
        }


def _fillers(columns: Columns, names: list[str]) -> Bools:
    """A row for each name. What is empty counts too."""
    found = np.array([~columns[name].filled for name in names])
    for is_filler, texts in zip(found, map(columns.__getitem__, names), strict=True):
        rows = (~is_filler).nonzero()[0]
        rows = rows[texts.data[texts.starts[rows]] == ord("0")]
        is_filler[rows] = list(map(bool, map(_is_filler, texts.take(rows).strings())))
    return found


def are_equal(left: Columns, right: Columns) -> Bools:
    found: Bools = np.all([equal_rows(texts, right[name]) for name, texts in left.items()], axis=0)
    return found
