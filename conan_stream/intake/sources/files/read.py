"""Reading the payments of a file or a folder."""

from collections.abc import Callable
from pathlib import Path

from conan_stream.errors import InputError
from conan_stream.intake.findings import Finding, within
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.pipeline import Gathered, Read, decode, gather
from conan_stream.intake.sources.files.kinds import Progress, visit_tables
from conan_stream.intake.table import Table


def read_file(
    path: Path,
    form: PaymentFormat,
    options: FileFormat | None = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> Read:
    result, options, notes = Read(), options or FileFormat(), list[Finding]()
    alike: dict[object, list[Gathered]] = {}

    def visit(table: Table, on_chunk: Callable[[], None]) -> None:
        gathered = gather(table, form, result, on_chunk)
        alike.setdefault((repr(gathered.form), table.writer), []).append(gathered)

    with within(str(path)):
        visit_tables(path, form, options, notes, progress, visit)
        result.note(*notes)
        for tables in alike.values():
            decode(tables, options, result, is_all=True)
        if result.refused and (strict or len(result.refused) == result.rows):
            fault = result.first_refusal
            raise InputError(fault if strict else f"no row can be read; {fault}")
        if result.rows == 0:
            raise InputError("there is no row to read")
    return result
