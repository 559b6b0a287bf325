"""From tables to payments: their layout, then their values, and then the rules."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from conan_stream.errors import InputError
from conan_stream.intake.columns.layout.columns import Located, locate
from conan_stream.intake.columns.values.rewrite import rewrite
from conan_stream.intake.findings import REFUSED, REMARK, Finding
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.rules.screen import Screen, Sifted, Taken
from conan_stream.intake.table import Chunk, Messages, Table
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.reversals import Events


@dataclass
class Read:
    """The payments of a file or a frame, and what became of its other rows."""

    taken: list[Taken] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)  # what was guessed, or left unread
    refused: list[Finding] = field(default_factory=list)
    left_out: list[tuple[int, str, int]] = field(default_factory=list)  # time, reason and count
    skipped: Counter[str] = field(default_factory=Counter)
    rows: int = 0
    rounded: int = 0

    @property
    def batches(self) -> list[Batch]:
        return [taken.decoded.batch for taken in self.taken]

    @property
    def parts(self) -> list[Events]:
        return [(taken.decoded.batch, taken.reversals) for taken in self.taken]

    @property
    def first_refusal(self) -> str:
        return self.refused[0].in_file("terminal") if self.refused else ""

    def note(self, *findings: Finding) -> None:
        for finding in findings:
            self.notes += [finding] * (finding not in self.notes)


class Gathered(NamedTuple):
    """A table's rows, still as they were written."""

    table: Table
    form: PaymentFormat
    screen: Screen
    chunks: list[tuple[Chunk, Sifted]]


class Layouts:
    """A program may hand in one small table after another, all with the same columns."""

    def __init__(self) -> None:
        self._last: tuple[object, Located, Screen] | None = None

    def of(self, table: Table, form: PaymentFormat) -> tuple[Located, Screen]:
        kind = type(table), table.file, table.columns, form
        if self._last and self._last[0] == kind:
            _, located, earlier = self._last
            return located, Screen(table, located.form, earlier)
        located = locate(table, form)
        # A rule keeps its table, and `read` would keep all the rows.
        screen = Screen(replace(table, read=Table.read), located.form)
        self._last = (kind, located, screen) if located.is_by_names else None
        return located, screen


def gather(
    table: Table,
    form: PaymentFormat,
    result: Read,
    on_chunk: Callable[[], None] = lambda: None,
    layouts: Layouts | None = None,
) -> Gathered:
    if form.reversals and not isinstance(table, Messages):
        raise InputError("`reversals` needs change events, as JSON")
    (form, places, guesses, _), screen = (layouts or Layouts()).of(table, form)
    if guesses:
        result.note(Finding(REMARK, "guessed " + ", ".join(guesses)))
    places, chunks = dict(places), []
    for name in screen.fields:
        places.setdefault(name, table.names.index(name) if name in table.names else -1)
    for chunk in table.read(form, places):
        for name in form.parts("id"):
            chunk.rows.columns.setdefault(name, Texts.blank(len(chunk.lines)))
        if len(chunk.lines):
            chunks.append((chunk, screen.sift(chunk.rows)))
        on_chunk()
    return Gathered(table, form, screen, chunks)


def decode(tables: list[Gathered], options: FileFormat, result: Read, is_all: bool) -> None:
    """The tables have one layout, so one can settle how all of them write dates. Unless this
    `is_all` that their source has, a guess from a whole column may not hold for what follows."""
    pairs = [pair for table in tables for pair in table.chunks]
    if not pairs:
        return
    chunks = [chunk for chunk, _ in pairs]
    chunks += [Chunk(old.whole, chunk.lines) for chunk, (_, old, _) in pairs if old]
    form, doubts = rewrite(chunks, tables[0].table.writer, tables[0].form, options, is_all)
    result.note(*doubts)
    for table, _, screen, its_pairs in tables:
        where = table.part and f" (in {table.part})"
        for (_, lines), sifted in its_pairs:
            result.taken.append(taken := screen.take(sifted, form))
            verdicts = taken.decoded.verdicts
            result.left_out += taken.decoded.left_out()
            result.rows += verdicts.size
            result.rounded += taken.decoded.rounded
            if verdicts.skipped:
                result.skipped += verdicts.skipped
            result.refused += [
                Finding(REFUSED, why + where, (), lines[row], verdicts.blamed.get(row, ()))
                for row, why in sorted(verdicts.refused.items())
            ]
