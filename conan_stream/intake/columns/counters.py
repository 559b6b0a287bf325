"""Telling a counter from dates, when its numbers arrive a few at a time.

A block's number will one day be 20260313, which looks like a date. So the first small numbers that
a window is given settle what all the later ones are.
"""

from typing import Literal, NamedTuple

from conan_stream.errors import quoted
from conan_stream.intake.columns.value_kernels import read_times
from conan_stream.intake.findings import REFUSED, Blank, Finding
from conan_stream.intake.table import Chunk
from conan_stream.jit.arrays import Int64s
from conan_stream.model.time import SECOND

Meaning = Literal["counts", "dates"] | None

_AS_EPOCHS = [{"time_unit": Blank("UNIT")}]
_DIGITS = len("20260313")
_DATES = (19_000_101 * SECOND, 21_000_101 * SECOND)
_SMALL = 10**_DIGITS * SECOND


class SmallNumbers(NamedTuple):
    """The times in one chunk that are numbers of up to eight digits."""

    chunk: Chunk
    field: str
    rows: Int64s
    times: Int64s  # if they are seconds

    @classmethod
    def of(cls, chunk: Chunk, field: str) -> "SmallNumbers | None":
        if chunk.rows.typed(field):  # small numbers are never left typed
            return None
        texts = chunk.rows.columns[field]
        sizes = texts.ends - texts.starts
        is_short, longer = sizes <= _DIGITS, (sizes == _DIGITS + len(".0")).nonzero()[0]
        is_short[longer] = texts.data[texts.ends[longer] - 2] == ord(".")
        short = is_short.nonzero()[0]
        if len(short) == 0:
            return None
        times = read_times(texts.take(short), 0, True)
        is_small = (times > 0) & (times < _SMALL)
        return cls(chunk, field, short[is_small], times[is_small])

    def keep_as_counts(self) -> None:
        """Give two decimals to those that look like dates, so that they are not read as such."""
        like_dates = (_DATES[0] <= self.times) & (self.times < _DATES[1])
        tenths = (self.times[like_dates] // (SECOND // 10)).tolist()
        numbers = [f"{tenth // 10}.{tenth % 10}0" for tenth in tenths]
        columns = self.chunk.rows.columns
        columns[self.field] = columns[self.field].patched(self.rows[like_dates].tolist(), numbers)

    def outcome(self, earlier: Meaning) -> tuple[Meaning, list[Finding]]:
        """Once the chunk is read: what the numbers were taken for, and the refusal of a stray."""
        (columns, verdicts), lines = self.chunk
        for item in verdicts.open[self.rows].nonzero()[0][:1].tolist():
            row = int(self.rows[item])
            text = columns[self.field].string(row)
            if "-" in text:
                return "dates", []
            if earlier != "dates":
                return "counts", []
            fault = f"time {quoted(text)} is not a date like those that were added before"
            return earlier, [
                Finding(REFUSED, f"{fault}; if none is,", _AS_EPOCHS, lines[row], [self.field])
            ]
        return earlier, []
