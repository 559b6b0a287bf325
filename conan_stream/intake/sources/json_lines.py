"""Splitting a JSON file into its records, for payments and queries alike."""

import io
import re
from collections.abc import Iterator
from itertools import chain

import msgspec

from conan_stream.errors import InputError
from conan_stream.intake.findings import Finding
from conan_stream.intake.sources.messages.paths import members
from conan_stream.intake.sources.text import LEGACY_NOTE, from_legacy, of_one_document


def json_messages(lines: Iterator[str], notes: list[Finding]) -> Iterator[tuple[int, bytes]]:
    """Each record, with the line that it begins on."""
    for number, line in enumerate(lines, 1):
        text = line.strip()
        if not text or text.startswith(("//", "```")):
            continue
        if text.startswith("[") or text == "{":
            rest = io.BytesIO()
            rest.writelines(
                _encoded(more, notes) for more in of_one_document(chain([line], lines), number)
            )
            yield from elements(rest.getvalue().rstrip().removesuffix(b"```"), number)
            return
        if text.endswith(("[", "{", ",", ":")) and not text.endswith("},"):
            # One object over many lines, unless this line is only cut short.
            below = list(of_one_document(lines, number))
            whole = _encoded("".join([line, *below]), notes)
            if members(whole) is not None:
                yield number, whole
                return
            yield number, _encoded(text, notes)
            yield from _one_a_line(enumerate(below, number + 1), notes)
            return
        yield from _one_a_line(chain([(number, line)], enumerate(lines, number + 1)), notes)
        return


def _one_a_line(
    lines: Iterator[tuple[int, str]], notes: list[Finding]
) -> Iterator[tuple[int, bytes]]:
    for number, line in lines:
        text = line.strip()
        if text and not text.startswith(("//", "```")):
            yield number, _encoded(text.removesuffix(","), notes)


def _encoded(text: str, notes: list[Finding]) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError:
        notes += [LEGACY_NOTE] * (LEGACY_NOTE not in notes)
        return from_legacy(text).encode()


def elements(document: bytes, line: int) -> Iterator[tuple[int, bytes]]:
    """The elements of an array, or objects that are spread over lines."""
    if document.lstrip().startswith(b"{"):  # as jq prints them
        is_one = members(document) is not None
        for element in [document] if is_one else re.split(rb"(?m)(?<=^\})", document):
            if element.strip():
                yield line + element[: -len(element.lstrip())].count(b"\n"), element
            line += element.count(b"\n")
        return
    try:
        items = msgspec.json.decode(document, type=list[msgspec.Raw])
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"the JSON array that begins on line {line} is broken: {error}") from None
    start = end = 0
    for element in map(bytes, items):
        found = document.index(element, end)
        line += document.count(b"\n", start, found)
        start, end = found, found + len(element)
        yield line, element
