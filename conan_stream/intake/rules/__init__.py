"""What a row means. Files, frames, topics and `check` all run this one list of rules.

An alert's warnings come in its order. `rule.py` says what a rule is.
"""

from typing import NamedTuple

from conan_stream.intake.cdc.reversals import TakenBack
from conan_stream.intake.decode import Decoded, decode_rows
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.amounts import (
    Currencies,
    FurtherAmounts,
    HalfAmounts,
    NestedTransfers,
    Scales,
)
from conan_stream.intake.rules.directions import Directions, Kinds
from conan_stream.intake.rules.identifiers import Encodings, Holders, PlaceholderIds
from conan_stream.intake.rules.outcomes import AbsentFields, NothingPasses, ParsersDoubts, Rounding
from conan_stream.intake.rules.rule import Rule, Seen
from conan_stream.intake.rules.statuses import FailedCallers, RemovedLogs, Unpaid
from conan_stream.intake.rules.times import CoarseTimes, Epochs, HalfTimes
from conan_stream.intake.rules.unread import (
    Marks,
    RolesPlayed,
    SecondAmounts,
    SharedHashes,
    UnreadOrder,
)
from conan_stream.intake.table import Table
from conan_stream.model.reversals import Reversals
from conan_stream.model.time import LATEST

RULES: tuple[type[Rule], ...] = (
    Currencies,
    FailedCallers,
    Unpaid,
    RemovedLogs,
    Kinds,
    Directions,
    Scales,
    NestedTransfers,
    PlaceholderIds,
    HalfTimes,
    HalfAmounts,
    FurtherAmounts,
    AbsentFields,
    NothingPasses,
    ParsersDoubts,
    Rounding,
    Epochs,
    CoarseTimes,
    Encodings,
    Holders,
    SharedHashes,
    Marks,
    SecondAmounts,
    UnreadOrder,
    RolesPlayed,
)

Sightings = list[tuple[str, Seen]]  # each with its rule's name


class Sifted(NamedTuple):
    rows: Rows
    old: TakenBack | None
    sightings: Sightings


class Taken(NamedTuple):
    """A chunk that has passed every stage."""

    decoded: Decoded
    reversals: Reversals | None
    sightings: Sightings


class RuleSet:
    """Every rule, prepared for one layout. The pipeline reads `fields` as well as the format's,
    has it `sift` the rows, and later `take` them."""

    def __init__(self, table: Table, form: PaymentFormat, earlier: "RuleSet | None" = None) -> None:
        """One that is `earlier` was made for the same columns and format."""
        self._form = form
        self._rules: list[Rule] = (
            [type(rule)(table, form) if rule.reads_samples else rule for rule in earlier._rules]
            if earlier
            else [rule(table, form) for rule in RULES]
        )
        self.fields = tuple(dict.fromkeys(name for rule in self._rules for name in rule.fields))

    def sift(self, rows: Rows) -> Sifted:
        sightings = [(rule.name, seen) for rule in self._rules for seen in rule.sift(rows)]
        return Sifted(rows, TakenBack.of(rows, self._form), sightings)

    def take(self, sifted: Sifted, form: PaymentFormat, latest: int = LATEST) -> Taken:
        """`form` names the columns that hold the values now."""
        rows, old, sightings = sifted
        decoded = decode_rows(rows, form, latest)
        counted = [
            (rule.name, seen) for rule in self._rules for seen in rule.count(rows, decoded.batch)
        ]
        reversals = old and old.reversals(form, rows.verdicts.open)
        return Taken(decoded, reversals, sightings + counted)
