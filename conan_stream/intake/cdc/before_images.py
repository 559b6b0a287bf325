"""What each change event means for the payment that its row may have had before.

First it is settled which row an event is about, and how surely: from its old row (the before
image), its new row and its message's key. Then each event gets an `Action`, which
`model/reversals.py` carries out.
"""

import re
from typing import Any

import numpy as np

from conan_stream.intake.cdc.envelope import (
    MAY_REPEAT,
    TOMBSTONE,
    UPSERT,
    ClassifiedChanges,
    Columns,
    has_all,
    has_unavailable,
)
from conan_stream.intake.columns.name_columns import equal_rows
from conan_stream.intake.decode import passes_filter
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import BeforeImages, Rows, Verdicts
from conan_stream.intake.sources.messages.contract import Encoded, Records
from conan_stream.intake.sources.messages.fields import WRAPPER
from conan_stream.intake.sources.messages.found import ColumnFinder
from conan_stream.jit.arrays import Bools
from conan_stream.model.batch import Texts
from conan_stream.model.reversals import Action, Intents, Trust

# What Debezium puts in a column that may not be null, when the log holds only the row's key.
_is_filler = re.compile(r"0+(\.0*)?(E[+-]?\d+)?").fullmatch


class BeforeImageReader:
    def __init__(self, form: PaymentFormat, tables: int) -> None:
        self._form, self._tables, self._id = form, tables, form.parts("id")
        self._id_columns = {name.partition(".")[0] for name in self._id}
        self._find_id = ColumnFinder(form, [(name,) for name in self._id])
        self._looking_back = {"r", "u"} if form.filter else {"r"}
        if form.reversals:
            self._looking_back |= {"u", "d", "t", UPSERT, TOMBSTONE}
        self._has_deletes = False  # in a topic that has them, a tombstone only repeats one

    def __call__(
        self, changes: ClassifiedChanges, new: Rows, keys: Encoded | None
    ) -> BeforeImages | None:
        """An event that turns out to be no payment is skipped or refused in `new`."""
        moves = np.zeros(new.verdicts.size, np.bool_)
        moves[list(changes.other_keys)] = True
        wanted = changes.are(*self._looking_back) | moves
        if not wanted.any():
            return None
        keys = keys or Records([None] * len(wanted))
        events = _Events(self._form, changes, new)
        has_key = self._identify(events, keys, wanted)
        wanted &= ~self._redundant_tombstones(events, has_key, wanted)
        is_read = changes.are("r")
        events.decide_reads(is_read)
        if self._form.reversals:
            events.decide_with_reversals(wanted & ~is_read)
        else:
            events.decide_without_reversals(wanted & ~is_read, moves)
        intents, verdicts = events.intents, Verdicts(len(wanted))
        verdicts.skip_all(intents.are(Action.NOTHING), "nothing")
        # The halves of a change of key are known to be of two rows, even with no key.
        for row in verdicts.among(~events.is_key & ~changes.are("t") & (has_key | moves)):
            operation = changes.operation(row)
            intents.keys[row] = repr(keys.record(row)) if has_key[row] else f"{operation}"
        return BeforeImages(events.payments(), verdicts, intents)

    def _identify(self, events: "_Events", keys: Encoded, wanted: Bools) -> Bools:
        """Tells the events their rows' ids. Returns which messages have a key."""
        in_key, has_key, is_foreign = self._read_keys(keys, wanted)
        id = self._best_id(events.before, events.after, in_key, has_key)
        has_id = has_all(id, self._id) & ~is_foreign
        if self._tables > 1:  # each may number its rows from 1
            parts = zip(*(texts.strings() for texts in id.values()), strict=True)
            has_id &= ~np.array(["".join(part).isdecimal() for part in parts])
        is_key = _are_equal(id, in_key)
        for row, other in events.changes.other_keys.items():
            is_key[row] |= not has_key[row] and self._is_id(other)
        events.identify(id, has_id, is_key & has_id)
        return has_key

    def _read_keys(self, keys: Encoded, wanted: Bools) -> tuple[Columns, Bools, Bools]:
        """The id in each key, whether there is a key, and whether it has other columns too."""
        paths = self._find_id.paths
        if fields := keys.find(paths):  # only a decoded key shows what its other columns are
            schema, payload = (fields.has(paths.keys[path]) for path in WRAPPER)
            fields.declined[fields.has_others | schema | payload] = True
        columns, decoded = self._find_id.completed(keys, fields, wanted)
        has_key, is_foreign = np.ones_like(wanted), np.zeros_like(wanted)
        rows, read = list(decoded), decoded.values()
        has_key[rows] = [key is not None for key in read]
        is_foreign[rows] = [isinstance(key, dict) and not self._is_id(key) for key in read]
        bare = [
            row for row in rows if decoded[row] is not None and not isinstance(decoded[row], dict)
        ]
        if bare and len(self._id) == 1:  # such a key is the id itself
            found = self._find_id(Records([{self._id[0]: decoded[row]} for row in bare]))
            columns = {
                path: columns[path].patched(bare, new) for path, new in found.columns.items()
            }
        return {name: columns[name,].texts for name in self._id}, has_key, is_foreign

    def _is_id(self, key: Any) -> bool:
        return isinstance(key, dict) and key.keys() <= self._id_columns

    def _best_id(self, before: Columns, after: Columns, in_key: Columns, keyed: Bools) -> Columns:
        """Takes the id from the old row, or else from the new row, or else from the key."""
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

    def _redundant_tombstones(self, events: "_Events", has_key: Bools, wanted: Bools) -> Bools:
        """The tombstones that name no row, or only repeat a delete."""
        deletes, tombstones = events.changes.are("d") & wanted, events.changes.are(TOMBSTONE)
        had_deletes = np.logical_or.accumulate(deletes) | self._has_deletes
        self._has_deletes = bool(had_deletes[-1])
        if not tombstones.any():
            return tombstones
        last = np.arange(len(wanted)) - 1
        is_same_row = _are_equal(events.id, {n: texts.take(last) for n, texts in events.id.items()})
        follows_its_delete = deletes[last] & is_same_row & (last >= 0)
        return tombstones & (~has_key | (had_deletes & ~events.has_id) | follows_its_delete)


