"""Reading the files of a command, and telling the user what became of their rows."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.progress import Progress as Bar

from conan_daemon.config.tables import Config
from conan_daemon.logs import printable
from conan_daemon.terminal.output import say
from conan_stream.engine.coverage import untold_reversals
from conan_stream.messages.alert import Notice
from conan_stream.messages.summary import counted
from conan_stream.payments.batch import Batch
from conan_stream.payments.reversals import Events, joined, net
from conan_stream.readers.doubts.doubts import Doubts
from conan_stream.readers.files.read import Progress, read_file
from conan_stream.window.window import SlidingWindow

_MOST_REFUSALS_SHOWN = 50
_LONG_READ_BYTES = 2**22


class Loaded(NamedTuple):
    batches: list[Batch]
    warnings: list[Notice]
    left_out: list[tuple[int, str, int]]
    first_refusal: str


@contextmanager
def _progress_bar(path: Path) -> Iterator[Progress]:
    console = Console(stderr=True)
    name = TextColumn("{task.description}", markup=False)
    columns = name, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Bar(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(printable(path.name), visible=False)
        yield lambda done, size: bar.update(
            task, completed=done, total=size, visible=size > _LONG_READ_BYTES
        )


def load_window(
    paths: list[Path], config: Config, strict: bool
) -> tuple[SlidingWindow, list[Notice]]:
    window = SlidingWindow()
    window.left_out.allowed_share = config.window.max_left_out
    loaded = load_files(paths, config, strict, window)
    window.leave_out(loaded.left_out, loaded.first_refusal)
    return window, loaded.warnings


def load_files(
    paths: list[Path], config: Config, strict: bool, window: SlidingWindow | None = None
) -> Loaded:
    """The files' payments. With a window they go into it instead."""
    parts: list[Events] = []
    doubts, form = Doubts(config.payments), config.payments
    left_out, first_refusal = [], ""
    for path in paths:
        with _progress_bar(path) as progress:
            read = read_file(path, form, config.files, strict, progress, doubts)
        warned = {notice.message for notice in doubts.warnings()}  # these come last
        for note in read.notes:
            if note not in warned or len(paths) > 1:
                say(f"{path}: {note}")
        for line, reason in read.refused[:_MOST_REFUSALS_SHOWN]:
            say(f"{path}: line {line}: {reason}")
        if len(read.refused) > _MOST_REFUSALS_SHOWN:
            say(f"{path}: {len(read.refused) - _MOST_REFUSALS_SHOWN:,} more rows were refused")
        left_out += read.left_out
        first_refusal = first_refusal or read.first_refusal
        skipped = read.skipped + Counter(refused=len(read.refused))
        added: Counter[str] = Counter()
        for part in read.parts:
            if window is None:
                parts.append(part)
            else:
                added.update(window.add(*part)._asdict())
        skipped += Counter(duplicate=added["duplicate"])
        why = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in skipped.items())
        say(
            f"{path}: read {read.rows:,}, kept {read.rows - skipped.total():,}, "
            f"skipped {skipped.total():,}"
            + (f" ({why})" if why else "")
            + (f"; rounded {read.rounded:,} to {form.decimals} places" if read.rounded else "")
            + _reversed(added["reversed"], added["unmatched_reversal"])
        )
    batches, warnings = [batch for batch, _ in parts], doubts.warnings()
    if any(reversals is not None for _, reversals in parts):
        history, reversals = joined(parts)
        assert reversals is not None
        netted = net(history, reversals)
        batches = [history.take(netted.kept)]
        warnings += untold_reversals(netted.untold)
        say(f"{history.size:,} payments{_reversed(netted.reversed, netted.unmatched)}")
    for notice in warnings:
        say(f"warning: {notice.message}")
    return Loaded(batches, warnings, left_out, first_refusal)


def _reversed(count: int, unmatched: int) -> str:
    text = f"; took back {count:,}, and {counted(unmatched, 'reversal')} matched nothing"
    return text if count or unmatched else ""
