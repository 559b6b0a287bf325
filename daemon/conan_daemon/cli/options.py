"""The flags that several commands share, and what they stand for."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
import typer
from msgspec.structs import replace

from conan_daemon.cli.lists import read_accounts, read_queries
from conan_daemon.config.tables import Config, ConfigError
from conan_daemon.terminal.output import say
from conan_stream.errors import InputError
from conan_stream.messages.alert import encode_json
from conan_stream.messages.query import METHODS
from conan_stream.readers.files.text import LEGACY_NOTE, read_text
from conan_stream.report.names import NO_NAMES, Names
from conan_stream.report.names_file import parse_names

Table = TypeVar("Table")
Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Files of payments, or folders.")
]
ConfigFile = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="A TOML config.")]
Json = Annotated[bool, typer.Option("--json", help="Print one alert a line, as JSON.")]


def _flag(name: str, metavar: str, meaning: str) -> Any:
    return typer.Option(name, metavar=metavar, help=meaning)


HubLimit = Annotated[
    int | None,
    _flag("--max-counterparties", "N", "An account with more relays nothing. Try 100; 0 is off."),
]
_SKIP_DIRECT = "A payment straight from a source to a sink carries nothing."
NamesFile = Annotated[
    Path | None, _flag("--names", "FILE", "Names for accounts: rows of account and name, or JSON.")
]


def read_names(path: Path | None, encoding: str | None, fold_case: bool) -> Names:
    if path is None:
        return NO_NAMES
    try:
        text, is_legacy = read_text(path, encoding)
        names = parse_names(text, fold_case)
    except InputError as error:
        raise ConfigError(f"{path}: {error}") from None
    if is_legacy:
        say(f"{path}: {LEGACY_NOTE}")
    return names


@dataclass
class ReadingFlags:
    """Each overrides the key of the same name in `[payments]` or `[files]`."""

    field: Annotated[
        list[str] | None,
        _flag(
            "--field",
            "ROLE=COLUMN",
            "Where id, from, to, amount, time, currency or credit is: a name, a dotted path or a "
            "1-based position. Join several with +, as in from=2+3.",
        ),
    ] = None
    decimals: Annotated[int | None, _flag("--decimals", "N", "Decimal places to keep.")] = None
    unit: Annotated[str | None, _flag("--unit", "NUMBER", "Multiplies every amount.")] = None
    negative: Annotated[
        str | None,
        _flag("--negative", "refuse|absolute|reverse", "`reverse` swaps payer and payee."),
    ] = None
    filter: Annotated[
        list[str] | None,
        _flag("--filter", "COLUMN=VALUE", "Keep only such rows. VALUE may be empty."),
    ] = None
    currency: Annotated[str | None, _flag("--currency", "NAME", "The results' currency.")] = None
    rate: Annotated[
        list[str] | None, _flag("--rate", "NAME=NUMBER", "What one of that currency is worth.")
    ] = None
    fold_case: Annotated[
        bool | None, typer.Option("--fold-case", help="Ignore the case of account names.")
    ] = None
    envelope: Annotated[str | None, _flag("--envelope", "debezium", "For change events.")] = None
    timezone: Annotated[str | None, _flag("--timezone", "ZONE", "For times with none.")] = None
    time_unit: Annotated[str | None, _flag("--time-unit", "s|ms|us|ns", "Of epoch numbers.")] = None
    date_order: Annotated[str | None, _flag("--date-order", "dmy|mdy|ymd", "For 01/02/2024.")] = (
        None
    )
    decimal_mark: Annotated[str | None, _flag("--decimal-mark", ".|,", "For 1,234.")] = None
    delimiter: Annotated[str | None, _flag("--delimiter", "MARK", "Or tab, or space.")] = None
    encoding: Annotated[str | None, _flag("--encoding", "NAME", "Such as cp1251.")] = None
    sheet: Annotated[str | None, _flag("--sheet", "NAME", "The one sheet to read.")] = None
    rows_key: Annotated[
        str | None, _flag("--rows-key", "PATH", "The key of a JSON file that holds its rows.")
    ] = None
    strict: Annotated[bool, typer.Option("--strict", help="Fail on a refused row.")] = False

    def applied_to(self, config: Config) -> Config:
        filters: dict[str, list[str]] = {}
        for column, value in _pairs("--filter COLUMN=VALUE", self.filter, may_be_empty=True):
            filters.setdefault(column, []).append(value)
        fields = {
            role: column.split("+") for role, column in _pairs("--field ROLE=COLUMN", self.field)
        }
        form = config.payments
        flags = vars(self) | {
            "fields": {**form.fields, **fields},
            "filter": {**form.filter, **filters},
            "rates": {**form.rates, **dict(_pairs("--rate NAME=NUMBER", self.rate))},
        }
        return replace(
            config, payments=overridden(form, flags), files=overridden(config.files, flags)
        )


def overridden(table: Table, flags: dict[str, Any]) -> Table:
    """The config's table, with each key for which a flag was given replaced, and checked again."""
    keys = msgspec.to_builtins(table)
    given = {name: value for name, value in flags.items() if name in keys and value is not None}
    try:
        return msgspec.convert(keys | given, type(table))
    except msgspec.ValidationError as error:
        fault, at, key = str(error).partition("`$.")
        raise ConfigError(fault + (at and "`--") + key.replace("_", "-")) from None


