"""A cell far from the rest of an xlsx sheet. To read up to it would take gigabytes."""

import re
import zipfile
import zlib
from contextlib import suppress
from functools import reduce
from typing import IO
from xml.etree import ElementTree

from conan_stream.errors import InputError, quoted
from conan_stream.limits import MAX_LINE, MAX_SPARSE_CELLS

_EXTENT = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,7})"')
_FILLED = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>')
_SPARSE = 20  # empty cells for each that is filled


def check_extents(content: IO[bytes], only: str | None) -> None:
    """What is wrong with the workbook in any other way is left to its reader."""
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
