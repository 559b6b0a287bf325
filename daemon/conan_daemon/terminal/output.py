"""Results go to standard output, and everything else to standard error."""

import sys
from collections.abc import Iterable

import typer

from conan_daemon.logs import printable
from conan_stream.model.alert import Alert
from conan_stream.report.names import Names


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def show(alert: Alert, as_json: bool, names: Names) -> None:
    if as_json:
        sys.stdout.buffer.write(alert.to_json() + b"\n")
        sys.stdout.buffer.flush()
    else:
        from conan_daemon.terminal.tables import print_alert

        print_alert(alert, names)


def show_all(alerts: Iterable[Alert], as_json: bool, names: Names) -> None:
    """Exits with status 1 if any query was rejected or failed."""
    unanswered = False
    for alert in alerts:
        show(alert, as_json, names)
        if alert.error:
            unanswered = True
            say(f"{alert.query_id}: {alert.status}: {alert.error.message}")
    if unanswered:
        raise typer.Exit(1)
