"""What an answer must know of the table besides its payments: what may be missing, or misread."""

from dataclasses import replace

from conan_stream.history.fetcher import Fetcher
from conan_stream.history.prepared import Manifest
from conan_stream.history.table import HistoryTable
from conan_stream.intake.findings import DOUBT, Edge
from conan_stream.intake.format import PaymentFormat
from conan_stream.model.alert import Notice
from conan_stream.model.coverage import Coverage, Doubt
from conan_stream.model.time import LATEST, format_time


def of_table(table: HistoryTable, fetcher: Fetcher, edge: Edge, max_left_out: float) -> Coverage:
    if table.manifest:
        return _of_files(table.manifest, table.form, max_left_out)
    doubts = [Doubt(note.code, note.worded(edge), note.may_hide_money) for note in table.notes]
    if (
        table.form.filter
        and not fetcher.payments
        and not any(len(one.rows) for one in table.sample())
    ):
        doubts.append(Doubt(DOUBT, "no row of the history passes the `filter`"))
    found = fetcher.reading.finding_counts.coverage(edge)
    return replace(found, doubts=(*doubts, *found.doubts))


def _of_files(manifest: Manifest, form: PaymentFormat, max_left_out: float) -> Coverage:
    """A prepared folder's rows no longer show how they were written."""
    count = sum(manifest.left_out.values())
    total = count + manifest.payments
    message = (
        f"{count:,} of {total:,} payments were left out when the folder was prepared, which is "
        "more than `max_left_out` allows"
    )
    found = [(Doubt(w.code, w.message, w.forbids_all_clear), w.accounts) for w in manifest.warnings]
    gaps = (Notice("payments_left_out", message),) if count > max_left_out * total else ()
    return replace(Coverage.of(found, manifest.traits(form)), gaps=gaps)


def behind(moment: int, seam: int) -> Notice:
    if moment == LATEST:
        return Notice("history_behind", "the window is empty, so the history may lack any payment")
    where = "the window starts" if moment == seam else "the timespan ends"
    message = (
        f"the history has not caught up with {format_time(moment)}, where {where}, so payments "
        "before that may be missing"
    )
    return Notice("history_behind", message)
