"""What each change event means for the payment that its row may have had before."""

import numpy as np

from conan_stream.intake.cdc.change_columns import (
    MAY_REPEAT,
    Changes,
    Columns,
    has_all,
    has_unavailable,
)
from conan_stream.intake.cdc.changes import TOMBSTONE, UPSERT
from conan_stream.intake.cdc.row_events import Events, Keys, RowEvents, are_equal
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import OldRows, Rows, Verdicts
from conan_stream.jit.arrays import Bools
from conan_stream.model.batch import Texts
from conan_stream.model.reversals import Action, Intents, Trust


class OldRowReader:
    def __init__(self, form: PaymentFormat) -> None:
        self._form, self._events = form, RowEvents(form)
        self._looking_back = {"r", "u"} if form.filter else {"r"}
        if form.reversals:
            self._looking_back |= {"u", "d", "t", UPSERT, TOMBSTONE}
        self._has_deletes = False  # then a tombstone only repeats one

    def __call__(self, changes: Changes, new: Rows, keys: Keys) -> OldRows | None:
        """An event that turns out to be no payment is skipped or refused in `new`."""
        moves = np.zeros(new.verdicts.size, np.bool_)
        moves[list(changes.other_keys)] = True
        wanted = changes.are(*self._looking_back) | moves
        if not wanted.any():
            return None
        events = self._events(changes, new, wanted, keys)
        wanted &= ~self._say_nothing_new(changes, events, wanted)
        meanings, is_read = _Meanings(self._form, changes, events, new.verdicts), changes.are("r")
        meanings.of_reads(is_read)
        if self._form.reversals:
            meanings.with_reversals(wanted & ~is_read)
        else:
            meanings.without_reversals(wanted & ~is_read, moves)
        intents, verdicts = meanings.intents, Verdicts(len(wanted))
        verdicts.skip_all(intents.are(Action.NOTHING), "nothing")
        # The halves of a change of key are known to be of two rows, even with no key.
        for row in verdicts.among(~events.is_key & ~changes.are("t") & (events.has_key | moves)):
            operation = changes.operation(row)
            intents.keys[row] = repr(keys.at(row)) if events.has_key[row] else f"{operation}"
        return OldRows(meanings.payments(), verdicts, intents)

    def _say_nothing_new(self, changes: Changes, events: Events, wanted: Bools) -> Bools:
        """Those among the tombstones."""
        deletes, tombstones = changes.are("d") & wanted, changes.are(TOMBSTONE)
        had_deletes = np.logical_or.accumulate(deletes) | self._has_deletes
        self._has_deletes = bool(had_deletes[-1])
        if not tombstones.any():
            return tombstones
        last = np.arange(len(wanted)) - 1
        is_same_row = are_equal(events.id, {n: texts.take(last) for n, texts in events.id.items()})
        follows_its_delete = deletes[last] & is_same_row & (last >= 0)
        return tombstones & (~events.has_key | (had_deletes & ~events.has_id) | follows_its_delete)


