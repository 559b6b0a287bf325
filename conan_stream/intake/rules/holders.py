"""Whose statements were read. A payment between two of them is on both."""

from collections.abc import Iterable
from typing import Any

from conan_stream.intake.columns.layout.statements import names_both_sides
from conan_stream.intake.decode import identifiers
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import OTHERS, Rule, Seen, Tally
from conan_stream.model.batch import Batch


class Holders(Rule):
    name = "holders"

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        form = self.form
        is_signed = form.negative == "reverse"
        is_signed = is_signed and not names_both_sides(form.parts("from") + form.parts("to"))
        if form.parts("credit") or form.swap_when or is_signed:
            names = identifiers(rows, form, "to" if is_signed else "from")
            yield from (
                Seen("", "", name) for name in set(names.take(rows.verdicts.open).strings())
            )

    def traits(self, tally: Tally) -> dict[str, Any]:
        return {"holders": None if OTHERS in tally[""][""] else frozenset(tally[""][""])}
