"""Reading the payments of a file, a folder or any other table."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from conan_stream.errors import InputError, quoted
from conan_stream.payments.batch import Batch, Texts
from conan_stream.payments.reversals import Events, Reversals
from conan_stream.readers.column_names import distinct_names
from conan_stream.readers.decode import decode_rows
from conan_stream.readers.doubts.doubts import Doubts
from conan_stream.readers.doubts.epochs import epoch_doubt
from conan_stream.readers.doubts.screen import Screen
from conan_stream.readers.files.columns import locate
from conan_stream.readers.files.kinds import Progress as Progress
from conan_stream.readers.files.kinds import visit_tables, within
from conan_stream.readers.files.rewrite import rewrite
from conan_stream.readers.files.table import Chunk, Part, Table
from conan_stream.readers.files.time_columns import time_doubt
from conan_stream.readers.files.unread import Unread, absent_fields
from conan_stream.readers.format import FileFormat, PaymentFormat
from conan_stream.readers.reversals import TakenBack

_HARMLESS_NOTES = ("guessed ", "skipped ", "took the row ")  # the readers' others are doubts


@dataclass
class FileRead:
    """A file's payments, and what became of its other rows."""

    doubts: Doubts
    batches: list[Batch] = field(default_factory=list)
    reversals: list[Reversals | None] = field(default_factory=list)  # for each batch
    rows: int = 0
    rounded: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    refused: list[tuple[int, str]] = field(default_factory=list)  # line and reason
    left_out: list[tuple[int, str, int]] = field(default_factory=list)  # time, reason and count
    notes: list[str] = field(default_factory=list)  # what was guessed

    @property
    def parts(self) -> list[Events]:
        return list(zip(self.batches, self.reversals, strict=True))

    def doubt(self, message: str | None, kind: str = "") -> None:
        if message:
            self.notes += [message] * (message not in self.notes)
            self.doubts.note(message, kind)

    @property
    def first_refusal(self) -> str:
        return "line {}: {}".format(*self.refused[0]) if self.refused else ""


class _Gathered(NamedTuple):
    """A table's rows, still as they were written."""

    part: Part
    form: PaymentFormat
    screen: Screen
    chunks: list[Chunk]


def read_file(
    path: Path,
    form: PaymentFormat,
    options: FileFormat | None = None,
    strict: bool = False,
    progress: Progress | None = None,
    doubts: Doubts | None = None,
) -> FileRead:
    """Pass one `doubts` for all the files that go into one window."""
    result, options, notes = FileRead(doubts or Doubts(form)), options or FileFormat(), list[str]()
    alike: dict[object, list[_Gathered]] = {}  # one part can settle how all of them write dates

    def gather(part: Part, on_chunk: Callable[[], None]) -> None:
        gathered, table = _gather(part, form, result, on_chunk), part.table
        layout = repr(gathered.form.fields), table.is_typed, table.may_use_decimal_commas
        alike.setdefault(layout, []).append(gathered)

    with within(str(path)):
        visit_tables(path, form, options, notes, progress, gather)
        result.notes[:0] = dict.fromkeys(notes)
        for note in notes:
            result.doubt(None if note.startswith(_HARMLESS_NOTES) else note)
        for tables in alike.values():
            _decode(tables, options, result)
        if result.refused and (strict or len(result.refused) == result.rows):
            fault = result.first_refusal
            raise InputError(fault if strict else f"no row can be read; {fault}")
        if result.rows == 0:
            raise InputError("there is no row to read")
    if result.skipped["filtered"] == result.rows:
        result.doubt(f"no row of {quoted(path.name)} passes the `filter`")
    return result


def read_table(
    table: Table,
    form: PaymentFormat,
    options: FileFormat,
    result: FileRead,
    on_chunk: Callable[[], None] | None = None,
) -> None:
    _decode([_gather(Part("", table), form, result, on_chunk)], options, result)


def _gather(
    part: Part, form: PaymentFormat, result: FileRead, on_chunk: Callable[[], None] | None
) -> _Gathered:
    table, names = part.table, distinct_names(part.table.columns)
    if form.reversals and not table.reads_any_field:
        raise InputError("`reversals` needs change events, as JSON")
    form, places, guesses = locate(table, form)
    if guesses and (note := "guessed " + ", ".join(guesses)) not in result.notes:
        result.notes.append(note)
    unseen = [name for name in form.names if name not in places and name not in ("id", "no id")]
    [time, *rest_of_time] = form.parts("time")
    if time in places and not rest_of_time and form.time_unit == "auto":
        result.doubt(time_doubt(table, places[time]))
    screen = Screen(names, table.samples, form, result.doubts, table.reads_any_field)
    unread = Unread(table, form)
    for name in screen.fields + unread.fields:
        places.setdefault(name, names.index(name) if name in names else -1)
    chunks = []
    for chunk in table.read(form, places):
        for name in form.parts("id") + unread.fields:
            chunk.rows.columns.setdefault(name, Texts.blank(len(chunk.lines)))
        screen.skip(chunk.rows)
        chunks += [chunk] * bool(len(chunk.lines))
        if on_chunk:
            on_chunk()
    for doubt in unread.doubts(chunks) + absent_fields(chunks, unseen * table.is_file):
        result.doubt(doubt)
    return _Gathered(part, form, screen, chunks)


def _decode(tables: list[_Gathered], options: FileFormat, result: FileRead) -> None:
    """The tables have one layout."""
    first, chunks = tables[0], [chunk for table in tables for chunk in table.chunks]
    if not chunks:
        return
    olds = [TakenBack.of(chunk.rows, first.form) for chunk in chunks]
    chunks += [Chunk(old.whole, c.lines) for old, c in zip(olds, chunks, strict=True) if old]
    fields, doubts = rewrite(
        chunks, first.part.table, first.form, options, result.doubts.currencies
    )
    start, next_old = len(result.batches), iter(olds).__next__
    for part, form, screen, its_chunks in tables:
        form, where = replace(form, fields=fields), f" (in {part.name})" * bool(part.name)
        for rows, lines in its_chunks:
            batch, verdicts, rounded = decoded = decode_rows(rows, form)
            result.left_out += decoded.left_out()
            result.batches.append(batch)
            result.reversals.append(
                old.reversals(form, verdicts.open) if (old := next_old()) else None
            )
            result.rows += verdicts.size
            result.rounded += rounded
            result.doubts.kept += batch.size
            result.doubts.coarse += verdicts.coarse
            result.skipped += verdicts.skipped
            result.refused += sorted((lines[n], why + where) for n, why in verdicts.refused.items())
            screen.note(rows)
    for doubt in doubts:
        result.doubt(doubt)
    if first.form.time_unit == "auto":
        result.doubt(epoch_doubt(result.batches[start:]), "epochs")
