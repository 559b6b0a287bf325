"""Reading the payments of a file or a folder, whole or a slice at a time."""

import math
from collections.abc import Callable
from pathlib import Path

from conan_stream.errors import InputError
from conan_stream.intake.findings import Finding, within
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.pipeline import FILE, NO_OPTIONS, Pipeline, Read
from conan_stream.intake.sources.files.kinds import Progress, visit_tables
from conan_stream.intake.table import Table

SLICE_ROWS = 1_000_000


def read_file(
    path: Path,
    form: PaymentFormat,
    options: FileFormat | None = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> Read:
    reads: list[Read] = []
    read_slices(path, form, options or NO_OPTIONS, strict, progress, reads.append, math.inf)
    [read] = reads
    if read.rows == 0:
        raise InputError(f"{path}: there is no row to read")
    if len(read.refused) == read.rows:
        raise InputError(f"{path}: no row can be read; {read.first_refusal}")
    return read


def read_slices(
    path: Path,
    form: PaymentFormat,
    options: FileFormat,
    strict: bool,
    progress: Progress | None,
    take: Callable[[Read], None],
    slice_rows: float | None = None,
) -> None:
    """For files that do not fit in memory. Each slice settles for itself how it writes dates and
    amounts."""
    pipeline, notes = Pipeline(FILE._replace(all_or_nothing=strict)), list[Finding]()

    def visit(table: Table, report_progress: Callable[[], None]) -> None:
        def on_chunk() -> None:
            report_progress()
            if pipeline.pending_rows >= (slice_rows or SLICE_ROWS):
                take(pipeline.finish(options))

        pipeline.add(table, form, on_chunk)

    with within(str(path)):
        visit_tables(path, form, options, notes, progress, visit)
        take(pipeline.finish(options, notes))
