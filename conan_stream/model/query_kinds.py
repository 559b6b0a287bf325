"""The kinds of value that a query's fields hold: how each is typed, read and written back."""

import re
from collections.abc import Callable
from datetime import date, timedelta, tzinfo
from typing import Annotated, Any, Literal, NamedTuple, get_args

import msgspec
from msgspec import Meta

from conan_stream.errors import InputError, quoted
from conan_stream.limits import (
    MAX_COUNTERPARTIES,
    MAX_LABELS_BYTES,
    MAX_NAME_BYTES,
    MAX_QUERY_ACCOUNTS,
)
from conan_stream.model.alert import encode_json
from conan_stream.model.money import parse_decimal
from conan_stream.model.time import LATEST, format_time, parse_duration, parse_time

Method = Literal["auto", "peel-dc*", "peel-dc", "peel*", "peel", "dc"]
METHODS: tuple[Method, ...] = get_args(Method)

Name = Annotated[str, Meta(min_length=1)] | int
Accounts = Annotated[list[Name], Meta(max_length=MAX_QUERY_ACCOUNTS)]
HubLimit = Annotated[int, Meta(ge=0, le=MAX_COUNTERPARTIES)]
# Read digit for digit, so these are not typed as floats.
NumberOrText = Annotated[Any, Meta(extra_json_schema={"type": ["string", "number", "null"]})]
_DAY = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", re.ASCII
)


class Watch(msgspec.Struct, frozen=True):
    every: int  # microseconds
    until: int | None
    follow: bool = False


class WatchMessage(msgspec.Struct, forbid_unknown_fields=True):
    """Makes a query a standing one."""

    every: str | None = None
    until: NumberOrText = None
    follow: bool | None = None


class DismissMessage(msgspec.Struct, forbid_unknown_fields=True):
    """Silences the case that `id` names. False in its place undoes that."""

    reason: Annotated[str, Meta(pattern=r"\S", max_length=1000)]
    until: NumberOrText = None


class Given(NamedTuple):
    """A value from a message, which is not null."""

    value: Any
    field: str
    zone: tzinfo  # for a time that names none


class Kind(NamedTuple):
    in_message: Any  # its type there, which the schema shows
    in_flag: Any = None  # its type on the command line, if it can be given there
    metavar: str = ""
    read: Callable[[Given], Any] = lambda given: given.value
    write: Callable[[Any], Any] | None = lambda value: value  # None keeps it out of the alert

    @property
    def lists_accounts(self) -> bool:
        return self.read is _names


def name_of(value: str | int) -> str:
    if len((name := str(value)).encode()) > MAX_NAME_BYTES:
        raise InputError(f"{quoted(name)} is longer than {MAX_NAME_BYTES} bytes")
    return name


def labels_fit(labels: dict[str, Any]) -> bool:
    return len(encode_json(labels)) <= MAX_LABELS_BYTES


def _names(given: Given) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(name_of, given.value)))


def _day(given: Given) -> re.Match[str] | None:
    """Eight digits are a date only as text, since a number is an epoch number."""
    return _DAY.fullmatch(given.value) if isinstance(given.value, str) else None


def _time(given: Given) -> int:
    text = "-".join(filter(None, day.groups())) if (day := _day(given)) else str(given.value)
    try:
        return parse_time(text, zone=given.zone)
    except InputError as error:
        raise InputError(f"`{given.field}`: {error}") from None


def _last_time(given: Given) -> int:
    """The end is included, and so is all of its day."""
    moment, day = _time(given), _day(given)
    if day is None:
        return moment
    last = date(*map(int, filter(None, day.groups())))
    return LATEST if last == date.max else _time(given._replace(value=last + timedelta(1))) - 1


def _method(given: Given) -> Any:
    if given.value not in METHODS:
        known = ", ".join(METHODS)
        raise InputError(f"unknown `method` {quoted(given.value)}; choose from {known}")
    return given.value


def _watch(given: Given) -> Watch:
    every, until = given.value.every, given.value.until
    return Watch(
        parse_duration("10s" if every is None else every),
        None if until is None else _time(Given(until, "until", given.zone)),
        bool(given.value.follow),
    )


def _labels(given: Given) -> Any:
    if not labels_fit(given.value):
        raise InputError(f"`labels` take more than {MAX_LABELS_BYTES:,} bytes")
    return given.value


ID = Kind(Name | None, str, "ID", lambda given: name_of(given.value))
ACCOUNTS = Kind(Accounts | None, list[str], "LIST", _names, list)
SIDE = ACCOUNTS._replace(write=lambda names: list(names) or None)
COUNT = Kind(int | None, int, "N")
HUB_LIMIT = COUNT._replace(in_message=HubLimit | None)
SWITCH = Kind(bool | None, bool)
TIME = Kind(NumberOrText, str, "TIME", _time, format_time)
LAST_TIME = TIME._replace(read=_last_time)
METHOD = Kind(
    Annotated[str, Meta(extra_json_schema={"enum": list(METHODS)})] | None, str, "NAME", _method
)
NUMBER = Kind(
    NumberOrText,
    str,
    "NUMBER",
    lambda given: parse_decimal(str(given.value), f"`{given.field}`"),
    str,
)
WATCH = Kind(WatchMessage | None, read=_watch, write=None)
LABELS = Kind(dict[str, Any] | None, read=_labels, write=None)
