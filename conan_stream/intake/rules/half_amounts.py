"""A column for money out and one for money in, which are not read as such."""

from collections.abc import Iterable

from conan_stream.intake.columns.directions import holds_money
from conan_stream.intake.columns.layout.statements import amount_pair, names_both_sides
from conan_stream.intake.decode import passes_filter
from conan_stream.intake.findings import DOUBT, Finding
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import Rule, Seen, Tally


class HalfAmounts(Rule):
    """What is seen has the column for money out, and the one for money in as its value."""

    name = "half amounts"

    def prepare(self) -> None:
        table, form = self.table, self.form
        read = form.parts("amount")
        pair = [] if form.parts("credit") else amount_pair(table.columns)
        self._pair = [table.names[place] for place in pair]
        self._is_statement = not names_both_sides(form.parts("from") + form.parts("to"))
        if read in (self._pair[:1], self._pair[1:]):
            self.fields = [name for name in self._pair if name not in read]

    def sift(self, rows: Rows) -> Iterable[Seen]:
        form, pair = self.form, self._pair
        for name in self.fields:
            unread = holds_money(rows.columns[name]) & rows.verdicts.open
            unread &= ~holds_money(rows.columns[form.amount_fields[0]]) & passes_filter(rows, form)
            if unread.any():
                side = "out" if name == pair[0] else "in"
                yield Seen(
                    pair[0], f"{side} of a statement" if self._is_statement else side, pair[1]
                )
        if self._is_statement and set(pair) == set(form.amount_fields):
            yield Seen(pair[0], "one way", pair[1])

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for out, kinds in tally.items():
            for kind, into in ((k, v) for k, values in kinds.items() for v in values):
                unread = out if kind in ("out", "out of a statement") else into
                text = f"some rows have their amount in `{unread}`, which was not read;"
                if kind == "one way":
                    text = (
                        f"`{out}` and `{into}` were both read as paid by one account; if `{into}` "
                        "went the other way,"
                    )
                apart = {"amount": [out], "credit": [into]}
                fields = {"amount": [out, into]} if kind in ("out", "in") else apart
                yield Finding(
                    DOUBT, text, [{"fields": fields}], None, [unread], may_hide_money=True
                )
