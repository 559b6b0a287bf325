"""Rows of the table, read by the same intake as those of a Parquet file."""

from typing import NamedTuple

import numpy as np
import pyarrow

from conan_stream.intake.columns.layout.columns import locate
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.noted import Noted
from conan_stream.intake.pipeline import Read, decode, gather
from conan_stream.intake.sources.frames.frame import frame_table
from conan_stream.model import reversals as events
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.time import EARLIEST, LATEST
from conan_stream.rtfn.lookup import batch_in
from conan_stream.rtfn.window import SlidingWindow


class Timespan(NamedTuple):
    """Both ends are included."""

    start: int = EARLIEST
    end: int = LATEST

    def of(self, batch: Batch) -> Batch:
        return batch.take((self.start <= batch.times) & (batch.times <= self.end))


def joined(batches: list[Batch]) -> Batch:
    blank = Texts.of([])
    return Batch.join(batches) if batches else Batch(blank, blank, blank, blank.ends, blank.ends)


def copied(batch: Batch) -> Batch:
    """So that a few rows do not bring along the text of many."""
    ids, payers, payees = (texts.compacted() for texts in batch[:3])
    return Batch(ids, payers, payees, batch.amounts, batch.times)


def standing(read: Read, is_in_order: bool) -> tuple[Batch, int]:
    """Its payments, less those that it takes back; and how many it took back in vain."""
    if all(reversals is None for _, reversals in read.parts):
        return joined(read.batches), 0
    batch, reversals = events.joined(read.parts)
    assert reversals is not None
    if not is_in_order and reversals.intents.are(events.Action.TAKE_BACK).all():
        reversals = reversals._replace(places=np.full_like(reversals.places, batch.size))
    window = SlidingWindow()
    in_vain = window.add(batch, reversals).unmatched_reversal
    return batch_in(window.state, np.sort(window.state.held().slots())), in_vain


def located(sample: pyarrow.Table, form: PaymentFormat) -> PaymentFormat:
    """With the column of every role filled in, so that all rounds read the same ones."""
    return locate(frame_table(sample, form), form).form


class Reading:
    """Gathers what is in doubt about the rows that one answer rests on."""

    def __init__(self, form: PaymentFormat, options: FileFormat, timespan: Timespan) -> None:
        self.form, self._options, self.timespan = form, options, timespan
        self.noted = Noted(form)
        self.left_out: list[tuple[int, str, int]] = []
        self.first_refusal = ""

    def take(self, rows: pyarrow.Table) -> Batch:
        """The payments of the timespan."""
        read, (start, end) = self.read(rows), self.timespan
        self.noted.add_read(read)
        # One that has no time may be of any timespan.
        self.left_out += [
            one for one in read.left_out if start <= one[0] <= end or one[0] == LATEST
        ]
        self.first_refusal = self.first_refusal or next((one.text for one in read.refused), "")
        return self.timespan.of(standing(read, is_in_order=False)[0])

    def peek(self, rows: pyarrow.Table) -> Batch:
        """The same, with no note taken."""
        return self.timespan.of(standing(self.read(rows), is_in_order=False)[0])

    def read(self, rows: pyarrow.Table) -> Read:
        read = Read()
        if len(rows):
            gathered = gather(frame_table(rows, self.form), self.form, read)
            decode([gathered], self._options, read, is_all=True)
        return read
