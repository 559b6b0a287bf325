"""Amounts in several currencies, which are being added up."""

import re
from collections.abc import Collection, Iterable
from itertools import chain

from conan_stream.errors import quoted
from conan_stream.intake.columns.column_names import CURRENCY_CODE, is_in_array, plain, plays
from conan_stream.intake.findings import Finding
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import OTHERS, Rule, Seen, Tally, values_in
from conan_stream.model.batch import Batch

_SYMBOLS = {"€": "EUR", "£": "GBP", "US$": "USD"}
_CONTRACT = re.compile(".*(address|addr|contract|mint)")
_TICKER_IN_HEADING = re.compile(r"\(([A-Z]{3,5})\)")
_NATIVE = "(none)"  # a chain's own coin has no contract


class Currencies(Rule):
    name = "currencies"
    reads_samples = True

    def prepare(self) -> None:
        table, form, amount = self.table, self.form, self.form.amount_fields[0]

        def holds_codes(place: int) -> bool:
            cells = table.sampled(place)
            return bool(cells) and all(map(CURRENCY_CODE.fullmatch, cells))

        has_codes = any(map(CURRENCY_CODE.fullmatch, chain.from_iterable(table.samples)))
        found = [
            name
            for place, name in enumerate(table.names)
            if plays("currency", name) or (has_codes and holds_codes(place))
            if not is_in_array(name) or amount.startswith(re.sub(r"(.*\.\d+\.).*", r"\1", name))
        ]
        found += filter(table.may_have, {"currency"}.difference(found))
        if form.parts("currency"):  # any contract can call its token USDT
            found = [name for name in found if _CONTRACT.fullmatch(plain(name)) and not form.rates]
        self.fields = found

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        for name in self.fields:
            yield from self.seen_in(name, values_in(rows, name))
        if not self.form.rates:
            amount = self.form.amount_fields[0]
            yield from self.seen_in(amount, rows.verdicts.signs)
            yield from self.seen_in("amount", _TICKER_IN_HEADING.findall(amount))

    @staticmethod
    def seen_in(column: str, values: Collection[str]) -> list[Seen]:
        if not values:
            return []
        blank = _NATIVE if _CONTRACT.fullmatch(plain(column)) else ""
        names = {_SYMBOLS.get(value, value).upper() or blank for value in values}
        return [Seen(column, "", name) for name in sorted(names) if name]

    def findings(self, tally: Tally) -> Iterable[Finding]:
        seen = {column: set(kinds[""]) for column, kinds in tally.items()}
        mixed = {column: names for column, names in seen.items() if len(names) > 1}
        everything = {(self.form.currency or "").upper()}.union(*seen.values())
        codes = set(filter(CURRENCY_CODE.fullmatch, everything))
        for column, names in (mixed or ({"": codes} if len(codes) > 1 else {})).items():
            first, second, *rest = sorted(names - {OTHERS})
            text = (
                f"{f'`{column}` holds' if column else 'there are'} {'over ' * (OTHERS in names)}"
                f"{len(rest) + 2:,} currencies or tokens, such as {quoted(first)} and "
                f"{quoted(second)}, and their amounts are added up as one; filter on one, or give "
                "rates"
            )
            yield Finding("mixed_currencies", text, columns=[column] if column else [])
