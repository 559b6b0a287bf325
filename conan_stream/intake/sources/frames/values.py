"""One Python value as text. This defines the spellings that whole columns get by faster ways."""

import numbers
import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from enum import Enum
from typing import Any, Literal, NamedTuple
from uuid import UUID

import msgspec
import numpy as np

from conan_stream.errors import InputError, quoted

ADDRESS_WIDTHS = (20, 32)
# What spreadsheets, strptime and databases put before a time of day that has no date.
NO_DATES = ("1899-12-30", "1899-12-31", "1900-01-01", "1970-01-01")
_UUID_WIDTH = 16
_NEVER_IN_TEXT = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\xc0\xc1\xf5-\xff]")
_LONGEST_WHOLE_NUMBER = 1000  # digits


class Use(NamedTuple):
    """What a column is read for. A date or a time of day that is half of the time is `other`."""

    kind: Literal["name", "amount", "time", "other"] = "other"
    zone: tzinfo = UTC  # of times that have none
    keeps_point: bool = False  # a filter spells a whole float as 1.0, or midnight in full
    bare_hex: bool = True  # for Arrow's bytes of a fixed width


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
    if is_whole and abs(float(value)) < limit and not use.keeps_point:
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
