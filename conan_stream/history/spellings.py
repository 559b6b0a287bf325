"""From a name to the values that a table's column may hold for it, and back.

The engine knows an account by its *key*: its columns as text, joined, and folded if `fold_case`
is set. Two names may share a key, but all the rows of one name are found under its key.
"""

import functools
import re
import sys
import unicodedata
import uuid
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from typing import Any

import ibis

from conan_stream.intake.sources.frames.values import bytes_text
from conan_stream.model.names import canonical

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,37}")
_DOTTED_I = "\u0130"  # the one capital whose small form is two characters
_FINAL_SIGMA, _SIGMA = "\u03c2", "\u03c3"  # one capital has both


def key_of(value: str | bytes, fold_case: bool) -> str:
    """Of a name, or of what the engine gave for one."""
    name = canonical(value if isinstance(value, str) else bytes_text(value), fold_case)
    return name.replace(_FINAL_SIGMA, _SIGMA) if fold_case else name


def texts_of(keys: Iterable[str]) -> list[str]:
    """With their accents composed, and apart. No engine takes a zero byte in a statement."""
    forms = {form for key in keys for form in (key, unicodedata.normalize("NFD", key))}
    return sorted(form for form in forms if "\0" not in form)


def values_of(keys: Iterable[str], kind: ibis.DataType) -> list[Any]:
    """In the column's own type, so that its index or its order can be used."""
    if kind.is_numeric():
        numbers = [int(key) for key in keys if _INTEGER.fullmatch(key)]
        low, high = kind.bounds if kind.is_integer() else (-(10**38), 10**38)
        return [n if abs(n) < 2**63 else Decimal(n) for n in numbers if low <= n <= high]
    if kind.is_binary():
        return [value for key in keys for value in _bytes_of(key)]
    if kind.is_uuid():
        return [uuid.UUID(key) for key in keys if _is_uuid(key)]
    return texts_of(keys)


def folded(text: ibis.Value, keys: Iterable[str]) -> ibis.Value:
    """Engines differ beyond ASCII, so the other letters of these keys are folded one by one."""
    letters = {letter for form in texts_of(keys) for letter in form if not letter.isascii()}
    if not letters:
        return text.lower()
    pairs = [(other, letter) for letter in sorted(letters) for other in _others().get(letter, "")]
    text = text.replace(_DOTTED_I, _DOTTED_I.lower()).lower()
    return text.translate(*map("".join, zip(*pairs, strict=True))) if pairs else text


@functools.cache
def _others() -> dict[str, str]:
    """For each small letter, the letters that fold to it."""
    others = {_SIGMA: _FINAL_SIGMA}
    for letter in map(chr, range(128, min(sys.maxunicode, 0x1F000))):
        if (small := letter.lower()) != letter:
            others[small] = others.get(small, "") + letter
    return others


def _bytes_of(key: str) -> list[bytes]:
    values = [form.encode() for form in texts_of([key])]
    with suppress(ValueError):
        values.append(bytes.fromhex(key.removeprefix("0x")))
    return [value for value in values if bytes_text(value) == key]


def _is_uuid(key: str) -> bool:
    with suppress(ValueError):
        return str(uuid.UUID(key)) == key
    return False
