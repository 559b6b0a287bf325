"""The flags that several commands share, and what they stand for."""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
import typer
from msgspec.structs import replace

from conan_daemon.cli.lists import read_accounts
from conan_daemon.cli.query_flags import flag_of
from conan_daemon.config.tables import Config, ConfigError

Settings = TypeVar("Settings")
Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Files of payments, or folders.")
]
ConfigFile = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="A TOML config.")]
Json = Annotated[bool, typer.Option("--json", help="Print one alert a line, as JSON.")]


def _flag(name: str, metavar: str, meaning: str) -> Any:
    return typer.Option(name, metavar=metavar, help=meaning)


NamesFile = Annotated[
    Path | None, _flag("--names", "FILE", "Names for accounts: rows of account and name, or JSON.")
]


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Lets a command take a dataclass of flags as one parameter."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for parameter in inspect.signature(command).parameters.values():
        if is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters += inspect.signature(groups[parameter.name]).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def gathered(**flags: Any) -> None:
        for name, group in groups.items():
            flags[name] = group(*(flags.pop(field.name) for field in fields(group)))
        command(**flags)

    flat = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    gathered.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return gathered


@dataclass
class ReadingFlags:
    """Each overrides the key of the same name in `[payments]` or `[files]`."""

    field: Annotated[
        list[str] | None,
        _flag(
            "--field",
            "ROLE=COLUMN",
            "Where id, from, to, amount, time, currency, credit or order is: a name, a dotted path"
            " or a 1-based position. Join several with +, as in from=2+3.",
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
    swap_when: Annotated[
        list[str] | None,
        _flag("--swap-when", "COLUMN=VALUE", "Such rows went from `to` to `from`."),
    ] = None
    not_accounts: Annotated[
        list[str] | None,
        _flag("--not-accounts", "LIST", "Names such as UNKNOWN. No money passes through them."),
    ] = None
    min_amount: Annotated[
        str | None, _flag("--min-amount", "NUMBER", "Smaller payments are skipped.")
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
    time_unit: Annotated[
        str | None, _flag("--time-unit", "d|h|m|s|ms|us|ns", "Of times that are numbers.")
    ] = None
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
        columns = {
            role: column.split("+") for role, column in _pairs("--field ROLE=COLUMN", self.field)
        }
        form = config.payments
        flags = vars(self) | {
            "fields": {**form.fields, **columns},
            "filter": {**form.filter, **_values_by_column("--filter", self.filter)},
            "swap_when": {**form.swap_when, **_values_by_column("--swap-when", self.swap_when)},
            "not_accounts": self.not_accounts and read_accounts(self.not_accounts, self.encoding),
            "rates": {**form.rates, **dict(_pairs("--rate NAME=NUMBER", self.rate))},
        }
        return replace(
            config, payments=overridden(form, flags), files=overridden(config.files, flags)
        )


def overridden(table: Settings, flags: dict[str, Any]) -> Settings:
    """The config's table, with each key for which a flag was given replaced, and checked again."""
    keys = msgspec.to_builtins(table)
    given = {name: value for name, value in flags.items() if name in keys and value is not None}
    try:
        return msgspec.convert(keys | given, type(table))
    except msgspec.ValidationError as error:
        fault, at, key = str(error).partition("`$.")
        raise ConfigError(fault + (at and "`--") + key.replace("_", "-")) from None


def _values_by_column(flag: str, given: list[str] | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for column, value in _pairs(f"{flag} COLUMN=VALUE", given, may_be_empty=True):
        found.setdefault(column, []).append(value)
    return found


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

    measure: Annotated[
        str | None, _flag("--measure", "relay|dg|dw|fd", "Find rings, or dense blocks.")
    ] = None
    blocks: Annotated[
        int | None, _flag("--blocks", "N", "How many rings or blocks to ask about.")
    ] = None
    min_accounts: Annotated[int | None, _flag("--min-accounts", "N", "In a block.")] = None
    max_accounts: Annotated[int | None, _flag("--max-accounts", "N", "In a block.")] = None
    min_strength: Annotated[
        float | None, _flag("--min-strength", "NUMBER", "Weaker rings are not asked about.")
    ] = None
    k: Annotated[int | None, flag_of("k")] = None
    min_density: Annotated[str | None, flag_of("min_density")] = None
    max_counterparties: Annotated[int | None, flag_of("max_counterparties")] = None
    skip_direct: Annotated[bool | None, flag_of("skip_direct")] = None

    def applied_to(self, config: Config) -> Config:
        return replace(config, scan=overridden(config.scan, vars(self)))
