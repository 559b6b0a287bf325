"""The one driver of the intake's stages, for files, frames, histories and topics.

    table ──> layout ──> rules sift ──> values are rewritten ──> decoded ──> rules count ──> Read

A source only makes a `Table`. How sources differ beyond that is all in their `Policy`.
"""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from conan_stream.errors import InputError
from conan_stream.intake.columns.counters import Meaning, SmallNumbers
from conan_stream.intake.columns.layout import locate
from conan_stream.intake.columns.rewrite import rewrite
from conan_stream.intake.findings import REFUSED, REMARK, Finding, Unreadable
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.rules import RuleSet, Sifted, Taken
from conan_stream.intake.table import Chunk, Messages, Table, Writer
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.reversals import Events
from conan_stream.model.time import LATEST

NO_OPTIONS = FileFormat()


class Policy(NamedTuple):
    guesses: bool = True  # which column has a role that the format does not settle
    rewrites: bool = True  # the dates, amounts and accounts that people write
    is_whole: bool = True  # no rows follow, so what a whole column shows holds for the source
    all_or_nothing: bool = False  # a refused row is an error
    max_future: int | None = None  # a payment dated further ahead of the wall clock is refused


FILE = Policy()
WINDOW_ADD = Policy(is_whole=False, all_or_nothing=True)
# Every instance must read a message alike, whichever messages share its batch.
TOPIC = Policy(guesses=False, rewrites=False, is_whole=False)


@dataclass
class Read:
    """The payments of some tables, and what became of their other rows."""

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
            if finding not in self.notes:
                self.notes.append(finding)

    def include(self, taken: Taken, lines: Sequence[int], part: str) -> None:
        verdicts, where = taken.decoded.verdicts, part and f" (in {part})"
        self.taken.append(taken)
        self.left_out += taken.decoded.left_out()
        self.rows += verdicts.size
        self.rounded += taken.decoded.rounded
        if verdicts.skipped:
            self.skipped += verdicts.skipped
        self.refused += [
            Finding(REFUSED, why + where, (), lines[row], verdicts.blamed.get(row, ()))
            for row, why in sorted(verdicts.refused.items())
        ]


def outcomes_in_words(outcomes: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in outcomes.items())


class _Layout(NamedTuple):
    form: PaymentFormat  # with the column of every role
    places: dict[str, int]
    guesses: Sequence[str]
    rules: RuleSet


class _Pending(NamedTuple):
    """A chunk whose values are still as they were written."""

    chunk: Chunk
    sifted: Sifted
    rules: RuleSet
    part: str


class Pipeline:
    """Either `run` one table, or `add` several and `finish` them. For one thread at a time."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._last: tuple[object, list[list[str]], _Layout] | None = None
        self._small_numbers_are: Meaning = None
        self._clear()

    def _clear(self) -> None:
        self._read, self.pending_rows = Read(), 0
        # Tables of one layout are rewritten together, so one can settle how all write dates.
        self._pending: dict[tuple[PaymentFormat, Writer], list[_Pending]] = {}
        self._small_numbers: list[SmallNumbers] = []

    def run(self, table: Table, form: PaymentFormat, options: FileFormat = NO_OPTIONS) -> Read:
        try:
            self.add(table, form)
        except BaseException:
            self._clear()
            raise
        return self.finish(options)

    def add(
        self, table: Table, form: PaymentFormat, on_chunk: Callable[[], None] = lambda: None
    ) -> None:
        """Read the table's rows. `on_chunk` may `finish` those that have been read so far."""
        if form.reversals and not isinstance(table, Messages):
            raise InputError("`reversals` needs change events, as JSON")
        form, places, guesses, rules = self._layout_of(table, form)
        if guesses:
            self._read.note(Finding(REMARK, "guessed " + ", ".join(guesses)))
        places = dict(places)
        for name in rules.fields:
            # A topic's reader goes by name, and is spared the search.
            is_placed = self._policy.guesses and name in table.names
            places.setdefault(name, table.names.index(name) if is_placed else -1)
        for chunk in table.read(form, places):
            for name in form.parts("id"):
                if name not in chunk.rows.columns:
                    chunk.rows.columns[name] = Texts.blank(len(chunk.lines))
            if len(chunk.lines) or not self._policy.rewrites:  # rewriting needs a row to look at
                self._note_small_numbers(chunk, form)
                pending = _Pending(chunk, rules.sift(chunk.rows), rules, table.part)
                self._pending.setdefault((form, table.writer), []).append(pending)
                self.pending_rows += len(chunk.lines)
            on_chunk()

    def finish(self, options: FileFormat, notes: Sequence[Finding] = ()) -> Read:
        """Decode all that has been added. `notes` are the source's own."""
        read, groups, small_numbers = self._read, self._pending, self._small_numbers
        self._clear()
        read.note(*notes)
        policy, ahead = self._policy, self._policy.max_future
        latest = LATEST if ahead is None else time.time_ns() // 1000 + ahead
        for (form, writer), group in groups.items():
            if policy.rewrites:
                chunks = [one.chunk for one in group]
                chunks += [Chunk(old.whole, chunk.lines) for chunk, (_, old, _), *_ in group if old]
                form, doubts = rewrite(chunks, writer, form, options, policy.is_whole)
                read.note(*doubts)
            for chunk, sifted, rules, part in group:
                read.include(rules.take(sifted, form, latest), chunk.lines, part)
        meaning = self._small_numbers_are
        for numbers in small_numbers:
            meaning, strays = numbers.outcome(meaning)
            if strays:
                read.refused = sorted(read.refused + strays, key=lambda one: one.row or 0)
        if read.refused and policy.all_or_nothing:
            raise Unreadable(read.refused[0])
        self._small_numbers_are = meaning
        return read

    def _layout_of(self, table: Table, form: PaymentFormat) -> _Layout:
        """A source that comes in pieces mostly has the columns that it had before."""
        key = type(table), table.file, table.columns, form
        if self._last and self._last[0] == key:
            _, samples, layout = self._last
            if samples == table.samples:
                return layout
            return layout._replace(rules=RuleSet(table, layout.form, layout.rules))
        located = locate(table, form) if self._policy.guesses else (form, {}, [], True)
        form, places, guesses, is_by_names = located
        # A rule keeps its table, whose `read` would keep all the rows.
        layout = _Layout(form, places, guesses, RuleSet(replace(table, read=Table.read), form))
        is_reusable = is_by_names and not self._policy.is_whole
        self._last = (key, table.samples, layout) if is_reusable else None
        return layout

    def _note_small_numbers(self, chunk: Chunk, form: PaymentFormat) -> None:
        """Where more rows follow, the first small times settle whether all are dates or counts."""
        [name, *more], policy = form.parts("time"), self._policy
        is_open = policy.rewrites and not policy.is_whole and form.time_unit == "auto" and not more
        if is_open and (numbers := SmallNumbers.of(chunk, name)):
            self._small_numbers.append(numbers)
            if self._small_numbers_are == "counts":
                numbers.keep_as_counts()