class _Events:
    """The events of a batch, while their intents are decided. Each method that decides is given
    the rows that it is to decide."""

    def __init__(self, form: PaymentFormat, changes: ClassifiedChanges, new: Rows) -> None:
        self._form, self.changes, self._verdicts = form, changes, new.verdicts
        self.before = dict(changes.before)
        # A new row is known up to its first fault.
        known = np.full(new.verdicts.size, len(form.names))
        known[list(changes.faults)] = [form.names.index(n) for _, n in changes.faults.values()]
        self.after = {n: new.columns[n].only(known > place) for place, n in enumerate(form.names)}
        self._is_paying = passes_filter(Rows(self.after, new.verdicts), form)
        # A row that cannot be read loses its amount, and so is not whole.
        is_readable = np.ones(new.verdicts.size, np.bool_)
        is_readable[list(new.verdicts.refused)] = False
        for name in form.amount_fields:
            self.before[name] = self.before[name].only(changes.old_readable == len(form.names))
            self.after[name] = self.after[name].only(is_readable)
        self._is_whole = self._are_whole()
        self._is_unclear, self._is_named = (
            self._are_unclear(),
            has_all(self.after, form.parts("id")),
        )
        self.intents = Intents.of(new.verdicts.size, Action.NOTHING)
        # What tells the payment that is meant: the old row, the new row, or the id alone.
        self._by_old, self._by_new, self._by_id = np.zeros((3, new.verdicts.size), np.bool_)

    def identify(self, id: Columns, has_id: Bools, is_key: Bools) -> None:
        """An event `has_id` if no other row may have it, and `is_key` if its key has shown so."""
        self.id = {name: texts.only(has_id) for name, texts in id.items()}
        self.has_id, self.is_key = has_id, is_key
        self.intents.trusts[~has_id] = Trust.NONE
        self.intents.trusts[is_key] = Trust.KEY

    def decide_reads(self, rows: Bools) -> None:
        self._decide(rows & self._is_unclear, Action.QUESTION, self._by_new)
        self._decide(rows := rows & ~self._is_unclear, Action.RESTATE, self._by_new)
        if self._form.reversals:
            self.intents.follow_gaps[:] = rows & ~self.changes.is_incremental
        else:  # only `reversals` asks for an id that is the key
            self.intents.trusts[rows & ~self.is_key] = Trust.NONE

    def decide_with_reversals(self, rows: Bools) -> None:
        changes, verdicts = self.changes, self._verdicts
        truncates, inserts = rows & changes.are("t"), rows & changes.are("c")
        self.intents.actions[truncates] = Action.TAKE_BACK
        self.intents.trusts[truncates] = Trust.ASSUMED
        self.intents.actions[inserts & ~self.is_key] = Action.MOVE_IN
        rows = rows & ~truncates & ~inserts
        unclear = rows & changes.has_after & self._is_unclear
        for name, lacks in zip(self._form.filter, changes.after_lacks, strict=True):
            reason = f"the update lacks `{name}`, which the `filter` needs"
            verdicts.refuse_all(unclear & lacks, reason)
        self._decide(unclear, Action.QUESTION, self._by_new)
        partial, whole = rows & ~unclear & ~self._is_whole, rows & ~unclear & self._is_whole
        self._refuse_if_nameless(partial & changes.are("u"))
        self._decide(partial, Action.TAKE_BACK, self._by_id)
        is_same = _are_equal(self.before, self.after)
        verdicts.skip_all(whole & is_same, "update")
        self._decide(whole & ~is_same, Action.TAKE_BACK, self._by_old)

    def decide_without_reversals(self, rows: Bools, moves: Bools) -> None:
        inserts = self.changes.are("c")
        # The payment gets its new id. Each half acts on its own key, so either may come first.
        self._decide(rows & moves & self.is_key & ~inserts, Action.TAKE_BACK, self._by_id)
        rows = rows & ~(moves & self.is_key)
        inserts &= rows  # their key is not the id, so they are updates with no `before`
        if not self._form.filter:
            self._verdicts.skip_all(inserts, "update")
        self._refuse_if_nameless(inserts)
        rows &= self._is_paying & self._verdicts.open
        # A whole row is found through its accounts, which is quicker than by its id.
        self._decide(rows & self._is_whole, Action.ENTER, self._by_old)
        self._decide(rows & ~self._is_whole, Action.ENTER, self._by_new)

    def payments(self) -> Columns:
        """The payments that are meant, as far as they are known. A new row gives its id and
        accounts, or else all of itself."""
        form, columns = self._form, {}
        naming = [name for role in ("id", "from", "to") for name in form.parts(role)]
        nameless = self._by_new & ~self._is_named
        by_id, in_full = self._by_id | (nameless & self.has_id), nameless & ~self.has_id
        for name in form.names:
            by_new = in_full | (self._by_new & self._is_named) if name in naming else in_full
            texts = self.before[name].only(self._by_old).unless(by_new, self.after[name])
            id: Texts = self.id.get(name, texts)
            columns[name] = texts.unless(by_id, id).compacted()  # a copy: a file's may be rewritten
        return columns

    def _decide(self, rows: Bools, action: Action, told_by: Bools) -> None:
        self.intents.actions[rows], told_by[rows] = action, True

    def _are_unclear(self) -> Bools:
        """Whether the new row leaves out something that decides if its payment has changed."""
        changes = self.changes
        omits_nulls = self._is_whole & changes.before_lacks.any(axis=0)
        unclear: Bools = ~self._is_paying & changes.after_lacks.any(axis=0) & ~omits_nulls
        if refused := list(self._verdicts.refused):
            unclear[refused] |= has_unavailable(self.after, self._form.names)[refused]
        return unclear

    def _refuse_if_nameless(self, rows: Bools) -> None:
        self._verdicts.refuse_all(rows & self._is_paying & ~self._is_named, MAY_REPEAT)

    def _are_whole(self) -> Bools:
        """Whether the old row has all that decides which payment it was."""
        form, changes, before = self._form, self.changes, self.before
        if not changes.has_before.any():
            return changes.has_before
        # Where the new row lacks a column too, nulls are being left out.
        lacks, is_alike = changes.before_lacks, changes.before_lacks == changes.after_lacks
        is_known = ~lacks.any(axis=0) | (~changes.after_is_empty & is_alike.all(axis=0))
        is_whole: Bools = changes.has_before & is_known & ~has_unavailable(before, list(before))
        for names in form.amount_fields, form.parts("from") + form.parts("to"):
            is_whole &= ~_fillers(before, names).all(axis=0)
        return is_whole


def _fillers(columns: Columns, names: list[str]) -> Bools:
    """Which values are fillers or empty, with a row for each name."""
    found = np.array([~columns[name].filled for name in names])
    for is_filler, texts in zip(found, map(columns.__getitem__, names), strict=True):
        rows = (~is_filler).nonzero()[0]
        rows = rows[texts.data[texts.starts[rows]] == ord("0")]
        is_filler[rows] = list(map(bool, map(_is_filler, texts.take(rows).strings())))
    return found


def _are_equal(left: Columns, right: Columns) -> Bools:
    found: Bools = np.all([equal_rows(texts, right[name]) for name, texts in left.items()], axis=0)
    return found
