"""The accounts of a query, named as the same values are in a payment."""

from collections.abc import Callable, Iterable
from typing import Any
from uuid import UUID

import numpy as np

from conan_stream.errors import InputError
from conan_stream.intake.sources.frames.values import Use, text_of

_NARROW_FLOATS = ("float32", "float")  # the second is Arrow's name


def asked_names(accounts: Any, holds: Callable[[list[str]], list[bool]]) -> list[str]:
    """Bytes have several spellings, by the type of their column. The one held is taken."""
    if isinstance(accounts, str | bytes) or not isinstance(accounts, Iterable):
        kind = "string" if isinstance(accounts, str) else type(accounts).__name__
        raise InputError(f"must be a list of accounts, not one {kind}")
    if hasattr(accounts, "columns"):
        raise InputError("must be a list of accounts, not a table; pass one of its columns")
    values = _values(accounts)
    names = [_name(value, place) for place, value in enumerate(values)]
    for place, value in enumerate(values):
        if isinstance(value, bytes | bytearray | memoryview | UUID):
            spellings = [names[place], *_spellings(getattr(value, "bytes", value))]
            held = holds(spellings)
            names[place] = spellings[held.index(True) if any(held) else 0]
    return names


def _values(accounts: Any) -> list[Any]:
    if str(getattr(accounts, "dtype", getattr(accounts, "type", ""))).lower() in _NARROW_FLOATS:
        return list(np.asarray(accounts))  # as Python's floats they would seem to be exact
    return list(accounts.to_pylist() if hasattr(accounts, "to_pylist") else accounts)


def _name(value: Any, place: int) -> str:
    try:
        if name := text_of(value, Use("name")):
            return name
        raise InputError("is missing or empty")
    except InputError as error:
        raise InputError(f"at index {place} {error}") from None


def _spellings(value: Any) -> list[str]:
    raw = bytes(value)
    return ["0x" + raw.hex(), raw.hex(), *([str(UUID(bytes=raw))] if len(raw) == 16 else [])]
