"""What each library's column has to offer."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from conan_stream.errors import InputError
from conan_stream.intake.sources.frames.values import Use, text_of
from conan_stream.jit.arrays import Bools
from conan_stream.model.batch import Texts

ROWS_SAMPLED = 200


class Cells(NamedTuple):
    texts: Texts  # empty where the value is missing or has a fault
    faults: dict[int, str]

    def without(self, missing: Bools) -> "Cells":
        if not missing.any():
            return self
        ends = np.where(missing, self.texts.starts, self.texts.ends)
        faults = {row: fault for row, fault in self.faults.items() if not missing[row]}
        return Cells(self.texts._replace(ends=ends), faults)

    def patched(self, rows: list[int], new: "Cells") -> "Cells":
        faults = {rows[item]: fault for item, fault in new.faults.items()}
        return Cells(self.texts.patched(rows, new.texts), self.faults | faults)


class Column(ABC):
    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def part(self, start: int, stop: int) -> "Column": ...

    @abstractmethod
    def cells(self, use: Use) -> Cells: ...

    @abstractmethod
    def paths(self) -> list[str]:
        """The dotted paths of the fields inside it, short of lists."""

    @abstractmethod
    def at(self, path: str) -> "Column | None":
        """What is at a dotted path of keys and indexes, if its type has such a path."""

    def sample(self) -> list[str]:
        return self.cells(Use()).texts.strings()

    def holds_loose_bytes(self) -> bool:
        """Whether its type is Arrow's bytes of any width."""
        return False


def item_paths(column: Column) -> list[str]:
    """If it holds lists: the paths of the fields of their first items."""
    first = column.at("0")
    return [] if first is None else [f"0.{path}" for path in first.paths()]


def value_cells(values: Iterable[Any], use: Use) -> Cells:
    """One at a time, which is the slow way."""
    texts, faults = value_texts(values, use)
    return Cells(Texts.of(texts), faults)


def value_texts(values: Iterable[Any], use: Use) -> tuple[list[str], dict[int, str]]:
    texts, faults = [], {}
    for row, value in enumerate(values):
        try:
            texts.append("" if value is None else text_of(value, use))
        except InputError as error:
            texts.append("")
            faults[row] = str(error)
    return texts, faults


def as_index(key: str) -> int | None:
    return int(key) if key.isascii() and key.isdecimal() and len(key) < 10 else None
