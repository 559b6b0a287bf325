"""Reading files that do not fit in memory, a slice at a time."""

import dataclasses
from collections.abc import Callable, Iterator
from pathlib import Path

from conan_stream.errors import InputError
from conan_stream.intake.findings import Finding, within
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.pipeline import Gathered, Read, decode, gather
from conan_stream.intake.sources.files.kinds import Progress, visit_tables
from conan_stream.intake.table import Chunk, Table

SLICE_ROWS = 1_000_000


class Slicer:
    """Input of one slice is read exactly as `read_file` reads it. Beyond that, each slice settles
    for itself how it writes dates and amounts."""

    def __init__(
        self, form: PaymentFormat, options: FileFormat, strict: bool, take: Callable[[Read], None]
    ) -> None:
        self._form, self._options, self._strict, self._take = form, options, strict, take
        self._read, self._rows = Read(), 0
        self._alike: dict[object, list[Gathered]] = {}

    def read(self, path: Path, progress: Progress | None) -> None:
        notes: list[Finding] = []
        with within(str(path)):
            visit_tables(path, self._form, self._options, notes, progress, self._visit)
            self._read.note(*notes)
            self._hand_over()

    def _visit(self, table: Table, on_chunk: Callable[[], None]) -> None:
        chunks: Iterator[Chunk] | None = None

        def until_full(form: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
            nonlocal chunks
            chunks = chunks or table.read(form, places)
            while self._rows < SLICE_ROWS and (chunk := next(chunks, None)):
                self._rows += len(chunk.lines)
                yield chunk

        while True:
            sliced = dataclasses.replace(table, read=until_full)
            gathered = gather(sliced, self._form, self._read, on_chunk)
            self._alike.setdefault((repr(gathered.form), table.writer), []).append(gathered)
            if self._rows < SLICE_ROWS:
                return
            self._hand_over()

    def _hand_over(self) -> None:
        read, alike = self._read, self._alike
        self._read, self._rows, self._alike = Read(), 0, {}
        for tables in alike.values():
            decode(tables, self._options, read, is_all=True)
        if read.refused and self._strict:
            raise InputError(read.first_refusal)
        self._take(read)
