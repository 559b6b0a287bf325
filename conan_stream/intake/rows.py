"""Records in columns, which is the form that every source of payments hands on."""

from collections import Counter, UserDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.model.batch import Selection, Texts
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
    # Row for row, the earlier payments that change events bear on.
    before_images: "BeforeImages | None" = None

    def __post_init__(self) -> None:
        self.open: Bools = ~np.zeros(self.size, np.bool_)  # `ones` takes three times as long

    def refuse(self, row: int, reason: str, *columns: str) -> None:
        if self.open[row]:
            self.open[row] = False
            self.refused[row], self.blamed[row] = reason, columns

    def refuse_all(self, rows: Bools, reason: str, *columns: str) -> None:
        for row in rows.nonzero()[0].tolist():
            self.refuse(row, reason, *columns)

    def skip_all(self, rows: Bools, outcome: str) -> None:
        if np.count_nonzero(rows) and (count := int(np.count_nonzero(rows & self.open))):
            self.open &= ~rows
            self.skipped[outcome] += count

    def among(self, rows: Bools) -> list[int]:
        """Those of `rows` that have no verdict yet."""
        found = rows.nonzero()[0]
        return found[self.open[found]].tolist() if len(found) else []


@dataclass
class TypedColumn:
    """Amounts or times that came as numbers, with none missing. Their text is made on demand."""

    numbers: Int64s  # an amount's digits, an epoch number, or a timestamp's microseconds in UTC
    take: Callable[[Selection], Texts]  # prints some of the rows
    exponent: int = 0  # an amount is its number times ten to this power
    is_timestamp: bool = False

    @cached_property
    def texts(self) -> Texts:
        return self.take(slice(None))

    def string(self, row: int) -> str:
        return self.texts.string(row)

    def strings(self) -> list[str]:
        return self.texts.strings()


class MixedColumns(UserDict[str, Any]):
    """Holds both `Texts` and `TypedColumn`s, and gives each as `Texts`."""

    def __getitem__(self, name: str) -> Texts:
        column: Texts | TypedColumn = self.data[name]
        return column.texts if isinstance(column, TypedColumn) else column


class Rows(NamedTuple):
    """Records with a column for each field that the format names. A missing value is empty."""

    columns: dict[str, Texts]
    verdicts: Verdicts

    @classmethod
    def of(
        cls, texts: dict[str, Texts], typed: dict[str, TypedColumn], verdicts: Verdicts
    ) -> "Rows":
        # A subclass of dict would not do, since its `get` and `values` bypass `__getitem__`.
        mixed = cast(dict[str, Texts], MixedColumns({**texts, **typed})) if typed else texts
        return cls(mixed, verdicts)

    def typed(self, name: str) -> TypedColumn | None:
        """The column as numbers, if it came so and no text has been put in its place."""
        columns: object = self.columns
        column = columns.data[name] if type(columns) is MixedColumns else None
        return column if isinstance(column, TypedColumn) else None


class BeforeImages(NamedTuple):
    """The rows as they were before a change. Each is whole, or has only its id, or is empty."""

    columns: dict[str, Texts]
    verdicts: Verdicts
    intents: Intents
