"""What every source hands the intake."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from conan_stream.errors import InputError
from conan_stream.intake.columns.column_names import distinct_names
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows

ROWS_AT_ONCE = 4096
ROWS_SAMPLED = 200
# Who wrote the numbers and times, which decides how much `rewrite` may guess of their spelling.
Writer = Literal["program", "person", "person who may use decimal commas"]


class NoRows(InputError):
    """A file has no rows. That is an error, unless the file is one of a folder's parts."""


class Chunk(NamedTuple):
    rows: Rows
    lines: Sequence[int]  # where each row begins


@dataclass
class Table:
    """`read` is given the format, and the 0-based column of each field that is wanted."""

    columns: list[str]  # empty strings if the file has no header
    samples: list[list[str]]  # the first rows
    read: Callable[[PaymentFormat, dict[str, int]], Iterator[Chunk]] = lambda *_: iter(())
    writer: Writer = "program"
    file: str = ""  # the name of what the user gave
    part: str = ""  # which of a folder's files or a workbook's sheets, if there are several

    @cached_property
    def names(self) -> list[str]:
        return distinct_names(self.columns)

    def may_have(self, name: str) -> bool:
        return name in self.names

    def sampled(self, place: int) -> list[str]:
        """The cells of a column's sample that are not empty."""
        return [row[place] for row in self.samples if place < len(row) and row[place]]


class Messages(Table):
    """`read` goes by name, since a later message may have a field that the sample lacks."""

    def may_have(self, name: str) -> bool:
        return True


class Topic(Messages):
    """Messages that have no end."""
