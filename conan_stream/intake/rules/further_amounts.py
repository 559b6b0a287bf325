"""The further items of an array whose first is read as the payment."""

import re
from collections.abc import Iterable

from conan_stream.intake.columns.directions import holds_money
from conan_stream.intake.decode import passes_filter
from conan_stream.intake.findings import DOUBT, Finding
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import Rule, Seen, Tally

_FIRST_ITEM = re.compile(r"\.0(?=\.|$)")


def second_amounts(form: PaymentFormat) -> list[str]:
    """Where the next amount would be, if the one that is read is the first of an array."""
    path = form.amount_fields[0]
    return [f"{path[: item.start()]}.1{path[item.end() :]}" for item in _FIRST_ITEM.finditer(path)]


class FurtherAmounts(Rule):
    name = "further amounts"

    def prepare(self) -> None:
        self.fields = list(filter(self.table.may_have, second_amounts(self.form)))

    def sift(self, rows: Rows) -> Iterable[Seen]:
        for name in self.fields:
            unread = holds_money(rows.columns[name]) & rows.verdicts.open
            if (unread & passes_filter(rows, self.form)).any():
                yield Seen(name, "unread")

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for name in tally:
            text = (
                f"some records hold further amounts, such as `{name}`, which were not read; give "
                "each payment a record of its own"
            )
            yield Finding(DOUBT, text, columns=[name], may_hide_money=True)
