"""Reading the files of a command, and telling the user what became of their rows."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.progress import Progress as Bar

from conan_daemon.config.tables import Config
from conan_daemon.logs import printable
from conan_daemon.terminal.output import say
from conan_stream.intake.finding_counts import FindingCounts, findings_of
from conan_stream.intake.findings import DOUBT, REMARK, Finding
from conan_stream.intake.pipeline import Read, outcomes_in_words
from conan_stream.intake.sources.files import Progress, read_file
from conan_stream.intake.store import Store
from conan_stream.model.summary import counted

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


class FileReport:
    """Tells what became of one file's rows, over all its slices."""

    def __init__(self, path: Path) -> None:
        self._path, self._said = path, list[Finding]()
        self.rows, self.skipped = 0, Counter[str]()

    def add(self, read: Read, doubts: Sequence[Finding] = ()) -> None:
        remarks = [note for note in read.notes if note.code == REMARK and note not in self._said]
        shown = max(0, _MOST_REFUSALS_SHOWN - self.skipped["refused"])
        for finding in *remarks, *doubts, *read.refused[:shown]:
            say(f"{self._path}: {finding.in_file('terminal')}")
        self._said += remarks
        self.rows += read.rows
        self.skipped += read.skipped + Counter(refused=len(read.refused))

    def show(self, more: str = "") -> None:
        rows, skipped = self.rows, self.skipped.total()
        why = f" ({outcomes_in_words(self.skipped)})" if skipped else ""
        say(f"{self._path}: read {rows:,}, kept {rows - skipped:,}, skipped {skipped:,}{why}{more}")


def show_findings(counts: FindingCounts) -> None:
    for finding in counts.findings():
        say(f"warning: {finding.worded('terminal')}")


class Loaded(NamedTuple):
    store: Store  # it keeps everything
    left_out: list[tuple[int, str, int]]  # with their times


def load_files(paths: list[Path], config: Config, strict: bool) -> Loaded:
    form, seen = config.payments, set()
    loaded = store, left_out = Loaded(Store(form, max_left_out=config.window.max_left_out), [])
    for path in paths:
        if path.resolve() in seen:
            say(f"{path}: it is given twice, and was read once")
            continue
        seen.add(path.resolve())
        with progress_bar(path) as progress:
            read = read_file(path, form, config.files, strict, progress)
        left_out += read.left_out
        added, report = store.add(read), FileReport(path)
        doubts = [f for f in findings_of(read, form) if f.code == DOUBT] if len(paths) > 1 else []
        report.add(read, doubts)
        if len(read.refused) > _MOST_REFUSALS_SHOWN:
            say(f"{path}: {len(read.refused) - _MOST_REFUSALS_SHOWN:,} more rows were refused")
        report.skipped += Counter(duplicate=added["duplicate"])
        more = f"; rounded {read.rounded:,} to {form.decimals} places" if read.rounded else ""
        if added["reversed"] or added["unmatched_reversal"]:
            unmatched = counted(added["unmatched_reversal"], "reversal")
            more += f"; took back {added['reversed']:,}, and {unmatched} matched nothing"
        report.show(more)
    show_findings(store.finding_counts)
    return loaded
