"""The commands that read files of payments."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace

from conan_daemon.cli.history import Ask, HistoryFlags, asking_history
from conan_daemon.cli.lists import read_accounts, read_names
from conan_daemon.cli.options import (
    ConfigFile,
    Files,
    Json,
    NamesFile,
    ReadingFlags,
    ScanFlags,
    overridden,
    with_flag_groups,
)
from conan_daemon.cli.query_flags import QueryFlags, WatchFlags
from conan_daemon.config.file import load_config
from conan_daemon.config.tables import Config, ConfigError
from conan_daemon.terminal.output import ExportFlags, say, show_all
from conan_stream.errors import InputError, QueryError
from conan_stream.model.alert import Alert, alert_id
from conan_stream.model.query import Cancel, Dismiss
from conan_stream.model.query_message import BadQuery, read_query
from conan_stream.model.summary import counted
from conan_stream.model.time import parse_duration
from conan_stream.rings.scan_settings import Nomination, ScanSettings

if TYPE_CHECKING:
    from conan_stream.intake.store import Store


@with_flag_groups
def query(
    asked: QueryFlags,
    reading: ReadingFlags,
    history: HistoryFlags,
    export: ExportFlags,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE...", help="Files of payments, or folders.")
    ] = None,
    config_file: ConfigFile = None,
    names_file: NamesFile = None,
    as_json: Json = False,
) -> None:
    """Answer queries on files or a history, with no Kafka. The whole input is the window."""
    files = files or []
    config = history.applied_to(reading.applied_to(load_config(config_file)), files)
    messages = asked.messages(config.files.encoding)
    names = read_names(names_file, config.files.encoding, config.payments.fold_case)
    export.spare(*files, names_file)
    if len(messages) > 1 and (export.report or export.csv):
        raise ConfigError("--report and --csv take one query; for several, use --json and `report`")

    from conan_daemon.cli.loading import load_files
    from conan_daemon.terminal.compiling import compiling

    with compiling():
        if files:
            ask = _asking(load_files(files, config, reading.strict).store, config)
        else:
            ask, config = asking_history(config)
        alerts = _answers(ask, messages, config)
        show_all((export.write(alert, names) for alert in alerts), as_json, names)


@with_flag_groups
def scan(
    files: Files,
    looking: ScanFlags,
    reading: ReadingFlags,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="LIST", help="Never suspects; no money passes them.")
    ] = None,
    config_file: ConfigFile = None,
    names_file: NamesFile = None,
    as_json: Json = False,
) -> None:
    """Find suspects in files, with no list, and the densest flow among them."""
    config = looking.applied_to(reading.applied_to(load_config(config_file)))
    excluded = [*config.queries.exclude, *read_accounts(exclude or [], config.files.encoding)]
    config = replace(config, queries=replace(config.queries, exclude=excluded))
    names = read_names(names_file, config.files.encoding, config.payments.fold_case)

    from conan_daemon.cli.loading import load_files
    from conan_daemon.terminal.compiling import compiling
    from conan_stream.rings.scan import nominate

    with compiling():
        store = load_files(files, config, reading.strict).store
        found = nominate(
            store.window,
            config.scan,
            config.engine.spelt(config.engine.exclude),
            config.queries.max_counterparties,
            config.engine.spelt(config.engine.hubs),
        )
        say(_nominated(found, config.scan))
        messages = [nomination.message for nomination in found]
        show_all(_answers(_asking(store, config), messages, config), as_json, names)


@with_flag_groups
def backtest(
    files: Files,
    asked: WatchFlags,
    reading: ReadingFlags,
    span: Annotated[str | None, typer.Option(metavar="DURATION", help="The window's.")] = None,
    measure: Annotated[
        str | None,
        typer.Option("--scan", metavar="relay|dg|dw|fd", help="Run the config's scan, --every."),
    ] = None,
    config_file: ConfigFile = None,
    names_file: NamesFile = None,
    as_json: Json = False,
) -> None:
    """Slide the window over history, and print the alerts that the daemon would have published."""
    config = reading.applied_to(load_config(config_file))
    limits = overridden(config.window, {"span": span})
    scan = measure and overridden(config.scan, {"measure": measure, "every": asked.every})
    if scan and not (asked.sources or asked.sinks or asked.suspects):
        asked.every = None  # it was for the scan alone
    is_scan_alone = scan and not any(value is not None for value in vars(asked).values())
    messages = [] if is_scan_alone else asked.messages(config.files.encoding)
    names = read_names(names_file, config.files.encoding, config.payments.fold_case)

    from conan_daemon.cli.loading import load_files
    from conan_daemon.terminal.compiling import compiling
    from conan_stream.watch.backtest import Backtest, Scanning, describe_scores

    with compiling():
        loaded = load_files(files, config, reading.strict)
        history = loaded.store.payments()
        if history.size == 0:
            raise InputError("no payment was kept, so there is no history to slide over")
        store = loaded.store.for_replay(parse_duration(limits.span), limits.max_payments)
        zone = config.payments.zone
        queries = [read_query(text, f"query-{n}", zone) for n, text in enumerate(messages, 1)]
        test = Backtest(history, loaded.left_out, store, config.engine)
        scans = [Scanning(scan, parse_duration(scan.every))] if scan else []
        try:
            show_all(test.run([*scans, *queries]), as_json, names)
        finally:  # also where a rejected query ends the command
            for watch_id, looks in test.scores.items():
                say(f"{watch_id}: {describe_scores(looks)}")


def _nominated(found: list[Nomination], settings: ScanSettings) -> str:
    sizes = ", ".join(str(len(nomination.accounts)) for nomination in found)
    if settings.measure != "relay":
        return (
            f"accounts in the densest blocks: {sizes}" if found else "there is no block of accounts"
        )
    if found:
        return f"accounts in the strongest rings: {sizes}"
    hint = "; --min-strength 0 shows the strongest" * bool(settings.min_strength)
    return f"there is no ring of strength {settings.min_strength:g} or more{hint}"


def _asking(store: "Store", config: Config) -> Ask:
    from conan_stream.engine.answer import answer

    return lambda read, identity: answer(
        store.window, read, config.engine, identity, lambda _: store.coverage("terminal")
    )


def _answers(ask: Ask, messages: list[bytes], config: Config) -> Iterator[Alert]:
    """A watch is answered once."""
    for number, message in enumerate(messages, 1):
        read = read_query(message, f"query-{number}", config.payments.zone)
        identity = alert_id(message.hex(), number)
        if isinstance(read, Cancel | Dismiss):
            what = "watch to cancel" if isinstance(read, Cancel) else "case to dismiss"
            read = BadQuery(read.id, QueryError("invalid_query", f"files have no {what}"))
        if isinstance(read, BadQuery):
            yield Alert.of_error(identity, read.id, read.error, read.labels)
        else:
            yield ask(read, identity)


@with_flag_groups
def replay(
    files: Files,
    reading: ReadingFlags,
    speed: Annotated[
        float | None,
        typer.Option(metavar="NUMBER", help="So many times as fast as they were paid."),
    ] = None,
    config_file: ConfigFile = None,
) -> None:
    """Publish files to the payments topic, in time order."""
    if speed is not None and not speed > 0:
        raise ConfigError("--speed must be more than 0")
    config = load_config(config_file)
    for_files = reading.applied_to(config)

    from conan_daemon.cli.loading import load_files
    from conan_daemon.client.replay import publish_payments
    from conan_daemon.terminal.compiling import compiling

    with compiling():
        batch = load_files(files, for_files, reading.strict).store.payments()
    publish_payments(config, batch, for_files.payments.decimals, speed or math.inf)
    say(f"published {counted(batch.size, 'payment')} to `{config.topics.all_payments[0]}`")