def _pairs(
    usage: str, given: list[str] | None, may_be_empty: bool = False
) -> Iterator[tuple[str, str]]:
    for pair in given or ():
        name, equals, value = pair.partition("=")
        if not (name and equals and (value or may_be_empty)):
            raise ConfigError(f"`{pair}` does not fit {usage}")
        yield name.strip(), value


@dataclass
class ScanFlags:
    """Each overrides the key of the same name in `[scan]`."""

    measure: Annotated[str | None, _flag("--measure", "dg|dw|fd", "What makes a block dense.")] = (
        None
    )
    blocks: Annotated[int | None, _flag("--blocks", "N", "How many blocks to ask about.")] = None
    min_accounts: Annotated[int | None, _flag("--min-accounts", "N", "In a block.")] = None
    max_accounts: Annotated[int | None, _flag("--max-accounts", "N", "In a block.")] = None
    k: Annotated[int | None, _flag("-k", "N", "The least size of the group.")] = None
    min_density: Annotated[
        str | None, _flag("--min-density", "NUMBER", "The least density that counts as found.")
    ] = None
    max_counterparties: HubLimit = None
    skip_direct: Annotated[bool | None, typer.Option("--skip-direct", help=_SKIP_DIRECT)] = None

    def applied_to(self, config: Config) -> Config:
        return replace(config, scan=overridden(config.scan, vars(self)))


@dataclass
class QueryFlags:
    sources: Annotated[
        list[str] | None,
        _flag("--sources", "LIST", "a,b,c or @file. Alone: where did their money go?"),
    ] = None
    sinks: Annotated[
        list[str] | None, _flag("--sinks", "LIST", "Alone: where did their money come from?")
    ] = None
    suspects: Annotated[list[str] | None, _flag("--suspects", "LIST", "Instead of both.")] = None
    k: Annotated[int | None, _flag("-k", "N", "The least size of the group.")] = None
    method: Annotated[str | None, _flag("--method", "NAME", ", ".join(METHODS) + ".")] = None
    start: Annotated[str | None, _flag("--start", "TIME", "The timespan's start.")] = None
    end: Annotated[str | None, _flag("--end", "TIME", "The timespan's end.")] = None
    exclude: Annotated[list[str] | None, _flag("--exclude", "LIST", "No money passes these.")] = (
        None
    )
    max_counterparties: HubLimit = None
    skip_direct: Annotated[bool, typer.Option("--skip-direct", help=_SKIP_DIRECT)] = False
    ignore_time: Annotated[
        bool, typer.Option("--ignore-time", help="The order of payments does not matter.")
    ] = False
    min_density: Annotated[
        str | None, _flag("--min-density", "NUMBER", "The least density that counts as found.")
    ] = None
    id: Annotated[str | None, _flag("--id", "ID", "The query's id.")] = None
    queries: Annotated[
        Path | None, _flag("--queries", "FILE", "Query messages, one a line, instead of flags.")
    ] = None

    def messages(self, encoding: str | None) -> list[bytes]:
        given = {
            name: value
            for name, value in vars(self).items()
            if value is not None and value is not False and name != "queries"
        }
        if self.queries is not None:
            if given:
                flag = next(iter(given)).replace("_", "-")
                raise ConfigError(f"--queries holds whole queries, so it takes no `{flag}` flag")
            return read_queries(self.queries, encoding)
        return [encode_json(self._message(given, encoding))]

    def _message(self, given: dict[str, Any], encoding: str | None) -> dict[str, Any]:
        if not given.keys() & {"sources", "sinks", "suspects"}:
            raise ConfigError("give --sources or --sinks or both, or --suspects, or --queries")
        for name in given.keys() & {"sources", "sinks", "suspects", "exclude"}:
            given[name] = read_accounts(given[name], encoding)
        return given


@dataclass
class WatchFlags(QueryFlags):
    every: Annotated[str | None, _flag("--every", "DURATION", "Make it a watch.")] = None
    until: Annotated[str | None, _flag("--until", "TIME", "When the watch expires.")] = None
    cancel: Annotated[bool, typer.Option("--cancel", help="End the watch named by --id.")] = False

    def _message(self, given: dict[str, Any], encoding: str | None) -> dict[str, Any]:
        if self.cancel:
            return given
        watch = {name: given.pop(name) for name in ("every", "until") if name in given}
        return super()._message(given, encoding) | ({"watch": watch} if watch else {})
