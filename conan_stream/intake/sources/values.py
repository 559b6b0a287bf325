"""Typed values as rows, so that they get every check that a file's text gets.

`text_of` defines how one Python value is spelt. Whole columns get the same spellings in faster
ways, and the accounts of a query are spelt as they are in a payment.
"""

import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from enum import Enum
from functools import lru_cache
from typing import Any, Literal, NamedTuple
from uuid import UUID

import msgspec
import numpy as np

from conan_stream.errors import InputError, quoted
from conan_stream.intake.cdc.envelope import marks_of
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows, TypedColumn, Verdicts
from conan_stream.intake.sources.messages.message_rows import rows_of_flattened
from conan_stream.model.batch import Texts

ADDRESS_WIDTHS = (20, 32)
# What spreadsheets, strptime and databases put before a time of day that has no date.
NO_DATES = ("1899-12-30", "1899-12-31", "1900-01-01", "1970-01-01")
_UUID_WIDTH = 16
_NEVER_IN_TEXT = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\xc0\xc1\xf5-\xff]")
_LONGEST_WHOLE_NUMBER = 1000  # digits

_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d.\d\d:")

_NARROW_FLOATS = ("float32", "float")  # the second is Arrow's name


class Use(NamedTuple):
    """What a column is read for. A date or a time of day that is half of the time is `other`."""

    kind: Literal["name", "amount", "time", "other"] = "other"
    zone: tzinfo = UTC  # of times that have none
    in_full: bool = False  # 1.0 keeps its point and midnight its time, as a filter spells them
    bare_hex: bool = True  # Arrow's bytes of a fixed width are spelt with no 0x


def is_missing(value: Any) -> bool:
    if isinstance(value, Decimal):
        return value.is_nan()
    if isinstance(value, float | np.floating | datetime | np.datetime64 | np.timedelta64):
        return bool(value != value)  # NaN and NaT
    return value is None or type(value).__name__ in ("NAType", "MaskedConstant")


def text_of(value: Any, use: Use) -> str:
    """Empty for a missing value. An error's message follows the name of the field."""
    if type(value) in (str, int):
        return _checked(value)
    if type(value) is float and value == value:
        return _float_text(value, use)
    if isinstance(value, Enum):
        return text_of(value.value, use)
    if is_missing(value):
        return ""
    if isinstance(value, float | np.floating):
        return _float_text(value, use)
    if isinstance(value, datetime | np.datetime64):
        text = msgspec.to_builtins(value) if type(value) is datetime else str(value)
        return _half_of_time(text) if use.kind == "other" else text
    if isinstance(value, bool | np.bool_):
        if use.kind != "name":
            return "true" if value else "false"
    elif isinstance(value, timedelta | np.timedelta64):  # before integers: numpy's is one
        return _clock_text(value, use)
    elif isinstance(value, numbers.Integral):
        return _checked(int(value))
    elif isinstance(value, Decimal):
        is_short = value.is_finite() and value.adjusted() < _LONGEST_WHOLE_NUMBER
        is_whole = use.kind == "name" and is_short and value == value.to_integral_value()
        return str(int(value) if is_whole else value)
    elif isinstance(value, bytes | bytearray | memoryview):
        return bytes_text(bytes(value))
    elif isinstance(value, str | date | time | UUID | numbers.Real):
        return _checked(str(value))
    elif type(value).__name__ == "Period":
        return text_of(value.start_time, use)
    wanted = "a string or an integer" if use.kind == "name" else "a single value"
    raise InputError(f"must be {wanted}, and is of type {type(value).__name__}")


def bytes_text(value: bytes) -> str:
    """Text if it is text, and otherwise hex: after `0x`, unless it has a UUID's width.

    Each value is judged alone, so that an account has one name whatever it arrives with.
    """
    # No real address reads as text by chance, but 0x2222…2222 was chosen.
    is_chosen = len(value) in ADDRESS_WIDTHS and not value.strip(value[:1])
    if not (is_chosen or _NEVER_IN_TEXT.search(value)):
        try:
            return value.decode()
        except UnicodeDecodeError:
            pass
    return value.hex() if len(value) == _UUID_WIDTH else "0x" + value.hex()


def exact_below(kind: Any) -> int:
    """From here on, a float of this type stands for several integers."""
    return 1 << (int(np.finfo(kind).nmant) + 1)


def _checked(value: str | int) -> str:
    try:
        text = str(value)
        text.encode()
    except ValueError:
        fault = "is not valid UTF-8" if isinstance(value, str) else "has too many digits"
        raise InputError(fault) from None
    return text


