"""Rules about amounts: their currency, their scale, and those that were left unread."""

import re
from collections.abc import Collection, Iterable
from itertools import chain

from conan_stream.errors import quoted
from conan_stream.intake.columns.column_names import (
    CURRENCY_CODE,
    array_of,
    is_in_array,
    plain,
    plays,
)
from conan_stream.intake.columns.directions import holds_money
from conan_stream.intake.columns.layout import amount_pair, names_both_sides
from conan_stream.intake.decode import passes_filter
from conan_stream.intake.findings import DOUBT, Blank, Finding
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import OTHERS, Rule, Seen, Tally, key_of, values_in
from conan_stream.model.batch import Batch

_SYMBOLS = {"€": "EUR", "£": "GBP", "US$": "USD"}
_CONTRACT = re.compile(".*(address|addr|contract|mint)")
_TICKER_IN_HEADING = re.compile(r"\(([A-Z]{3,5})\)")
_NATIVE = "(none)"  # a chain's own coin has no contract

_SCALE_COLUMN = re.compile(
    "(token|asset|currency|coin|amount|value|contract)?"
    "(decimals?|decimalplaces|scale|exponent|precision|minorunits?|fractiondigits)"
)
_PLACES = re.compile(r"-?([1-9]|[12]\d)(\.0)?")

_FIRST_ITEM = re.compile(r"\.0(?=\.|$)")

_TRANSFER_ROLES = {
    "from": re.compile("(from|sender|source|src|payer|debtor).*"),
    "to": re.compile("to(user|acc|addr|wallet|owner|$).*|(rec[ei]|dest|target|payee|creditor).*"),
    "amount": re.compile(r"\w*(amount|amt|value|quantity)"),
}
_TRANSFER_LIST = re.compile(r"\w*transfers|internal(txs|txns|transactions)|legs|movements")


class Currencies(Rule):
    """Amounts in several currencies, which are being added up."""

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


class Scales(Rule):
    """An unread column that says how many of an amount's digits are decimals."""

    name = "scales"

    def prepare(self) -> None:
        form = self.form
        if form.unit == "1" and not form.rates and form.decimal_scale is None:
            named = (n for n in self.table.names if _SCALE_COLUMN.fullmatch(key_of(n)))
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


class HalfAmounts(Rule):
    """A column for money out and one for money in, which are not read as such. What is seen has the
    column for money out, and the one for money in as its value."""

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


def second_amounts(form: PaymentFormat) -> list[str]:
    """Where the next amount would be, if the one that is read is the first of an array."""
    path = form.amount_fields[0]
    return [f"{path[: item.start()]}.1{path[item.end() :]}" for item in _FIRST_ITEM.finditer(path)]


class FurtherAmounts(Rule):
    """The further items of an array whose first is read as the payment."""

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


class NestedTransfers(Rule):
    """An unread list whose items are payments themselves, as a transaction's token transfers are.
    What is seen has the list, a role, and that role's field in the first item."""

    name = "nested transfers"

    def prepare(self) -> None:
        read = array_of(self.form.amount_fields[0])
        lists: dict[str, dict[str, str]] = {}
        for name in self.table.names:
            if (array := array_of(name)) and array != read and name.startswith(f"{array}.0."):
                keys = list(map(plain, name[len(array) :].split(".")))
                for role, pattern in _TRANSFER_ROLES.items():
                    if any(map(pattern.fullmatch, keys)):
                        lists.setdefault(array, {}).setdefault(role, name)
        self._lists = {
            array: roles
            for array, roles in lists.items()
            if {"amount"} < roles.keys() and not plain(array).endswith(("fee", "fees"))
        }
        # One that was empty in every sample is known only by its name.
        named = (name for name in self.table.names if _TRANSFER_LIST.fullmatch(plain(name)))
        self._unseen = [name for name in named if name != read and name not in lists]
        self.fields = [roles["amount"] for roles in self._lists.values()] + self._unseen

    def sift(self, rows: Rows) -> Iterable[Seen]:
        counts = rows.verdicts.open & passes_filter(rows, self.form) if self.fields else False
        for array, roles in self._lists.items():
            if (holds_money(rows.columns[roles["amount"]]) & counts).any():
                yield from (Seen(array, role, name) for role, name in roles.items())
        for array in self._unseen:
            texts = rows.columns[array]
            if (texts.rows_holding(texts.data == ord("{")) & counts).any():
                yield Seen(array, "")

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for array, roles in tally.items():
            fields = {role: [min(roles[role], default=Blank("PATH"))] for role in _TRANSFER_ROLES}
            text = (
                f"the list `{array}` holds transfers, which were not read; give each a record of "
                "its own, or to read the first of each list,"
            )
            yield Finding(DOUBT, text, [{"fields": fields}], columns=[array], may_hide_money=True)
