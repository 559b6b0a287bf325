"""Reading the files of a command, and telling the user what became of their rows."""

from collections import Counter
from pathlib import Path

from conan_daemon.cli.output import say
from conan_stream.payments.batch import Batch
from conan_stream.payments.files.read import read_file
from conan_stream.payments.format import PaymentFormat
from conan_stream.window.window import SlidingWindow

_MOST_REFUSALS_SHOWN = 50


def load_files(
    paths: list[Path], form: PaymentFormat, strict: bool, window: SlidingWindow | None = None
) -> list[Batch]:
    """The files' payments. With a window they go into it instead."""
    batches = []
    for path in paths:
        read = read_file(path, form, strict)
        for note in read.notes:
            say(f"{path}: {note}")
        for line, reason in read.refused[:_MOST_REFUSALS_SHOWN]:
            say(f"{path}: line {line}: {reason}")
        if len(read.refused) > _MOST_REFUSALS_SHOWN:
            say(f"{path}: {len(read.refused) - _MOST_REFUSALS_SHOWN:,} more rows were refused")
        skipped = read.skipped + Counter(refused=len(read.refused))
        if window is None:
            batches += read.batches
        else:
            skipped += Counter(duplicate=sum(window.add(b).duplicate for b in read.batches))
        why = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in skipped.items())
        say(
            f"{path}: read {read.rows:,}, kept {read.rows - skipped.total():,}, "
            f"skipped {skipped.total():,}"
            + (f" ({why})" if why else "")
            + (f"; rounded {read.rounded:,} to {form.decimals} places" if read.rounded else "")
        )
    return batches
