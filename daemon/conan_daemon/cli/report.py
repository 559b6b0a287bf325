"""Writing an alert as a page or as CSV."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from conan_daemon.cli.output import say
from conan_daemon.config import ConfigError
from conan_stream.alert import Alert
from conan_stream.errors import InputError
from conan_stream.payments.files.json_lines import json_messages
from conan_stream.payments.files.text import read_text
from conan_stream.report.evidence_csv import evidence_csv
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

    def spare(self, inputs: list[Path]) -> None:
        for output in filter(None, (self.report, self.csv)):
            if output.resolve() in map(Path.resolve, inputs):
                raise ConfigError(f"{output} is an input, and would be overwritten")

    def write(self, alert: Alert) -> Alert:
        if self.report:
            self.report.write_bytes(render_page(alert).encode())
            say(f"wrote {self.report}")
        if self.csv:
            self.csv.write_bytes(evidence_csv(alert).encode("utf-8-sig"))
            cut = "; its paths do not add up to the flow" * alert.paths_truncated
            say(f"wrote {self.csv}{cut}")
        return alert


def report(
    file: Annotated[
        Path, typer.Argument(metavar="ALERT.json", help="An alert; - reads the input.")
    ],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE.html", help="Write the page.")
    ] = None,
    csv: CsvFile = None,
    query_id: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="Of several: this query's last alert.")
    ] = None,
) -> None:
    """Draw one alert for an analyst, as a page that needs no network."""
    if not (output or csv):
        raise ConfigError("give -o FILE.html, --csv FILE, or both")
    export = ExportFlags(output, csv)
    export.spare([file])
    try:
        lines = (line + "\n" for line in read_text(file).text.split("\n"))
        alerts = [Alert.from_json(message) for _, message in json_messages(lines, [])]
        chosen = [alert for alert in alerts if query_id in (None, alert.query_id)]
        if len(chosen) > 1 and query_id is None:
            raise ConfigError(f"{file} holds {len(chosen)} alerts; choose one with --id")
        if not chosen:
            raise InputError("it holds no alert" + " with that id" * bool(alerts))
        export.write(chosen[-1])
    except ConfigError:
        raise
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (msgspec.DecodeError, ValueError, TypeError, ArithmeticError, LookupError) as error:
        raise InputError(
            f"{file}: it is not an alert as conan-stream writes them: {error}"
        ) from None
