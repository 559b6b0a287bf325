"""A file's lines, within limits, so that a small file cannot take all the memory."""

import io
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO

from conan_stream.errors import InputError
from conan_stream.limits import MAX_EXPANSION, MAX_LINE

_BLOCK = 2**16  # characters that are checked at once, which is quicker than line by line
_LEAST_COST = 8  # of a line that is held, however short
_LIMIT = f"the limit of {MAX_LINE:,} characters"


def lines_of(text: io.TextIOWrapper, packed: IO[bytes]) -> Iterator[str]:
    """Each with its end. `packed` is the file as it is stored."""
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
