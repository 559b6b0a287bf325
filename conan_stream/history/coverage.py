"""What an answer must know of the table besides its payments: what may be missing, or misread."""

import dataclasses

from conan_stream.engine.coverage import Coverage
from conan_stream.history.prepared import Manifest
from conan_stream.history.table import Table
from conan_stream.history.visit import Visit
from conan_stream.intake.findings import DOUBT, Edge
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.noted import Noted
from conan_stream.model.alert import Notice
from conan_stream.model.doubt import Doubt
from conan_stream.model.time import LATEST, format_time
from conan_stream.model.traits import Traits


def of_table(table: Table, visit: Visit, edge: Edge, max_left_out: float) -> Coverage:
    if table.manifest:
        return _of_files(table.manifest, table.form, max_left_out)
    doubts = [Doubt(note.code, note.worded(edge), note.may_hide_money) for note in table.notes]
    if table.form.filter and not visit.payments and not len(table.sample()):
        doubts.append(Doubt(DOUBT, "no row of the history passes the `filter`"))
    return Coverage(doubts=tuple(doubts)).noting(visit.reading.noted, edge)


def _of_files(manifest: Manifest, form: PaymentFormat, max_left_out: float) -> Coverage:
    """A prepared folder's rows no longer show how they were written."""
    count = sum(manifest.left_out.values())
    total = count + manifest.payments
    message = (
        f"{count:,} of {total:,} payments were left out when the folder was prepared, which is "
        "more than `max_left_out` allows"
    )
    found = [(Doubt(w.code, w.message, w.forbids_all_clear), w.accounts) for w in manifest.warnings]
    noted = Noted(form)
    noted.restore([(LATEST, key, rows) for key, rows in manifest.sightings])
    return Coverage(
        gaps=(Notice("payments_left_out", message),) * (count > max_left_out * total),
        doubts=tuple(doubt for doubt, accounts in found if not accounts),
        local_doubts=tuple((doubt, accounts) for doubt, accounts in found if accounts),
        traits=noted.traits(),
    )


def behind(moment: int, seam: int) -> Notice:
    if moment == LATEST:
        return Notice("history_behind", "the window is empty, so the history may lack any payment")
    where = "the window starts" if moment == seam else "the timespan ends"
    message = (
        f"the history has not caught up with {format_time(moment)}, where {where}, so payments "
        "before that may be missing"
    )
    return Notice("history_behind", message)


def joined(older: Coverage, newer: Coverage) -> Coverage:
    return dataclasses.replace(
        newer,
        gaps=older.gaps + newer.gaps,
        doubts=tuple(dict.fromkeys(older.doubts + newer.doubts)),
        local_doubts=older.local_doubts + newer.local_doubts,
        traits=_joined_traits(older.traits, newer.traits),
    )


def _joined_traits(older: Traits, newer: Traits) -> Traits:
    old, new = older.coarse, newer.coarse
    are_uneven = old.are_uneven or new.are_uneven or old.kinds != new.kinds
    return Traits(
        coarse=old._replace(kinds=old.kinds | new.kinds, are_uneven=are_uneven),
        mixes_encodings=older.mixes_encodings or newer.mixes_encodings,
        holders=None
        if older.holders is None or newer.holders is None
        else older.holders | newer.holders,
    )
