"""From the old rows of change events to reversals."""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bools
from conan_stream.payments.batch import Batch, Texts
from conan_stream.payments.reversals import Reversals
from conan_stream.readers.decode import decode_rows, identifiers
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.rows import Rows, Verdicts


class TakenBack(NamedTuple):
    """Row for row with the events."""

    whole: Rows  # open where the whole old row is known; to be read just as a new row is
    by_id: Bools
    ids: Texts
    is_keyed: Bools

    @classmethod
    def of(cls, new: Rows, form: PaymentFormat) -> "TakenBack | None":
        old = new.verdicts.taken_back
        if old is None or not old.verdicts.open.any():
            return None
        amounts = [old.columns[name] for name in form.amount_fields]
        is_whole = np.any([texts.starts < texts.ends for texts in amounts], axis=0)
        whole = Rows(dict(old.columns), Verdicts(old.verdicts.size))
        whole.verdicts.skip_all(~(old.verdicts.open & is_whole), "not whole")
        ids = identifiers(Rows(old.columns, Verdicts(old.verdicts.size)), form, "id")
        return cls(whole, old.verdicts.open & ~is_whole, ids, old.is_keyed)

    def reversals(self, form: PaymentFormat, kept: Bools) -> Reversals:
        """`kept` marks the events that are payments. An old row that was none takes none back."""
        whole, verdicts, _ = decode_rows(self.whole, form)
        rows = np.concatenate((verdicts.open.nonzero()[0], self.by_id.nonzero()[0]))
        ids = self.ids.take(self.by_id)
        blank, zeros = Texts.blank(len(ids.starts)), np.zeros(len(ids.starts), np.int64)
        payments, order = (
            Batch.join([whole, Batch(ids, blank, blank, zeros, zeros)]),
            rows.argsort(),
        )
        places = kept.cumsum() - kept
        return Reversals(payments.take(order), places[rows[order]], self.is_keyed[rows[order]])
