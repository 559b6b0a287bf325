"""Writing an alert as a page or as CSV."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from conan_daemon.config.tables import ConfigError
from conan_daemon.terminal.output import say
from conan_stream.model.alert import Alert
from conan_stream.report.evidence_csv import evidence_csv
from conan_stream.report.names import Names
from conan_stream.report.page import render_page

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
