"""Workbooks, which need the `xlsx` extra. A sheet is read as the CSV that shows it in full."""

import csv
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from decimal import Decimal
from functools import reduce
from typing import IO, Any
from xml.etree import ElementTree

from msgspec.structs import replace
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from conan_stream.errors import InputError, quoted
from conan_stream.intake.columns.layout import locate
from conan_stream.intake.findings import DOUBT, Blank, Finding, within
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.csv import table_in
from conan_stream.intake.table import ROWS_SAMPLED, NoRows, Table
from conan_stream.limits import MAX_LINE, MAX_SPARSE_CELLS

_DIGITS_KEPT = 15  # by a spreadsheet; the rest is the noise of binary fractions

_EXTENT = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,7})"')
_FILLED = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>')
_SPARSE = 20  # empty cells for each that is filled


class _SheetReader:
    """Like a reader of `csv`."""

    dialect = csv.excel

    def __init__(self, rows: list[list[Any]]) -> None:
        self._rows, self.line_num = iter(rows), 0

    def __iter__(self) -> "_SheetReader":
        return self

    def __next__(self) -> list[str]:
        row = next(self._rows)
        self.line_num += 1
        return list(map(_text, row))


def workbook_parts(
    content: IO[bytes], form: PaymentFormat, only: str | None, notes: list[Finding]
) -> list[Table]:
    """Every visible sheet that holds payments, or `only` that one."""
    _check_extents(content, only)
    with _workbook_errors():
        book = CalamineWorkbook.from_filelike(content)
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if only is not None:
        if only not in (names := [sheet.name for sheet in sheets]):
            listed = ", ".join(map(quoted, names))
            raise InputError(f"no sheet is called {quoted(only)}; the sheets are {listed}")
        return [_table(book, only, notes)]
    tables, unread, faults = {}, [], []
    for sheet in sheets:
        table, its_notes = None, list[Finding]()
        try:
            table = _table(book, sheet.name, its_notes)
            locate(table, replace(form, filter={}))
        except InputError as error:
            faults.append((table is None, sheet.name, error))
            unread += [sheet.name] * bool(table and table.samples)
            continue
        if sheet.visible != SheetVisibleEnum.Visible:
            unread.append(sheet.name)
        elif table.samples:
            tables[sheet.name] = table
            notes += its_notes
    if not tables:
        for _, name, fault in sorted(faults, key=lambda fault: fault[0]):
            with within(f"sheet {quoted(name)}"):
                raise fault
        raise NoRows("no visible sheet has a row to read")
    if unread or len(tables) > 1:
        read, others = (" and ".join(map(quoted, names)) for names in (tables, unread))
        text = f"of the workbook's sheets, {read} {'were all' if len(tables) > 1 else 'was'} read"
        text += f", and not {others}" * bool(others) + "; to read one alone,"
        notes.append(Finding(DOUBT, text, [{"sheet": Blank("NAME")}]))
    for name, table in tables.items():
        table.part = f"sheet {quoted(name)}" * (len(tables) > 1)
    return list(tables.values())


@contextmanager
def _workbook_errors() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A panic in the library's Rust is no Exception, and its class cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not (is_panic or isinstance(error, CalamineError | ValueError | OverflowError)):
            raise
        raise InputError(
            f"it cannot be read as a workbook ({error}); if it is a zip archive, extract it"
        ) from None


def _table(book: CalamineWorkbook, name: str, notes: list[Finding]) -> Table:
    with _workbook_errors():
        sheet = book.get_sheet_by_name(name)
        rows = sheet.to_python(skip_empty_area=False)  # so that lines and positions are the sheet's
    sample = [[cell.strip() for cell in row] for row in _SheetReader(rows[:ROWS_SAMPLED])]
    return table_in(sample, _SheetReader(rows), notes)


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return _number(cell)
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, timedelta):  # a time of day, in the format [h]:mm
        return str(timedelta(seconds=round(cell.total_seconds())))
    return str(cell)


def _number(value: float) -> str:
    if abs(value) >= 10**_DIGITS_KEPT:  # as an account, this form is refused for being rounded
        return f"{Decimal(repr(value)):.16E}"
    text = f"{Decimal(repr(value) if abs(value) >= 10**12 else f'{value:.{_DIGITS_KEPT}g}'):f}"
    whole, _, fraction = text.partition(".")
    if not fraction.strip("0"):
        return whole
    return text + "0" * (len(fraction) == 3)  # or 1.234 could be taken for 1,234


def _check_extents(content: IO[bytes], only: str | None) -> None:
    """Refuse a sheet with a cell so far from the rest that reading it would take gigabytes.

    Any other fault of the workbook is left for its reader to report.
    """
    faults = (
        zipfile.BadZipFile,
        zlib.error,
        ElementTree.ParseError,
        KeyError,
        RuntimeError,
        EOFError,
    )
    with suppress(*faults), zipfile.ZipFile(content) as archive:
        book, links = (
            ElementTree.fromstring(archive.open(f"xl/{name}").read(MAX_LINE))
            for name in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
        for sheet in book.iterfind(".//{*}sheet"):
            name = sheet.attrib["name"]
            link = "".join(value for key, value in sheet.items() if key.endswith("}id"))
            with archive.open("xl/" + targets[link].removeprefix("/xl/")) as cells:
                if only in (None, name) and (stray := _stray(cells)):
                    raise InputError(
                        f"sheet {quoted(name)}: the cell {stray} is so far from the rest that the "
                        f"sheet is over the limit of {MAX_SPARSE_CELLS:,} mostly empty cells; "
                        "clear that cell"
                    )
    content.seek(0)


def _stray(cells: IO[bytes]) -> str | None:
    block = cells.read(2**20)
    if (extent := _EXTENT.search(block)) and _area(extent[1], extent[2]) <= MAX_SPARSE_CELLS:
        return None
    filled, lowest, rightmost = 0, (b"A", b"1"), (b"A", b"1")
    while block:
        rest = block[block.rfind(b">") + 1 :][-1000:]  # a tag that the block has cut
        if found := _FILLED.findall(block):
            filled, lowest = filled + len(found), found[-1]
            rightmost = max(rightmost, *found, key=lambda cell: (len(cell[0]), cell[0]))
        block = (more := cells.read(2**20)) and rest + more
    if _area(rightmost[0], lowest[1]) <= max(MAX_SPARSE_CELLS, _SPARSE * filled):
        return None
    return b"".join(lowest if int(lowest[1]) > filled else rightmost).decode()


def _area(column: bytes, row: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - 64, column, 0) * int(row)