def _float_text(value: Any, use: Use) -> str:
    is_whole = value.is_integer()
    limit = 2**53 if isinstance(value, float) else exact_below(type(value))
    if is_whole and abs(float(value)) < limit and not use.in_full:
        return str(int(value))
    if use.kind != "name":
        return str(value)
    if is_whole:
        raise InputError(
            f"holds the float {value!s}, which is too large to have kept all its digits; load the "
            "column as strings or integers"
        )
    raise InputError(f"must be a string or an integer, and is {value!s}")


def _half_of_time(text: str) -> str:
    day, clock = text[:10], text[11:].removesuffix("+00:00").removesuffix("Z")
    if day in NO_DATES and clock:
        return clock
    return day if re.fullmatch(r"00:00:00(\.0+)?", clock) else text


def _clock_text(value: Any, use: Use) -> str:
    """Databases' times of day come as the time since midnight."""
    since = value.astype("m8[us]").item() if isinstance(value, np.timedelta64) else value
    if use.kind != "other" or not isinstance(since, timedelta) or since.days:
        raise InputError(f"holds the duration {quoted(value)}")
    return str((datetime(2000, 1, 1) + since).time())


class Cells(NamedTuple):
    texts: Texts  # empty where the value is missing or has a fault
    faults: dict[int, str]

    def patched(self, rows: list[int], new: "Cells") -> "Cells":
        faults = {rows[item]: fault for item, fault in new.faults.items()}
        return Cells(self.texts.patched(rows, new.texts), self.faults | faults)


def rows_of_columns(
    columns: Mapping[str, Any],
    read: Callable[[Any, Use], Cells | TypedColumn],
    form: PaymentFormat,
    verdicts: Verdicts,
    bare_hex: bool = True,
) -> Rows:
    """A value that cannot be read refuses its row, unless only a rule looks at its column."""
    usual, uses = _uses(form, bare_hex)
    texts, typed = {}, {}
    for name, column in columns.items():
        cells = read(column, uses.get(name, usual))
        if isinstance(cells, TypedColumn):
            typed[name] = cells
            continue
        texts[name] = cells.texts
        for row, fault in cells.faults.items() if name in uses else ():
            verdicts.refuse(row, f"`{name}` {fault}", name)
    rows = Rows.of(texts, typed, verdicts)
    return rows_of_flattened(rows, form) if columns.keys() & marks_of(form) else rows


@lru_cache(8)
def _uses(form: PaymentFormat, bare_hex: bool) -> tuple[Use, dict[str, Use]]:
    """The use of a column that only a rule looks at, and that of each of the format's columns."""
    usual, uses = Use(zone=form.zone, bare_hex=bare_hex), {}
    for name in form.filter:
        allowed = form.allowed(name)
        uses[name] = usual._replace(in_full=any(value.endswith(".0") for value in allowed))
        if any(map(_DATE_AND_TIME.match, allowed)):  # then midnight is not to be a bare date
            uses[name] = Use("time", in_full=True)
    uses |= dict.fromkeys(form.parts("currency") + form.parts("time"), usual)
    for role in ("from", "to", "id"):
        uses |= dict.fromkeys(form.parts(role), usual._replace(kind="name"))
    uses |= dict.fromkeys(form.amount_fields, usual._replace(kind="amount"))
    if len(form.parts("time")) == 1:
        uses[form.parts("time")[0]] = usual._replace(kind="time")
    return usual, uses


def asked_names(accounts: Any, holds: Callable[[list[str]], list[bool]]) -> list[str]:
    """The names of a query's accounts. Of the spellings of bytes, the one that is held is taken."""
    if isinstance(accounts, str | bytes) or not isinstance(accounts, Iterable):
        kind = "string" if isinstance(accounts, str) else type(accounts).__name__
        raise InputError(f"must be a list of accounts, not one {kind}")
    if hasattr(accounts, "columns"):
        raise InputError("must be a list of accounts, not a table; pass one of its columns")
    values = _listed(accounts)
    names = [_name(value, place) for place, value in enumerate(values)]
    for place, value in enumerate(values):
        if isinstance(value, bytes | bytearray | memoryview | UUID):
            spellings = [names[place], *_spellings(getattr(value, "bytes", value))]
            held = holds(spellings)
            names[place] = spellings[held.index(True) if any(held) else 0]
    return names


def _listed(accounts: Any) -> list[Any]:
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
