"""Lists of accounts, of their names and of queries, as people save them."""

import csv
import re
from pathlib import Path

from conan_daemon.config.tables import ConfigError
from conan_daemon.terminal.output import say
from conan_stream.errors import InputError
from conan_stream.intake.sources.json_lines import json_messages
from conan_stream.intake.sources.text import LEGACY_NOTE, read_text
from conan_stream.report.names import NO_NAMES, Names
from conan_stream.report.names_file import parse_names

_HEADING = re.compile(r"(account|address|suspect|source|sink)s?([ _]?(id|name|number))?", re.I)


def json_messages_in(text: str) -> list[bytes]:
    """One message a line, an array of them, or one that is spread over lines."""
    return [message for _, message in json_messages((f"{line}\n" for line in text.split("\n")), [])]


def read_names(path: Path | None, encoding: str | None, fold_case: bool) -> Names:
    try:
        return NO_NAMES if path is None else parse_names(_read(path, encoding), fold_case)
    except InputError as error:
        raise ConfigError(f"{path}: {error}") from None


def read_queries(path: Path, encoding: str | None) -> list[bytes]:
    try:
        messages = json_messages_in(_read(path, encoding))
    except InputError as error:
        raise ConfigError(f"{path}: {error}") from None
    if not messages:
        raise ConfigError(f"{path}: there is no query in it")
    return messages


def read_accounts(lists: list[str], encoding: str | None) -> list[str]:
    return [name for given in lists for name in _one_list(given, encoding)]


def _one_list(given: str, encoding: str | None) -> list[str]:
    """`a,b,c`, or `@file` with names on lines or between commas, semicolons or tabs."""
    if not given.startswith("@"):
        return _split(given, ",")
    lines = _read(Path(given[1:]), encoding).split("\n")
    names = []
    for line in lines:
        if not line.lstrip().startswith("# "):
            names += _split(line, next((mark for mark in "\t;" if mark in line), ","))
    if len(names) > 1 and _HEADING.fullmatch(names[0]):
        say(f"{given[1:]}: skipped the heading `{names.pop(0)}`")
    if not names:
        raise ConfigError(f"{given[1:]}: there is no account in it")
    return names


def _split(line: str, mark: str) -> list[str]:
    try:
        rows = list(csv.reader(line.splitlines(), delimiter=mark, skipinitialspace=True))
        line.encode()
    except (csv.Error, UnicodeError) as error:
        raise ConfigError(f"the list of accounts cannot be read: {error}") from None
    return [cell.strip() for row in rows for cell in row if cell.strip()]


def _read(path: Path, encoding: str | None) -> str:
    try:
        text, is_legacy = read_text(path, encoding)
    except InputError as error:
        raise ConfigError(f"{path}: {error}") from None
    if is_legacy:
        say(f"{path}: {LEGACY_NOTE.worded('terminal')}")
    return text
