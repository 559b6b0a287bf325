"""Reading a CSV file, against a bare pass of Python's csv module."""

import csv
import tempfile
from collections import deque
from pathlib import Path
from statistics import median

from benchmarks.table import duration, heading, row, timed
from benchmarks.workloads import synthetic_week
from conan_stream import Window
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.files import read_file
from conan_stream.model.batch import format_times
from conan_stream.model.money import format_amounts


def _bare_pass(path: Path) -> None:
    with path.open(newline="") as file:
        deque(csv.reader(file), 0)


def files() -> None:
    """A million rows of CSV; the median of five rounds."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "payments.csv")
        with path.open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["id", "sender", "receiver", "value", "timestamp"])
            for batch in synthetic_week(10**6):
                values = format_amounts(batch.amounts.tolist(), 2), format_times(batch.times)
                writer.writerows(
                    zip(*(texts.strings() for texts in batch[:3]), *values, strict=True)
                )
        steps = (
            _bare_pass,
            lambda path: read_file(path, PaymentFormat()),
            lambda path: Window().read(path),
        )
        rounds = [[timed(step, path)[0] for step in steps] for _ in range(5)]
    bare, *ours = map(median, zip(*rounds, strict=True))
    heading("bare pass", "read into payments", "read into the window")
    row([duration(bare), *(f"{duration(took)} ({took / bare:.1f}x)" for took in ours)])
