"""Reading the files of a command, and telling the user what became of their rows."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.progress import Progress as Bar

from conan_daemon.config.tables import Config
from conan_daemon.logs import printable
from conan_daemon.terminal.output import say
from conan_stream.engine.coverage import Coverage
from conan_stream.intake.findings import (
    DOUBT,
    REMARK,
)
from conan_stream.intake.noted import Noted, findings_of
from conan_stream.intake.pipeline import Read
from conan_stream.intake.sources.files.kinds import Progress
from conan_stream.intake.sources.files.read import read_file
from conan_stream.model.batch import Batch
from conan_stream.model.summary import counted
from conan_stream.rtfn.lookup import batch_in
from conan_stream.rtfn.window import SlidingWindow

_MOST_REFUSALS_SHOWN = 50
_LONG_READ_BYTES = 2**22


@contextmanager
def progress_bar(path: Path) -> Iterator[Progress]:
    console = Console(stderr=True)
    name = TextColumn("{task.description}", markup=False)
    columns = name, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Bar(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(printable(path.name), visible=False)
        yield lambda done, size: bar.update(
            task, completed=done, total=size, visible=size > _LONG_READ_BYTES
        )


class Loaded(NamedTuple):
    window: SlidingWindow  # it keeps everything
    noted: Noted
    left_out: list[tuple[int, str, int]]  # with their times

    def coverage(self, start: int) -> Coverage:
        return Coverage().noting(self.noted, "terminal")

    def payments(self) -> Batch:
        return batch_in(self.window.state, np.sort(self.window.state.held().slots()))


def load_files(paths: list[Path], config: Config, strict: bool) -> Loaded:
    form = config.payments
    loaded = window, noted, left_out = Loaded(SlidingWindow(), Noted(form), [])
    window.left_out.allowed_share = config.window.max_left_out
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            say(f"{path}: it is given twice, and was read once")
            continue
        seen.add(path.resolve())
        with progress_bar(path) as progress:
            read = read_file(path, form, config.files, strict, progress)
        noted.add_read(read)
        left_out += read.left_out
        window.leave_out(read.left_out, read.first_refusal)
        added: Counter[str] = Counter()
        for part in read.parts:
            added.update(window.add(*part)._asdict())
        doubts = [f for f in findings_of(read, form) if f.code == DOUBT] if len(paths) > 1 else []
        remarks = [note for note in read.notes if note.code == REMARK]
        for finding in remarks + doubts + read.refused[:_MOST_REFUSALS_SHOWN]:
            say(f"{path}: {finding.in_file('terminal')}")
        if len(read.refused) > _MOST_REFUSALS_SHOWN:
            say(f"{path}: {len(read.refused) - _MOST_REFUSALS_SHOWN:,} more rows were refused")
        say(f"{path}: {_counts(read, added, form.decimals)}")
    for finding in noted.findings():
        say(f"warning: {finding.worded('terminal')}")
    return loaded


def _counts(read: Read, added: Counter[str], decimals: int) -> str:
    skipped = read.skipped + Counter(refused=len(read.refused), duplicate=added["duplicate"])
    why = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in skipped.items())
    text = f"read {read.rows:,}, kept {read.rows - skipped.total():,}, skipped {skipped.total():,}"
    text += f" ({why})" if why else ""
    text += f"; rounded {read.rounded:,} to {decimals} places" if read.rounded else ""
    if added["reversed"] or added["unmatched_reversal"]:
        unmatched = counted(added["unmatched_reversal"], "reversal")
        text += f"; took back {added['reversed']:,}, and {unmatched} matched nothing"
    return text
