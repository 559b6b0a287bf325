"""What each change event means for the payment that its row may have had before."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from conan_stream.payments.batch import Texts
from conan_stream.payments.reversals import Action, Intent, Trust
from conan_stream.readers.changes import MAY_REPEAT, TOMBSTONE, UPSERT, Change, lacking
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.row_events import Row, RowEvent, RowEvents, is_unavailable
from conan_stream.readers.rows import OldRows, Rows, Verdicts

Meaning = tuple[Intent, Row] | None  # and the payment that is meant, as far as it is known


class OldRowReader:
    def __init__(self, form: PaymentFormat) -> None:
        self._form, self._events = form, RowEvents(form)
        self._id = form.parts("id")
        self._naming = [name for role in ("id", "from", "to") for name in form.parts(role)]
        self._looking_back = {"r", "u"} if form.filter else {"r"}
        if form.reversals:
            self._looking_back |= {"u", "d", "t", UPSERT, TOMBSTONE}
        self._has_deletes = False  # then a tombstone only repeats one

    def __call__(
        self, changes: Sequence[Change], new: Rows, key_of: Callable[[int], Any], tables: int
    ) -> OldRows | None:
        """An event that turns out to be no payment is skipped or refused in `new`."""
        size, looking_back = len(changes), self._looking_back
        places = [row for row, c in enumerate(changes) if c.operation in looking_back or c.moves]
        if not places:
            return None
        columns = {name: [""] * size for name in self._form.names}
        intents, is_open, last = [Intent(Action.NOTHING)] * size, np.zeros(size, np.bool_), None
        for event in self._events(changes, new, places, key_of, tables):
            if (meaning := self._meaning(event, last, new.verdicts)) is not None:
                intents[event.row], is_open[event.row] = meaning[0], True
                for name, text in meaning[1].items():
                    columns[name][event.row] = text
            last = event
        verdicts = Verdicts(size)
        verdicts.skip_all(~is_open, "nothing")
        return OldRows({name: Texts.of(c) for name, c in columns.items()}, verdicts, intents)

    def _meaning(self, event: RowEvent, last: RowEvent | None, verdicts: Verdicts) -> Meaning:
        operation = event.change.operation
        self._has_deletes |= operation == "d"
        if operation == TOMBSTONE and self._says_nothing_new(event, last):
            return None
        if operation == "r":
            return self._of_read(event, verdicts)
        if self._form.reversals:
            return self._with_reversals(event, verdicts)
        return self._without_reversals(event, verdicts)

    def _says_nothing_new(self, tombstone: RowEvent, last: RowEvent | None) -> bool:
        if tombstone.key is None or (self._has_deletes and not tombstone.id):
            return True
        its_delete = "d", tombstone.row - 1, tombstone.id
        return last is not None and (last.change.operation, last.row, last.id) == its_delete

    def _of_read(self, event: RowEvent, verdicts: Verdicts) -> Meaning:
        if self._is_unclear(event, verdicts):
            return event.intent(Action.QUESTION), self._named(event)
        intent = event.intent(Action.RESTATE)
        if self._form.reversals:
            intent = intent._replace(follows_gap=not event.change.is_incremental)
        elif event.trust is Trust.ASSUMED:  # only `reversals` asks for an id that is the key
            intent = intent._replace(trust=Trust.NONE)
        return intent, self._named(event)

    def _with_reversals(self, event: RowEvent, verdicts: Verdicts) -> Meaning:
        operation = event.change.operation
        if operation == "t":
            return Intent(), {}
        if operation == "c":
            return None if event.trust is Trust.KEY else (event.intent(Action.MOVE_IN), {})
        if event.change.after is not None and self._is_unclear(event, verdicts):
            for name in lacking(event.change.after, self._form):
                verdicts.refuse(event.row, f"the update lacks `{name}`, which the `filter` needs")
            return event.intent(Action.QUESTION), self._named(event)
        if not event.is_whole:
            if operation == "u":
                self._refuse_if_nameless(event, verdicts)
            return event.intent(Action.TAKE_BACK), event.id
        if event.before == event.after:
            verdicts.skip(event.row, "update")
            return None
        return event.intent(Action.TAKE_BACK), event.before

    def _without_reversals(self, event: RowEvent, verdicts: Verdicts) -> Meaning:
        operation = event.change.operation
        if event.change.moves and event.trust is Trust.KEY:
            # The payment gets its new id. Each half acts on its own key, so either may come first.
            return None if operation == "c" else (event.intent(Action.TAKE_BACK), event.id)
        if operation == "c":  # of a key that is not the id, so an update with no `before`
            if not self._form.filter:
                verdicts.skip(event.row, "update")
            self._refuse_if_nameless(event, verdicts)
        if not (event.is_paying and verdicts.open[event.row]):
            return None
        # A whole row is found through its accounts, which is quicker than by its id.
        return event.intent(Action.ENTER), event.before if event.is_whole else self._named(event)

    def _is_unclear(self, event: RowEvent, verdicts: Verdicts) -> bool:
        """Whether the new row leaves out something that decides if its payment has changed."""
        if event.row in verdicts.refused and is_unavailable(event.after):
            return True
        absent = not event.is_paying and lacking(event.change.after, self._form)
        return bool(absent) and not (event.is_whole and lacking(event.change.before, self._form))

    def _refuse_if_nameless(self, event: RowEvent, verdicts: Verdicts) -> None:
        if event.is_paying and not self._has_id(event):
            verdicts.refuse(event.row, MAY_REPEAT)

    def _has_id(self, event: RowEvent) -> bool:
        return all(map(event.after.get, self._id))

    def _named(self, event: RowEvent) -> Row:
        """The new row as a way to find its payment: its id and accounts, or else all of it."""
        if self._has_id(event):
            return {name: event.after[name] for name in self._naming}
        return event.id or event.after
