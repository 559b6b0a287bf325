"""`query --history`, `prepare`, and what `check` tries of a history."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace

from conan_daemon.cli.options import ConfigFile, Files, ReadingFlags, overridden, with_flag_groups
from conan_daemon.config.file import load_config
from conan_daemon.config.tables import Config, ConfigError
from conan_daemon.terminal.output import say
from conan_stream.errors import CapacityError, InputError, QueryError
from conan_stream.history.settings import needing_the_extra
from conan_stream.intake.findings import Edge
from conan_stream.model.alert import Alert
from conan_stream.model.query import Query
from conan_stream.model.summary import counted
from conan_stream.model.time import format_time

if TYPE_CHECKING:
    from conan_stream.history.archive import Archive
    from conan_stream.history.prepare import NewPart
    from conan_stream.history.rounds import Round
    from conan_stream.intake.pipeline import Read

Ask = Callable[[Query, str], Alert]  # takes a query and its alert's id


@dataclass
class HistoryFlags:
    """Each overrides its key in `[history]`."""

    history: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Ask Parquet, Delta, Iceberg or a database, not files."),
    ] = None
    table: Annotated[str | None, typer.Option(metavar="NAME", help="The database's.")] = None
    by_payee: Annotated[
        str | None, typer.Option(metavar="NAME", help="The same payments, in order of payee.")
    ] = None
    max_rows: Annotated[
        int | None, typer.Option(metavar="N", help="The most to fetch from the history.")
    ] = None
    deadline: Annotated[
        str | None, typer.Option(metavar="DURATION", help="For a query of the history.")
    ] = None

    def applied_to(self, config: Config, files: list[Path]) -> Config:
        given = [name.replace("_", "-") for name, value in vars(self).items() if value is not None]
        if files and given:
            raise ConfigError(f"--{given[0]} is for a history, so it goes with no file")
        history = overridden(config.history, vars(self) | {"url": self.history})
        if not (files or history.url):
            raise ConfigError("give files of payments, or --history")
        return replace(config, history=history)


def _archive(config: Config, edge: Edge) -> "Archive":
    with needing_the_extra():
        from conan_stream.history.archive import Archive

    return Archive(config.history, config.payments, config.files, config.window.max_left_out, edge)


def asking_history(config: Config) -> tuple[Ask, Config]:
    """The config comes back with the `[payments]` that a prepared folder may have settled."""
    archive, settings = _archive(config, "terminal"), config.history_engine
    if archive.hint:
        say(f"hint: {archive.hint}")

    def ask(query: Query, alert_id: str) -> Alert:
        from conan_stream.jit.time_budget import TimeBudget

        deadline = TimeBudget.from_now(settings.deadline_seconds)
        try:
            return archive.answer(query, settings, alert_id, deadline, on_round=_show_round)
        except (QueryError, CapacityError) as error:
            return Alert.of_error(alert_id, query.id, error, query.labels)

    return ask, replace(config, payments=archive.form)


def _show_round(done: "Round") -> None:
    say(
        f"round {done.number}: asked about {counted(done.accounts, 'account')}; "
        f"{counted(done.payments, 'payment')} and {counted(done.hubs, 'hub')} so far"
    )


def check_history(config: Config) -> Iterator[tuple[str, str]]:
    """Findings, each `ok`, `note` or `problem` with its text."""
    try:
        archive = _archive(config, "config")
        from conan_stream.history.trial import try_out

        yield from try_out(archive, config.history_engine.deadline_seconds, config.window.span)
    except (InputError, CapacityError) as error:
        yield "problem", f"[history] {error}"


@with_flag_groups
def prepare(
    files: Files,
    into: Annotated[Path, typer.Option(metavar="FOLDER", help="A new one, or one to add to.")],
    reading: ReadingFlags,
    config_file: ConfigFile = None,
) -> None:
    """Write payments as Parquet, in the layout that `query --history` asks most quickly."""
    config = reading.applied_to(load_config(config_file))
    if any(into.resolve().is_relative_to(path.resolve()) for path in files):
        raise ConfigError("--into may not be inside a folder that is read")
    with needing_the_extra():
        from conan_stream.history.prepare import new_part
    from conan_daemon.cli.loading import show_findings
    from conan_daemon.terminal.compiling import compiling

    with compiling(), new_part(into, config.payments) as part:
        for path in files:
            _prepare_file(path, part, config, reading.strict)
        show_findings(part.finding_counts)
        manifest = part.finish(say)
    oldest = format_time(min(one.oldest for one in manifest.parts))
    newest = format_time(max(one.newest for one in manifest.parts))
    say(f"{into} has {counted(manifest.payments, 'payment')}, from {oldest} to {newest}")


def _prepare_file(path: Path, part: "NewPart", config: Config, strict: bool) -> None:
    from conan_daemon.cli.loading import FileReport, progress_bar
    from conan_stream.intake.sources.files import read_slices
    from conan_stream.intake.sources.folders import NOT_CURRENT

    report, is_outdated = FileReport(path), False

    def take(read: "Read") -> None:
        nonlocal is_outdated
        is_outdated = NOT_CURRENT in read.notes
        report.add(read)
        part.add(read)

    with progress_bar(path) as progress:
        read_slices(path, config.payments, config.files, strict, progress, take)
    if report.skipped["refused"] == report.rows and not is_outdated:
        raise InputError(f"{path}: no row can be read")
    report.show()
