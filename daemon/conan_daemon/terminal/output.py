"""What a command puts out. Results go to standard output or to files, and the rest to stderr."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from conan_daemon.config.tables import ConfigError
from conan_daemon.logs import printable
from conan_stream.model.alert import Alert
from conan_stream.report.evidence_csv import evidence_csv
from conan_stream.report.names import Names
from conan_stream.report.page import render_page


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


CsvFile = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Write the paths for a spreadsheet.")
]


@dataclass
class ExportFlags:
    report: Annotated[
        Path | None, typer.Option("--report", metavar="FILE", help="Write the case report.")
    ] = None
    csv: CsvFile = None

    def spare(self, *inputs: Path | None) -> None:
        """Refuse to write over any of these."""
        for output in filter(None, (self.report, self.csv)):
            if output.resolve() in map(Path.resolve, filter(None, inputs)):
                raise ConfigError(f"{output} is an input, and would be overwritten")

    def write(self, alert: Alert, names: Names) -> Alert:
        if self.report:
            self.report.write_bytes(render_page(alert, names).encode())
            say(f"wrote {self.report}")
        if self.csv:
            self.csv.write_bytes(evidence_csv(alert, names).encode("utf-8-sig"))
            cut = "; its paths do not add up to the flow" * alert.paths_truncated
            say(f"wrote {self.csv}{cut}")
        return alert
