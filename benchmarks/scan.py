"""The scan's speed, and what it finds in AMLSim."""

from msgspec.structs import replace

from benchmarks.pickers import members, score, suspects_query
from benchmarks.table import duration, heading, row, timed
from benchmarks.workloads import flagged_by_amlsim, is_available, window_of
from conan_stream.rings.scan import nominate
from conan_stream.rings.scan_settings import ScanSettings


def scan() -> None:
    """The scan's time for three blocks; and on AMLSim, precision / recall of ten blocks."""
    heading("measure", "100,000 payments", "1 million", "AMLSim: its blocks", "their densest flows")
    windows = [window_of(name) for name in ("100k", "1m", "amlsim") if is_available(name)]
    nominate(windows[0], ScanSettings(), [])
    for measure in ("dg", "dw", "fd"):
        settings = ScanSettings(measure=measure)
        cells = [duration(timed(nominate, window, settings, [])[0]) for window in windows[:2]]
        for window in windows[2:]:
            blocks = [
                block.accounts for block in nominate(window, replace(settings, blocks=10), [])
            ]
            for groups in (blocks, [members(window, suspects_query(block)) for block in blocks]):
                named = set().union(*groups)
                precision, recall = score(named, flagged_by_amlsim())
                cells.append(f"{precision:.0%} / {recall:.1%} ({len(named)} named)")
        row([f"`{measure}`", *cells])
