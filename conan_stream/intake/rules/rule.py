"""What a rule is.

A rule keeps nothing itself. It counts what it sees in the rows, and later makes findings of the
counts. So the same rule serves a file, and a topic whose counts expire and are saved in snapshots.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from conan_stream.intake.columns.column_names import plain
from conan_stream.intake.findings import Finding
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows
from conan_stream.intake.table import Table
from conan_stream.model.batch import Batch

MOST_VALUES = 200  # of a kind in a column; an error's text may differ in every row
OTHERS = "…"  # stands for the rest
_ACCOUNT = "account"


class Seen(NamedTuple):
    column: str
    kind: str  # what the rule makes of it
    value: str = ""
    rows: int = 1


Tally = dict[str, dict[str, Counter[str]]]  # rows by column, kind and value; a missing one is empty


class Rule:
    """One is made for each layout."""

    name: ClassVar[str]  # snapshots store it, and the kinds
    fields: Sequence[str] = ()  # to be read as well as the format's
    reads_samples = False  # if so, it is prepared again for the next table with the same columns

    def __init__(self, table: Table, form: PaymentFormat) -> None:
        self.table, self.form = table, form
        self.prepare()

    def prepare(self) -> None:
        """Look at the table's columns and samples, and choose `fields`."""

    def sift(self, rows: Rows) -> Iterable[Seen]:
        """Before any value is read. It may skip rows or change them."""
        return ()

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        """After decoding, when `rows.verdicts.open` marks the rows that are payments."""
        return ()

    def findings(self, tally: Tally) -> Iterable[Finding]:
        """The tally may be of many layouts, so `table` is empty here."""
        return ()

    def traits(self, tally: Tally) -> dict[str, Any]:
        """Fields of `Traits`, for a doubt that touches only some answers."""
        return {}


def accounts_seen(column: str, names: Iterable[str]) -> Iterable[Seen]:
    """For a finding that touches only the answers near some accounts."""
    return (Seen(column, _ACCOUNT, name) for name in sorted(set(names))[: MOST_VALUES + 1])


def accounts_among(kinds: dict[str, Counter[str]]) -> list[str]:
    """Takes what `accounts_seen` counted out of the tally. Empty if there were too many."""
    names = kinds.pop(_ACCOUNT, Counter())
    return [] if OTHERS in names else list(names)


def key_of(name: str) -> str:
    """The last part of a dotted path, in the form in which names are compared."""
    return plain(name.rpartition(".")[2])


def values_in(rows: Rows, name: str) -> Counter[str]:
    """A column's values in the rows that have been neither refused nor skipped."""
    texts, is_open = rows.columns[name], rows.verdicts.open
    if not texts.filled.any():
        return +Counter({"": int(np.count_nonzero(is_open))})
    return Counter(texts.take(is_open).strings())
