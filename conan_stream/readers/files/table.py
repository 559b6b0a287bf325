"""What the reader of each kind of file hands back."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from conan_stream.errors import InputError
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.rows import Rows

ROWS_AT_ONCE = 4096


class NoRows(InputError):
    """A fault in a file by itself, but not in one part of many."""


class Chunk(NamedTuple):
    rows: Rows
    lines: Sequence[int]  # where each row begins


class Table(NamedTuple):
    """`read` is given the format, and the 0-based column of each field that the format names."""

    columns: list[str]  # empty strings if the file has no header
    samples: list[list[str]]  # the first rows
    read: Callable[[PaymentFormat, dict[str, int]], Iterator[Chunk]]
    is_typed: bool  # its numbers and times are spelt for programs, so there is nothing to guess
    has_all_columns: bool = True  # in JSON, a later record may have more
    may_use_decimal_commas: bool = False
    reads_any_field: bool = False  # `read` goes by name, so it can be asked for one not sampled
    is_file: bool = False  # all of it is here, so a guess from the whole column holds for good

    def sampled(self, place: int) -> list[str]:
        """The cells of a column's sample that are not empty."""
        return [row[place] for row in self.samples if place < len(row) and row[place]]


class Part(NamedTuple):
    """One of the tables of a folder or a workbook."""

    name: str  # empty if it is the only one
    table: Table
