"""FORWARD: this whole file goes. Its names are in `envelope.py`."""

from types import SimpleNamespace
from typing import Any

from conan_stream.intake.cdc.envelope import (
    DELETED,
    DELETES_ADVICE,
    OP,
    UPSERT_ADVICE,
    marks_of,
    row_in,
)
from conan_stream.intake.format import PaymentFormat

__all__ = ["DELETED", "DELETES_ADVICE", "OP", "UPSERT_ADVICE", "ChangeReader"]


class ChangeReader:  # FORWARD: envelope.marks_of(form), and envelope.row_in(record, form)
    def __init__(self, form: PaymentFormat) -> None:
        self._form, self.marks = form, marks_of(form)
        self.root = self.marks[1].removesuffix(DELETED)

    def __call__(self, value: Any, _: Any) -> Any:
        return SimpleNamespace(after=row_in(value, self._form), before=None)
