"""The flags that several commands share, and what they stand for."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from conan_daemon.config import Config, ConfigError
from conan_stream.alert import encode_json
from conan_stream.payments.format import PaymentFormat
from conan_stream.query import METHODS

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files of payments.")]
ConfigFile = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="A TOML config.")]
Json = Annotated[bool, typer.Option("--json", help="Print one alert a line, as JSON.")]


def _flag(name: str, metavar: str, meaning: str) -> Any:
    return typer.Option(name, metavar=metavar, help=meaning)


@dataclass
class ReadingFlags:
    field: Annotated[
        list[str] | None,
        _flag(
            "--field",
            "ROLE=COLUMN",
            "Where id, from, to, amount or time is: a name, a dotted path or a 1-based position.",
        ),
    ] = None
    decimals: Annotated[int | None, _flag("--decimals", "N", "Decimal places to keep.")] = None
    unit: Annotated[str | None, _flag("--unit", "NUMBER", "Multiplies every amount.")] = None
    strict: Annotated[bool, typer.Option("--strict", help="Fail on a refused row.")] = False

    def applied_to(self, config: Config) -> PaymentFormat:
        table = msgspec.to_builtins(config.payments)
        for pair in self.field or ():
            role, _, column = pair.partition("=")
            if not column:
                raise ConfigError(f"--field takes ROLE=COLUMN, such as from=sender, not `{pair}`")
            table["fields"][role.strip()] = column
        overrides = {name: getattr(self, name, None) for name in table}
        try:
            given = {name: value for name, value in overrides.items() if value is not None}
            return msgspec.convert(table | given, PaymentFormat)
        except msgspec.ValidationError as error:
            raise ConfigError(str(error).replace("`$.", "`--")) from None


@dataclass
class QueryFlags:
    sources: Annotated[str | None, _flag("--sources", "LIST", "a,b,c or @file.")] = None
    sinks: Annotated[str | None, _flag("--sinks", "LIST", "a,b,c or @file.")] = None
    suspects: Annotated[str | None, _flag("--suspects", "LIST", "Instead of both.")] = None
    k: Annotated[int | None, _flag("-k", "N", "The least size of the group.")] = None
    method: Annotated[str | None, _flag("--method", "NAME", ", ".join(METHODS) + ".")] = None
    start: Annotated[str | None, _flag("--start", "TIME", "The timespan's start.")] = None
    end: Annotated[str | None, _flag("--end", "TIME", "The timespan's end.")] = None
    exclude: Annotated[str | None, _flag("--exclude", "LIST", "No money passes these.")] = None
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

    def messages(self) -> list[bytes]:
        given = {
            name: value
            for name, value in vars(self).items()
            if value is not None and value is not False and name != "queries"
        }
        if self.queries is not None:
            if given:
                flag = next(iter(given)).replace("_", "-")
                raise ConfigError(f"--queries holds whole queries, so it takes no `{flag}` flag")
            return read_queries(self.queries)
        if not (self.suspects is not None or None not in (self.sources, self.sinks)):
            raise ConfigError("give --sources and --sinks, or --suspects, or --queries")
        for name in given.keys() & {"sources", "sinks", "suspects", "exclude"}:
            given[name] = read_accounts(given[name])
        return [encode_json(given)]


def read_queries(path: Path) -> list[bytes]:
    return [line.encode() for line in _read(path).split("\n") if line.strip()]


def read_accounts(given: str) -> list[str]:
    text = _read(Path(given[1:])) if given.startswith("@") else given
    return [name.strip() for name in text.replace("\n", ",").split(",") if name.strip()]


def _read(path: Path) -> str:
    try:
        return sys.stdin.read() if str(path) == "-" else path.read_text("utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise ConfigError(f"{path}: {error}") from None
