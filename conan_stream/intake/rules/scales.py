"""An unread column that says how many of an amount's digits are decimals."""

import re
from collections.abc import Iterable

from conan_stream.intake.columns.column_names import is_in_array, plain
from conan_stream.intake.findings import DOUBT, Finding
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import Rule, Seen, Tally, values_in
from conan_stream.model.batch import Batch

_NAME = re.compile(
    "(token|asset|currency|coin|amount|value|contract)?"
    "(decimals?|decimalplaces|scale|exponent|precision|minorunits?|fractiondigits)"
)
_PLACES = re.compile(r"-?([1-9]|[12]\d)(\.0)?")


class Scales(Rule):
    name = "scales"

    def prepare(self) -> None:
        form = self.form
        if form.unit == "1" and not form.rates and form.decimal_scale is None:
            named = (n for n in self.table.names if _NAME.fullmatch(plain(n.rpartition(".")[2])))
            self.fields = [
                name for name in named if not (is_in_array(name) or name in form.parts("amount"))
            ]

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        for name in self.fields:
            if (batch.amounts % 10**self.form.decimals).any():  # so the point is in them already
                yield Seen(name, "fraction")
            matches = map(_PLACES.fullmatch, values_in(rows, name))
            yield from (Seen(name, "places", match[1]) for match in matches if match)

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for column, kinds in tally.items():
            if (places := sorted(kinds["places"], key=int)) and not kinds["fraction"]:
                text = (
                    f"`{column}` was not read, and is {' or '.join(places[:5])}; if the amounts "
                    "are in the smallest unit, with that many decimal places,"
                )
                one = {"filter": {column: places[:1]}} if len(places) > 1 else {}
                yield Finding(DOUBT, text, [{"unit": f"1e-{places[0]}", **one}], columns=[column])
