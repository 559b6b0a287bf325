"""Records as text, which is the form that every source of payments hands on."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bools
from conan_stream.model.batch import Texts
from conan_stream.model.reversals import Intents


@dataclass
class Verdicts:
    """Why rows are left out. The first verdict on a row stands."""

    size: int
    refused: dict[int, str] = field(default_factory=dict)
    blamed: dict[int, Sequence[str]] = field(default_factory=dict)  # the columns of some refusals
    skipped: Counter[str] = field(default_factory=Counter)
    # The rows that may have been payments but are not held: why, and their time if it can be read.
    left_out: dict[int, tuple[str, int | None]] = field(default_factory=dict)
    coarse: int = 0  # of the rows kept, those so small that rounding may have moved them by 1%
    doubted: Counter[str] = field(default_factory=Counter)  # rows, by a parser's warning
    signs: set[str] = field(default_factory=set)  # of currencies, which stood beside the amounts
    # Row for row, the earlier payments that change events bear on. See `old_rows.py`.
    taken_back: "OldRows | None" = None

    def __post_init__(self) -> None:
        self.open: Bools = ~np.zeros(self.size, np.bool_)  # `ones` takes three times as long

    def refuse(self, row: int, reason: str, *columns: str) -> None:
        if self.open[row]:
            self.open[row] = False
            self.refused[row], self.blamed[row] = reason, columns

    def refuse_all(self, rows: Bools, reason: str, *columns: str) -> None:
        for row in rows.nonzero()[0].tolist():
            self.refuse(row, reason, *columns)

    def skip(self, row: int, outcome: str) -> None:
        if self.open[row]:
            self.open[row] = False
            self.skipped[outcome] += 1

    def skip_all(self, rows: Bools, outcome: str) -> None:
        if np.count_nonzero(rows) and (count := int(np.count_nonzero(rows & self.open))):
            self.open &= ~rows
            self.skipped[outcome] += count

    def among(self, rows: Bools) -> list[int]:
        """Those of `rows` that have no verdict yet."""
        found = rows.nonzero()[0]
        return found[self.open[found]].tolist() if len(found) else []


class Rows(NamedTuple):
    """Records as text, with a column for each field that the format names. Missing is empty."""

    columns: dict[str, Texts]
    verdicts: Verdicts


class OldRows(NamedTuple):
    """An open row is a whole row, or else at least its id, or else empty."""

    columns: dict[str, Texts]
    verdicts: Verdicts
    intents: Intents
