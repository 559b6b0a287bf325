"""`conan-stream report`."""

from pathlib import Path
from typing import Annotated

import msgspec
import typer

from conan_daemon.cli.lists import json_messages_in, read_names
from conan_daemon.cli.options import NamesFile, overridden
from conan_daemon.config.tables import ConfigError
from conan_daemon.terminal.output import CsvFile, ExportFlags
from conan_stream.errors import InputError
from conan_stream.intake.format import FileFormat
from conan_stream.intake.sources.text import read_text
from conan_stream.model.alert import Alert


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
    names_file: NamesFile = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of the file of names, such as cp1251.")
    ] = None,
    fold_case: Annotated[
        bool, typer.Option("--fold-case", help="Ignore the case of accounts in the file of names.")
    ] = False,
) -> None:
    """Draw one alert for an analyst, as a page that needs no network."""
    if not (output or csv):
        raise ConfigError("give -o FILE.html, --csv FILE, or both")
    export = ExportFlags(output, csv)
    export.spare(file, names_file)
    encoding = overridden(FileFormat(), {"encoding": encoding}).encoding
    names = read_names(names_file, encoding, fold_case)
    try:
        alerts = list(map(Alert.from_json, json_messages_in(read_text(file).text)))
        chosen = [alert for alert in alerts if query_id in (None, alert.query_id)]
        if len(chosen) > 1 and query_id is None:
            raise ConfigError(f"{file} holds {len(chosen)} alerts; choose one with --id")
        if not chosen:
            raise InputError("it holds no alert" + " with that id" * bool(alerts))
        export.write(chosen[-1], names)
    except ConfigError:
        raise
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (msgspec.DecodeError, ValueError, TypeError, ArithmeticError, LookupError) as error:
        raise InputError(
            f"{file}: it is not an alert as conan-stream writes them: {error}"
        ) from None
