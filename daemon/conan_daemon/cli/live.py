"""The commands that run the daemon or talk to it."""

import os
import signal
import sys
from contextlib import closing, suppress
from typing import Annotated

import typer

from conan_daemon.cli.lists import read_names
from conan_daemon.cli.options import ConfigFile, Json, NamesFile, with_flag_groups
from conan_daemon.cli.query_flags import WatchFlags
from conan_daemon.config.file import load_config
from conan_daemon.config.tables import ConfigError, seconds
from conan_daemon.logs import start_logging
from conan_daemon.terminal.output import ExportFlags, say, show, show_all
from conan_stream.errors import InputError
from conan_stream.model.alert import encode_json
from conan_stream.report.names import NO_NAMES

Timeout = Annotated[str, typer.Option(metavar="DURATION", help="How long to wait for each alert.")]


def _seconds_of(timeout: str) -> float:
    try:
        return seconds(timeout + "s" * timeout[-1:].isdigit())
    except InputError as error:
        raise ConfigError(f"--timeout: {error}") from None


def run(config_file: ConfigFile = None) -> None:
    """Run the daemon until SIGTERM."""
    config = load_config(config_file)
    start_logging(config.log.level, config.log.format)

    from conan_daemon.service import Service

    clean = Service(config).run()
    sys.stderr.flush()
    # A worker may be deep in a kernel. Its query is uncommitted, so it will be read again.
    os._exit(0 if clean else 1)


@with_flag_groups
def demo(
    export: ExportFlags,
    stay: Annotated[bool, typer.Option("--stay", help="Keep it running, to play with.")] = False,
) -> None:
    """Find a planted laundering ring with the real daemon on an embedded broker."""
    from conan_daemon.demo.show import run_demo

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if not run_demo(stay, export):
        raise typer.Exit(1)


@with_flag_groups
def ask(
    asked: WatchFlags,
    config_file: ConfigFile = None,
    timeout: Timeout = "2m",
    names_file: NamesFile = None,
    as_json: Json = False,
) -> None:
    """Post a query to the daemon and wait for its alert."""
    from conan_daemon.client.asking import ask_all

    config = load_config(config_file)
    timeout_seconds = _seconds_of(timeout)
    names = read_names(names_file, config.files.encoding, config.payments.fold_case)
    show_all(
        ask_all(config, asked.messages(config.files.encoding), timeout_seconds), as_json, names
    )


def check(config_file: ConfigFile = None) -> None:
    """Try the config, the broker, the topics and the history, and show how payments are read."""
    from conan_daemon.cli.check import run_check

    if not run_check(load_config(config_file)):
        raise typer.Exit(1)


def compile() -> None:
    """Compile the kernels now, so that the first start is as quick as later ones."""
    from conan_daemon.terminal.compiling import compiling
    from conan_stream.warm_up import warm_up

    with compiling():
        warm_up()


def watches(
    config_file: ConfigFile = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one watch a line.")] = False,
) -> None:
    """List the standing queries, and what each last said."""
    from conan_daemon.cli.watches import list_watches

    list_watches(load_config(config_file), as_json)


def cases(
    config_file: ConfigFile = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one case a line.")] = False,
) -> None:
    """List the rings that the scan has announced, open and dismissed."""
    from conan_daemon.cli.cases import list_cases

    list_cases(load_config(config_file), as_json)


def dismiss(
    case: Annotated[str, typer.Argument(metavar="CASE", help="Its id.")],
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="Why it is harmless.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="When that ends.")] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take the dismissal back.")] = False,
    config_file: ConfigFile = None,
    timeout: Timeout = "2m",
    as_json: Json = False,
) -> None:
    """Silence a case, for as long as its ring does nothing new."""
    from conan_daemon.client.asking import ask_all

    if undo == (reason is not None) or (undo and until):
        raise ConfigError("give either --reason, with --until if you like, or --undo")
    message = encode_json({"id": case, "dismiss": not undo and {"reason": reason, "until": until}})
    show_all(ask_all(load_config(config_file), [message], _seconds_of(timeout)), as_json, NO_NAMES)


def tail(
    config_file: ConfigFile = None,
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Begin with the oldest alert, not the next one.")
    ] = False,
    names_file: NamesFile = None,
    as_json: Json = False,
) -> None:
    """Follow the alerts topic until Ctrl-C."""
    from conan_daemon.client.asking import Client

    config = load_config(config_file)
    names = read_names(names_file, config.files.encoding, config.payments.fold_case)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), closing(Client(config, from_start)) as client:
        say(f"following `{config.topics.alerts}`")
        while True:
            for alert in client.poll(0.2):
                show(alert, as_json, names)
