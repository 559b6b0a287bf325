"""From the before-images of change events to reversals, and what those leave in doubt."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from conan_stream.intake.decode import decode_rows, identifiers, passes_filter
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows, Verdicts
from conan_stream.jit.arrays import Bools
from conan_stream.model.alert import Notice
from conan_stream.model.batch import Batch
from conan_stream.model.reversals import (
    REPEATED,
    STALE,
    UNREAD,
    UNTOLD,
    Action,
    Intents,
    Reversals,
)
from conan_stream.model.summary import counted

_DOUBTS = {
    UNTOLD: (
        "reversals_unmatched",
        "{events} did not say which payment to take back, so a cancelled one may still count; they "
        "need the old row in `before`, or an `id` that is the table's key",
    ),
    STALE: (
        "reversals_unmatched",
        "{events} may have cancelled or changed a payment that still counts; to be followed, they "
        "need `reversals`, every column that is read, and an `id` that is the table's key",
    ),
    UNREAD: (
        "reversals_unmatched",
        "the table's latest snapshot does not account for every payment of the window, so a row "
        "that was deleted while the connector was away may still count",
    ),
    REPEATED: (
        "maybe_repeated",
        "{events} may have counted a row a second time, as a snapshot's read or an update; they "
        "need an `id` that is the key of the table and of the message",
    ),
}


class TakenBack(NamedTuple):
    """The old rows of a batch, between the rules and decoding. It has a row for each event."""

    whole: Rows  # open where the whole row is known; to be read just as a new row is
    named: Batch  # with no amount or time, and at times no more than the id
    is_open: Bools
    is_whole: Bools
    intents: Intents

    @classmethod
    def of(cls, new: Rows, form: PaymentFormat) -> "TakenBack | None":
        old = new.verdicts.before_images
        if old is None or not old.verdicts.open.any():
            return None
        size, amounts = old.verdicts.size, [old.columns[name] for name in form.amount_fields]
        is_whole = np.any([texts.filled for texts in amounts], axis=0)
        whole, as_written = (
            Rows(dict(old.columns), Verdicts(size)),
            Rows(old.columns, Verdicts(size)),
        )
        whole.verdicts.skip_all(~(old.verdicts.open & is_whole), "not whole")
        ids, payers, payees = (identifiers(as_written, form, role) for role in ("id", "from", "to"))
        named = Batch(ids, payers, payees, np.zeros(size, np.int64), np.zeros(size, np.int64))
        return cls(whole, named, old.verdicts.open, is_whole, old.intents)

    def reversals(self, form: PaymentFormat, kept: Bools) -> Reversals:
        """`kept` marks the events that are payments. An old row that was none takes none back."""
        takes_back = self.intents.are(Action.TAKE_BACK)
        self.whole.verdicts.skip_all(takes_back & ~passes_filter(self.whole, form), "filtered")
        whole, verdicts, _ = decode_rows(self.whole, replace(form, filter={}))
        was_none = self.is_whole & ~verdicts.open
        has_key = self.intents.keys != ""
        by_name = self.is_open & ~verdicts.open & (~was_none | has_key)
        rows = np.concatenate((verdicts.open.nonzero()[0], by_name.nonzero()[0]))
        order = rows.argsort()
        rows = rows[order]
        intents = self.intents.take(rows)._replace(are_payments=kept[rows])
        if not form.reversals:
            intents.actions[intents.are(Action.RESTATE) & ~kept[rows]] = Action.QUESTION
        # An old row that was no payment is kept only to tell what a row with a new key has become.
        intents.actions[was_none[rows]] = Action.NOTHING
        payments = Batch.join([whole, self.named.take(by_name)]).take(order)
        return Reversals(payments, (kept.cumsum() - kept)[rows], intents)


def change_notices(entries: Iterable[tuple[int, str, int]]) -> list[Notice]:
    """Each entry is a time, a reason and a count; or for UNREAD, a balance that should be 0."""
    counts: Counter[str] = Counter()
    for _, reason, count in entries:
        counts[reason] += abs(count)
    return [
        Notice(code, text.format(events=counted(counts[reason], "change event")))
        for reason, (code, text) in _DOUBTS.items()
        if counts[reason]
    ]
