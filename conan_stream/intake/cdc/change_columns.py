"""FORWARD: this whole file goes."""

from typing import Any

from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows, Verdicts
from conan_stream.intake.sources.messages.message_rows import rows_of_flattened
from conan_stream.model.batch import Texts


class Changes:  # FORWARD: message_rows.rows_of_flattened(rows, form)
    @staticmethod
    def of(changes: list[Any], _: PaymentFormat, names: list[str]) -> dict[str, Texts]:
        return {name: Texts.of([change.after[name] for change in changes]) for name in names}


def rows_of_changes(columns: dict[str, Texts], form: PaymentFormat, verdicts: Verdicts) -> Rows:
    return rows_of_flattened(Rows(columns, verdicts), form)  # FORWARD: rows_of_flattened
