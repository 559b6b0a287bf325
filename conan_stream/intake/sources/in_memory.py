"""Reading what `Window.add` is given: all of it, or none."""

import re
from functools import lru_cache, partial
from typing import Any

from msgspec.structs import replace

from conan_stream.errors import InputError, quoted
from conan_stream.intake.findings import Finding, Unreadable
from conan_stream.intake.format import ROLES, FileFormat, PaymentFormat
from conan_stream.intake.pipeline import WINDOW_ADD, Pipeline, Read
from conan_stream.intake.sources.dataframes import as_frame, frame_table, label_of, records_of
from conan_stream.intake.sources.records import are_messages, listed, records_table
from conan_stream.intake.table import Table

_WHOLE_TIME = re.compile(r"\d{9}|2\d{3}-\d\d-\d\d.(?!00:00)\d")


class PaymentsReader:
    """One for a window, and for one thread at a time."""

    def __init__(self, form: PaymentFormat) -> None:
        self._form = form
        self._pipeline = Pipeline(WINDOW_ADD)
        self._pinned = lru_cache(1)(partial(_pinned, form))

    def read(self, given: Any, options: FileFormat) -> Read:
        """`given` is as `gathered` returns it."""
        if not len(given):
            return Read()
        form, frame = self._form, None if isinstance(given, list) else given
        table = records_table(given, form) if frame is None else frame_table(frame, form)
        try:
            pinned = self._pinned(tuple(table.columns), _has_whole_times(table))
            return self._pipeline.run(table, pinned, options)
        except Unreadable as error:
            raise _refusal(error.finding, frame) from None


def gathered(payments: Any, form: PaymentFormat) -> Any:
    """A frame, or a list of records."""
    frame = None if type(payments) is list else as_frame(payments)
    if frame is None:
        return listed(payments)
    return records_of(frame) if are_messages(form) else frame


def _has_whole_times(table: Table) -> bool:
    times = table.sampled(table.columns.index("time")) if "time" in table.columns else []
    return any(map(_WHOLE_TIME.match, times))


def _pinned(form: PaymentFormat, columns: tuple[str, ...], has_whole_times: bool) -> PaymentFormat:
    """A column with a role's very name has that role, whatever else looks like it.

    But a time that may be only a date, or only a time of day, is left to be guessed.
    """
    roles = ROLES[:5] if has_whole_times or "time" in form.parts("id") else ROLES[:4]
    taken = {name for role in ROLES[1:] for name in form.parts(role)}
    places = {
        role: f"column {columns.index(role) + 1}"
        for role in roles
        if form.parts(role) == [role] and columns.count(role) == 1
        if role != "id" or role not in taken
    }
    return replace(form, fields=form.fields | places)


def _refusal(finding: Finding, frame: Any) -> InputError:
    row, columns, text = finding.row, finding.columns, finding.worded("python")
    if row is None or frame is None:
        return InputError(text if row is None else f"payment at index {row}: {text}")
    label = label_of(frame, row)
    place = f"row {row}" + ("" if str(label) == str(row) else f" (index {quoted(label)})")
    if columns:
        place += f", column{'s' * (len(columns) > 1)} " + " and ".join(f"`{n}`" for n in columns)
    return InputError(f"{place}: {text}")
