"""Opening what people save: gzip, standard input, byte-order marks and legacy code pages.

Bytes that are not UTF-8 are let through as surrogates, and judged only where they are used. Lines
have limits, so that a small compressed file cannot take all the memory.
"""

import codecs
import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple

from conan_stream.errors import InputError, quoted
from conan_stream.intake.findings import DOUBT, Blank, Finding, unreadable
from conan_stream.limits import MAX_EXPANSION, MAX_LINE

LEGACY_NOTE = Finding(
    DOUBT,
    "some text is not UTF-8 and was read as Windows-1252; if that is wrong,",
    [{"encoding": Blank("NAME")}],
)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UNDECODED = re.compile("[\udc80-\udcff]+")
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}

_BLOCK = 2**16  # characters that are checked at once, which is quicker than line by line
_LEAST_COST = 8  # of a line that is held, however short
_LIMIT = f"the limit of {MAX_LINE:,} characters"


class Opened(NamedTuple):
    raw: IO[bytes]  # its position tells how much has been read
    size: int
    content: IO[bytes]
    head: bytes


class Text(NamedTuple):
    text: str
    is_legacy: bool


@contextmanager
def open_bytes(path: Path) -> Iterator[Opened]:
    """`-` is standard input. Errors in reading become InputErrors."""
    try:
        with open(
            sys.stdin.fileno() if str(path) == "-" else path, "rb", closefd=str(path) != "-"
        ) as file:
            raw: IO[bytes] = file if file.seekable() else io.BytesIO(file.read())
            size = raw.seek(0, io.SEEK_END)
            content = gzip.GzipFile(fileobj=raw) if _head(raw).startswith(b"\x1f\x8b") else raw
            yield Opened(raw, size, content, _head(content))  # type: ignore[arg-type]
    except UnicodeError as error:
        raise unreadable(
            f"the text cannot be read ({error}); unless it is damaged,", *LEGACY_NOTE.remedy
        ) from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(getattr(error, "strerror", None) or str(error)) from None


def _head(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    head = stream.read(512)
    stream.seek(0)
    return head


def as_text(opened: Opened, encoding: str | None, newline: str | None) -> io.TextIOWrapper:
    head = opened.head
    found = next((name for mark, name in _MARKS if head.startswith(mark)), encoding)
    if found is None and head.count(0) * 3 > len(head):
        found = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    errors = "surrogateescape" if found in (None, "utf-8-sig") else "strict"
    return io.TextIOWrapper(opened.content, found or "utf-8", errors, newline)


def from_legacy(text: str) -> str:
    """Read undecoded bytes as Windows-1252, where they look like accents among Latin letters."""
    runs = _UNDECODED.findall(text)
    longest = max(map(len, runs), default=0)
    repaired = text.translate(_WINDOWS_1252)
    if longest >= 4 or (longest >= 2 and 2 * sum(map(len, runs)) > len(text)):
        raise unreadable(
            f"{quoted(repaired)} is neither UTF-8 nor Western text; save the file as UTF-8, or "
            "for a code page such as cp1251 or gbk,",
            *LEGACY_NOTE.remedy,
        )
    return repaired


def read_text(path: Path, encoding: str | None = None) -> Text:
    """A small file, such as a config. Lines that only fence it in Markdown become empty."""
    with open_bytes(path) as opened:
        lines = "".join(lines_of(as_text(opened, encoding, None), opened.raw)).split("\n")
    repaired = [
        line.translate(_WINDOWS_1252) if line.lstrip().startswith("#") else from_legacy(line)
        for line in lines
    ]
    kept = ("" if line.startswith("```") else line for line in repaired)
    return Text("\n".join(kept), repaired != lines)


def lines_of(text: io.TextIOWrapper, packed: IO[bytes]) -> Iterator[str]:
    """The lines, with their line ends. `packed` is the file as stored, before decompression."""
    return chain.from_iterable(_blocks(text, packed))


def _blocks(text: io.TextIOWrapper, packed: IO[bytes]) -> Iterator[list[str]]:
    """JSON may have all its records on one line, so there the limit is on each record."""
    count, is_json = 0, None
    pieces, size, since_record, began = list[str](), 0, 0, 0  # of the line that is not yet ended
    while block := text.read(_BLOCK):
        if is_json is None:
            is_json = block.lstrip().startswith(("[", "{", "//", "```"))
        while block.endswith("\r") and len(block) < 2 * _BLOCK and (more := text.read(1)):
            block += more  # so that it is not parted from its line feed
        lines = _split(block)
        rest = "" if block.endswith(("\n", "\r")) else lines.pop()
        if lines:
            lines[0] = "".join([*pieces, lines[0]])
            pieces, size, since_record, began = [], 0, 0, packed.tell()
        pieces.append(rest)
        count, size = count + len(lines), size + len(rest)
        since_record = 0 if is_json and "}" in rest else since_record + len(rest)
        if since_record > MAX_LINE:
            raise InputError(f"line {count + 1} is longer than {_LIMIT}")
        if size > MAX_LINE + MAX_EXPANSION * (packed.tell() - began):
            raise InputError(
                f"line {count + 1} is longer than {_LIMIT}, and unpacks to over {MAX_EXPANSION} "
                "times its size; if it is sound, unpack the file first"
            )
        yield lines
    yield ["".join(pieces)] * (size > 0)


def _split(block: str) -> list[str]:
    """`splitlines` is quicker, but would also end a line at a form feed and its like."""
    if block.isascii() and not any(mark in block for mark in "\v\f\x1c\x1d\x1e"):
        return block.splitlines(keepends=True)
    return io.StringIO(block, newline="").readlines()


def of_one_document(lines: Iterable[str], first: int) -> Iterator[str]:
    """The lines of JSON that is held whole, for as long as objects keep ending in them."""
    since_record = 0
    for line in lines:
        since_record = 0 if "}" in line else since_record + max(len(line), _LEAST_COST)
        if since_record > MAX_LINE:
            raise InputError(f"the JSON from line {first} on has a record longer than {_LIMIT}")
        yield line