class _Meanings:
    """Each method takes the rows that it is to decide."""

    def __init__(
        self, form: PaymentFormat, changes: Changes, events: Events, verdicts: Verdicts
    ) -> None:
        self._form, self._changes, self._events, self._verdicts = form, changes, events, verdicts
        self._is_named = has_all(events.after, form.parts("id"))
        self.intents = Intents.of(verdicts.size, Action.NOTHING)
        self.intents.trusts[~events.has_id] = Trust.NONE
        self.intents.trusts[events.is_key] = Trust.KEY
        # What tells the payment that is meant: the old row, the new row, or the id alone.
        self._by_old, self._by_new, self._by_id = np.zeros((3, verdicts.size), np.bool_)
        self._is_unclear = self._are_unclear()

    def of_reads(self, rows: Bools) -> None:
        self._mean(rows & self._is_unclear, Action.QUESTION, self._by_new)
        self._mean(rows := rows & ~self._is_unclear, Action.RESTATE, self._by_new)
        if self._form.reversals:
            self.intents.follow_gaps[:] = rows & ~self._changes.is_incremental
        else:  # only `reversals` asks for an id that is the key
            self.intents.trusts[rows & ~self._events.is_key] = Trust.NONE

    def with_reversals(self, rows: Bools) -> None:
        changes, events, verdicts = self._changes, self._events, self._verdicts
        truncates, inserts = rows & changes.are("t"), rows & changes.are("c")
        self.intents.actions[truncates] = Action.TAKE_BACK
        self.intents.trusts[truncates] = Trust.ASSUMED
        self.intents.actions[inserts & ~events.is_key] = Action.MOVE_IN
        rows = rows & ~truncates & ~inserts
        unclear = rows & changes.has_after & self._is_unclear
        for name, lacks in zip(self._form.filter, changes.after_lacks, strict=True):
            reason = f"the update lacks `{name}`, which the `filter` needs"
            verdicts.refuse_all(unclear & lacks, reason)
        self._mean(unclear, Action.QUESTION, self._by_new)
        partial, whole = rows & ~unclear & ~events.is_whole, rows & ~unclear & events.is_whole
        self._refuse_if_nameless(partial & changes.are("u"))
        self._mean(partial, Action.TAKE_BACK, self._by_id)
        is_same = are_equal(events.before, events.after)
        verdicts.skip_all(whole & is_same, "update")
        self._mean(whole & ~is_same, Action.TAKE_BACK, self._by_old)

    def without_reversals(self, rows: Bools, moves: Bools) -> None:
        events, inserts = self._events, self._changes.are("c")
        # The payment gets its new id. Each half acts on its own key, so either may come first.
        self._mean(rows & moves & events.is_key & ~inserts, Action.TAKE_BACK, self._by_id)
        rows = rows & ~(moves & events.is_key)
        inserts &= rows  # of a key that is not the id, so updates with no `before`
        if not self._form.filter:
            self._verdicts.skip_all(inserts, "update")
        self._refuse_if_nameless(inserts)
        rows &= events.is_paying & self._verdicts.open
        # A whole row is found through its accounts, which is quicker than by its id.
        self._mean(rows & events.is_whole, Action.ENTER, self._by_old)
        self._mean(rows & ~events.is_whole, Action.ENTER, self._by_new)

    def payments(self) -> Columns:
        """As far as they are known. A new row gives its id and accounts, or else all of itself."""
        form, events, columns = self._form, self._events, {}
        naming = [name for role in ("id", "from", "to") for name in form.parts(role)]
        nameless = self._by_new & ~self._is_named
        by_id, in_full = self._by_id | (nameless & events.has_id), nameless & ~events.has_id
        for name in form.names:
            by_new = in_full | (self._by_new & self._is_named) if name in naming else in_full
            texts = events.before[name].only(self._by_old).unless(by_new, events.after[name])
            id: Texts = events.id.get(name, texts)
            columns[name] = texts.unless(by_id, id).compacted()  # a copy: a file's may be rewritten
        return columns

    def _mean(self, rows: Bools, action: Action, told_by: Bools) -> None:
        self.intents.actions[rows], told_by[rows] = action, True

    def _are_unclear(self) -> Bools:
        """Whether the new row leaves out something that decides if its payment has changed."""
        changes, events = self._changes, self._events
        omits_nulls = events.is_whole & changes.before_lacks.any(axis=0)
        unclear: Bools = ~events.is_paying & changes.after_lacks.any(axis=0) & ~omits_nulls
        if refused := list(self._verdicts.refused):
            unclear[refused] |= has_unavailable(events.after, self._form.names)[refused]
        return unclear

    def _refuse_if_nameless(self, rows: Bools) -> None:
        self._verdicts.refuse_all(rows & self._events.is_paying & ~self._is_named, MAY_REPEAT)
