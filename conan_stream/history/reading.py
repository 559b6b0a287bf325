"""Rows of the table, read by the same intake as those of a Parquet file."""

from typing import NamedTuple

import numpy as np
import pyarrow

from conan_stream.intake.columns.layout import locate
from conan_stream.intake.finding_counts import FindingCounts
from conan_stream.intake.findings import within
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.pipeline import FILE, Pipeline, Read
from conan_stream.intake.sources.dataframes import frame_table
from conan_stream.intake.store import Store
from conan_stream.model import reversals as events
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.coarse import LONGEST, Coarse
from conan_stream.model.time import EARLIEST, LATEST


class Timespan(NamedTuple):
    """Both ends are included."""

    start: int = EARLIEST
    end: int = LATEST

    def of(self, batch: Batch) -> Batch:
        return batch.take((self.start <= batch.times) & (batch.times <= self.end))


class PartRows(NamedTuple):
    """Rows of one schema."""

    rows: pyarrow.Table
    form: PaymentFormat  # with the column of every role
    label: str  # of their files


def joined(batches: list[Batch]) -> Batch:
    blank = Texts.of([])
    return Batch.join(batches) if batches else Batch(blank, blank, blank, blank.ends, blank.ends)


def copied(batch: Batch) -> Batch:
    """So that a few rows do not bring along the text of many."""
    ids, payers, payees = (texts.compacted() for texts in batch[:3])
    return Batch(ids, payers, payees, batch.amounts, batch.times)


def standing(read: Read, form: PaymentFormat, is_in_order: bool) -> tuple[Batch, int]:
    """The payments that no reversal takes back, and the number of reversals that match none."""
    if all(reversals is None for _, reversals in read.parts):
        return joined(read.batches), 0
    batch, reversals = events.joined(read.parts)
    assert reversals is not None
    if not is_in_order and reversals.intents.are(events.Action.TAKE_BACK).all():
        reversals = reversals._replace(places=np.full_like(reversals.places, batch.size))
    store = Store(form)
    unmatched = store.add_payments(batch, reversals).unmatched_reversal
    return store.payments(), unmatched


def located(sample: pyarrow.Table, form: PaymentFormat) -> PaymentFormat:
    """With the column of every role filled in, so that all rounds read the same ones."""
    return locate(frame_table(sample, form), form).form


class Reading:
    """Gathers what is in doubt about the rows that one answer rests on."""

    def __init__(
        self,
        form: PaymentFormat,
        options: FileFormat,
        timespan: Timespan,
        coarse: Coarse | None = None,
    ) -> None:
        """`coarse` is given where the rows no longer show how their times were written."""
        self._coarse = coarse
        self.form, self._options, self.timespan = form, options, timespan
        self.finding_counts = FindingCounts(form)
        self.left_out: list[tuple[int, str, int]] = []
        self.first_refusal = ""

    def take(self, rows: list[PartRows]) -> Batch:
        """The payments that may be of the timespan, as is one of a date that its start cuts."""
        read, (start, end) = self.read(rows), self.timespan
        self.finding_counts.add_read(read)
        # One that has no time may be of any timespan.
        self.left_out += [
            one for one in read.left_out if start <= one[0] <= end or one[0] == LATEST
        ]
        self.first_refusal = self.first_refusal or next((one.text for one in read.refused), "")
        batch = Timespan(start - LONGEST, end).of(standing(read, self.form, is_in_order=False)[0])
        if (batch.times >= start).all():
            return batch
        coarse = self._coarse or self.finding_counts.traits().coarse
        return batch.take(coarse.latest(batch.times) >= start)

    def peek(self, rows: list[PartRows]) -> Batch:
        """As `take`, but nothing that is found in these rows counts against the answer."""
        return self.timespan.of(standing(self.read(rows), self.form, is_in_order=False)[0])

    def read(self, parts: list[PartRows]) -> Read:
        pipeline = Pipeline(FILE)
        for rows, form, label in parts:
            if len(rows):
                with within(label):
                    pipeline.add(frame_table(rows, form), form)
        return pipeline.finish(self._options)

    def stored(self, payments: Batch, max_left_out: float) -> Store:
        """A private store of these payments, which knows what was left out of the rows taken."""
        store = Store(self.form, max_left_out=max_left_out)
        store.finding_counts = self.finding_counts
        store.add_payments(payments)
        store.leave_out(self.left_out, self.first_refusal)
        return store
