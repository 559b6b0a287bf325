"""What the intake finds in its input. A remedy is worded for the edge that the user is at: as a
flag in the terminal, a key in the config, or an argument in Python."""

import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from conan_stream.errors import InputError, quoted
from conan_stream.intake.format import FileFormat

DOUBT = "doubtful_reading"
REMARK = "remark"  # said while reading, and in no alert
REFUSED = "refused"

Edge = Literal["terminal", "config", "python"]
Settings = Mapping[str, Any]  # keys of `[payments]` or `[files]`, with their values


class Blank(str):
    """A value for the user to fill in, such as COLUMN."""


class Finding(NamedTuple):
    code: str
    text: str  # the remedy is added to it, so it ends in a semicolon or a comma if there is one
    remedy: Sequence[Settings] = ()  # any one of them
    row: int | None = None  # in a file, the line
    columns: Sequence[str] = ()
    aside: str = ""  # a further sentence
    may_hide_money: bool = False  # then no answer is an all-clear
    accounts: Sequence[str] = ()  # if it touches only the answers that come near these

    def worded(self, edge: Edge) -> str:
        """Without the row, which only the source knows how to name."""
        remedy = " or ".join(map(_WORDINGS[edge], self.remedy))
        verb = " set " if edge == "config" else " pass "
        return self.text + (remedy and verb + remedy) + (self.aside and f". {self.aside}")

    def in_file(self, edge: Edge) -> str:
        return f"line {self.row}: " * (self.row is not None) + self.worded(edge)


class Unreadable(InputError):
    """Its message is worded for the terminal."""

    def __init__(self, finding: Finding, places: str = "") -> None:
        super().__init__(places + finding.in_file("terminal"))
        self.finding, self.places = finding, places

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.finding, self.places)


def unreadable(text: str, *remedy: Settings, row: int | None = None, aside: str = "") -> Unreadable:
    return Unreadable(Finding(REFUSED, text, remedy, row, aside=aside))


@contextmanager
def within(place: str) -> Iterator[None]:
    """Errors name this file, part or sheet."""
    prefix = place and f"{place}: "
    try:
        yield
    except Unreadable as error:
        raise Unreadable(error.finding, prefix + error.places) from None
    except InputError as error:
        raise (InputError(f"{prefix}{error}") if place else error) from None


def _as_flags(settings: Settings) -> str:
    flags = []
    for key, value in settings.items():
        if key == "fields":
            flags += [("field", f"{role}={'+'.join(names)}") for role, names in value.items()]
        elif isinstance(value, Mapping):
            flags += [(key, f"{name}={one}") for name, values in value.items() for one in values]
        else:
            flags.append((key, value))
    words = ((key.replace("_", "-"), text) for key, text in flags)
    return " ".join(f"--{name} {_for_shell(text)}" for name, text in words)


def _for_shell(text: str) -> str:
    return shlex.quote(text) if text.isprintable() else quoted(text, 200)


def _as_keys(settings: Settings) -> str:
    return ", ".join(f"{key} = {_literal(value, ' = ')}" for key, value in settings.items())


def _as_arguments(settings: Settings) -> str:
    listed = ", ".join(f"{key}={_literal(value, ': ')}" for key, value in settings.items())
    return listed if settings.keys() <= set(FileFormat.__struct_fields__) else f"Window({listed})"


def _literal(value: Any, equals: str) -> str:
    """TOML and Python differ only in what follows a key."""
    if isinstance(value, Mapping):
        pairs = (_literal(key, "") + equals + _literal(item, equals) for key, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        items = ", ".join(_literal(item, equals) for item in value)
        return items if len(value) == 1 else f"[{items}]"
    is_blank = isinstance(value, Blank)
    return str(value) if is_blank else json.dumps(value, ensure_ascii=not value.isprintable())


_WORDINGS = {"terminal": _as_flags, "config": _as_keys, "python": _as_arguments}
