"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import os
import sys
from typing import Annotated

import typer

from conan_daemon.cli import files, history, live, report
from conan_daemon.config.tables import ConfigError
from conan_daemon.logs import start_logging
from conan_daemon.terminal.output import say
from conan_stream.errors import InputError
from conan_stream.version import VERSION

app = typer.Typer(
    name="conan-stream",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    live.demo,
    files.query,
    files.scan,
    files.backtest,
    history.prepare,
    live.check,
    live.run,
    files.replay,
    live.ask,
    live.tail,
    live.watches,
    live.cases,
    live.dismiss,
    report.report,
    live.compile,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"conan-stream {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version and exit.")
    ] = False,
) -> None:
    """Find the group of suspects through which money moved most densely, in time order."""


def main() -> None:
    from conan_daemon.kafka.clients import BrokerError

    # Nothing here multiplies matrices, and idle BLAS threads cost start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    start_logging("warning", "text")
    try:
        app(prog_name="conan-stream")
    except (ConfigError, InputError, BrokerError, OSError) as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, ConfigError) else 1)
