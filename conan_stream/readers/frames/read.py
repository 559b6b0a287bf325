"""Reading what `Window.add` is given: all of it, or none."""

import re
from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from conan_stream.errors import InputError, quoted
from conan_stream.messages.alert import Notice
from conan_stream.readers.doubts.doubts import Doubts
from conan_stream.readers.files.read import FileRead, read_table
from conan_stream.readers.files.table import Chunk, Table
from conan_stream.readers.format import ROLES, FileFormat, PaymentFormat
from conan_stream.readers.frames.counters import Meaning, SmallNumbers
from conan_stream.readers.frames.frame import as_frame, frame_table, label_of, records_of
from conan_stream.readers.frames.records import are_messages, listed, records_table

_WHOLE_TIME = re.compile(r"\d{9}|2\d{3}-\d\d-\d\d.(?!00:00)\d")
_SUBJECT = re.compile(r"(?:the |`)?(amount|time|currency|from|to|id)\b")


class PaymentsReader:
    """One for a window, and for one thread at a time."""

    def __init__(self, form: PaymentFormat) -> None:
        self._form = form
        self._small_numbers: Meaning = None
        self._rows = self._filtered = 0

    def read(self, given: Any, options: FileFormat, doubts: Doubts) -> FileRead:
        """`given` is as `gathered` returns it."""
        result, frame = FileRead(doubts), None if isinstance(given, list) else given
        if not len(given):
            return result
        form, meaning, small = self._form, self._small_numbers, []
        table = records_table(given, form) if frame is None else frame_table(frame, form)

        def read(located: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
            nonlocal form
            form = located
            for chunk in table.read(form, places):
                if form.time_unit == "auto" and len(form.parts("time")) == 1:
                    small.append(SmallNumbers.of(chunk, form.parts("time")[0]))
                    if meaning == "counts":
                        small[-1].keep_as_counts()
                yield chunk

        try:
            read_table(table._replace(read=read), _pinned(form, table), options, result)
        except InputError as error:
            raise InputError(_with_arguments(str(error))) from None
        for numbers in small:
            meaning, refused = numbers.outcome(meaning)
            result.refused += refused
        if result.refused:
            row, reason = min(result.refused)
            raise InputError(f"{_place(frame, row, reason, form)}: {reason}")
        self._small_numbers = meaning
        self._rows += result.rows
        self._filtered += result.skipped["filtered"]
        return result

    def warnings(self) -> list[Notice]:
        """That one call had nothing to pass the filter is usual, but not that all had nothing."""
        if not self._rows or self._filtered < self._rows:
            return []
        return [Notice("doubtful_reading", "no payment that was added passes the `filter`")]


def gathered(payments: Any, form: PaymentFormat) -> Any:
    """A frame, or a list of records."""
    frame = as_frame(payments)
    if frame is None:
        return listed(payments)
    return records_of(frame) if are_messages(form) else frame


def _pinned(form: PaymentFormat, table: Table) -> PaymentFormat:
    """A column with a role's very name has that role, whatever else looks like it.

    But a time that may be only a date, or only a time of day, is left to be guessed.
    """
    columns = table.columns
    times = table.sampled(columns.index("time")) if "time" in columns else []
    is_whole = "time" in form.parts("id") or any(map(_WHOLE_TIME.match, times))
    roles = ROLES[:5] if is_whole else ROLES[:4]
    taken = {name for role in ROLES[1:] for name in form.parts(role)}
    places = {
        role: f"column {columns.index(role) + 1}"
        for role in roles
        if form.parts(role) == [role] and columns.count(role) == 1
        if role != "id" or role not in taken
    }
    return replace(form, fields=form.fields | places)


def _with_arguments(message: str) -> str:
    """Advice names flags, where the API has arguments."""
    message = re.sub(r"pass --field (\w+)=(\w+)", r'give the Window fields={"\1": \2}', message)
    message = re.sub(r"--(date-order|decimal-mark) ([a-z]+|[.,])", _as_argument, message)
    return message.replace("pass --envelope debezium", 'give the Window envelope="debezium"')


def _as_argument(flag: re.Match[str]) -> str:
    return f'{flag[1].replace("-", "_")}="{flag[2]}"'


def _place(frame: Any, row: int, reason: str, form: PaymentFormat) -> str:
    if frame is None:
        return f"payment at index {row}"
    label = label_of(frame, row)
    place = f"row {row}" + ("" if str(label) == str(row) else f" (index {quoted(label)})")
    names = [name for name in form.names if reason.startswith(f"`{name}`")]
    if not names and (subject := _SUBJECT.match(reason)):
        names = form.amount_fields if subject[1] == "amount" else form.parts(subject[1])
    if not names:
        return place
    return f"{place}, column{'s' * (len(names) > 1)} " + " and ".join(f"`{n}`" for n in names)
