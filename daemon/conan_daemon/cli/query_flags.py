"""The flags that make a query. They follow from the query's own fields."""

from dataclasses import dataclass, make_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from conan_daemon.cli.lists import read_accounts, read_queries
from conan_daemon.config.tables import ConfigError
from conan_stream.model.alert import encode_json
from conan_stream.model.query import ACCOUNT_LISTS, FIELDS


def flag_of(name: str) -> Any:
    (kind, meaning), words = FIELDS[name], name.replace("_", "-")
    if kind.in_flag is bool:
        return typer.Option(f"--{words}/--no-{words}", help=meaning, show_default=False)
    return typer.Option("-" * min(2, len(words)) + words, metavar=kind.metavar, help=meaning)


_FieldFlags: Any = make_dataclass(
    "_FieldFlags",
    [
        (name, Annotated[field.kind.in_flag | None, flag_of(name)], None)
        for name, field in FIELDS.items()
        if field.kind.in_flag
    ],
)


@dataclass
class QueryFlags(_FieldFlags):  # type: ignore[misc]
    queries: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Query messages, one a line, instead of flags."),
    ] = None

    def messages(self, encoding: str | None) -> list[bytes]:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if given.pop("queries", None) and self.queries:
            if given:
                flag = next(iter(given)).replace("_", "-")
                raise ConfigError(f"--queries holds whole queries, so it takes no `{flag}` flag")
            return read_queries(self.queries, encoding)
        return [encode_json(self._message(given, encoding))]

    def _message(self, given: dict[str, Any], encoding: str | None) -> dict[str, Any]:
        if not given.keys() & {"sources", "sinks", "suspects"}:
            raise ConfigError("give --sources or --sinks or both, or --suspects, or --queries")
        for name in given.keys() & set(ACCOUNT_LISTS):
            given[name] = read_accounts(given[name], encoding)
        return given


@dataclass
class WatchFlags(QueryFlags):
    every: Annotated[str | None, typer.Option(metavar="DURATION", help="Make it a watch.")] = None
    until: Annotated[str | None, typer.Option(metavar="TIME", help="When the watch expires.")] = (
        None
    )
    follow: Annotated[
        bool | None,
        typer.Option("--follow", help="Watch a trace from --sources past the window."),
    ] = None
    cancel: Annotated[
        bool | None, typer.Option("--cancel", help="End the watch named by --id.")
    ] = None

    def _message(self, given: dict[str, Any], encoding: str | None) -> dict[str, Any]:
        if self.cancel:
            return given
        watch = {name: given.pop(name) for name in ("every", "until", "follow") if name in given}
        return super()._message(given, encoding) | ({"watch": watch} if watch else {})
