"""Rules about unread columns that may say that a payment went the other way."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import permutations

from conan_stream.errors import quoted
from conan_stream.intake.columns.column_names import (
    CURRENCY_CODE,
    is_in_array,
    is_known_name,
    is_label,
    plain,
)
from conan_stream.intake.columns.directions import CREDIT_WORDS, DEBIT_WORDS
from conan_stream.intake.columns.name_columns import equal_rows, index_in
from conan_stream.intake.findings import DOUBT, Blank, Finding
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import (
    Rule,
    Seen,
    Tally,
    accounts_among,
    accounts_seen,
    key_of,
    values_in,
)
from conan_stream.intake.rules.statuses import status_columns
from conan_stream.model.batch import Batch, Texts

_KIND_COLUMN = re.compile(
    r"\w*(type|kind|typ|tipo|art)(code|name)?|(event|method|function)(name)?|action|operation"
    "|тип(операции)?|(交易)?类型|種別"
)
_KINDS = {
    # These may keep the direction of the payment that they answer.
    "back": "(partial|payment|card)?(refund|chargeback|reversal|return)(ed|s)?|storno"
    "|.*erstattung|remboursement|reembolso|devoluci.n|rimborso|estorno|возврат|退款|返金"
    "|cash(in|deposit)",  # the customer is named first, and is the one who is paid
    "unpaid": "approv(e|al)(forall)?|allowance|(pre)?auth(ori[sz]ation)?(hold)?|hold|void(ed)?"
    "|(payment|money)?request|invoice",
    "charge": "charge",  # in a wallet, beside payments: `from` is who asked to be paid
    "payment": "payment",
}
_KIND = re.compile("|".join(f"(?P<{kind}>{words})" for kind, words in _KINDS.items()))
_MOST_SHOWN = 10

_MOST_DIRECTIONS = 3
_DIRECTION_COLUMN = re.compile(
    r"\w*direction|dir|sign|side|inout|(is)?(incoming|outgoing|credit|debit)"
    "|(dc|cd|drcr|crdr|debitcredit|creditdebit|cdtdbt)(ind|indicator|flag|code|mark)?"
)
_WORD = re.compile(r"[^\d]{1,20}|[-+]1")
_MEANS_OF_PAYMENT = re.compile(
    "(wire|bank)?transfer|payment|wire|ach|sepa|swift|card|cash|che(ck|que)|web|online|mobile|app"
    "|pos|atm|true|false|yes|no"
)
_SIDES = {*DEBIT_WORDS, *CREDIT_WORDS}


def kind_of(value: str) -> str:
    match = _KIND.fullmatch(plain(value[:40]))
    return (match and match.lastgroup) or "other"


class Kinds(Rule):
    """An unread column that says some rows are of another kind: refunds, say, or requests."""

    name = "kinds"

    def prepare(self) -> None:
        self.fields = [
            name
            for name in self.table.names
            if _KIND_COLUMN.fullmatch(key_of(name)) and not is_in_array(name)
            if name not in self.form.names
        ]

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        for name in self.fields:
            values, texts = values_in(rows, name), rows.columns[name].take(rows.verdicts.open)
            yield from (Seen(name, kind_of(value), value, n) for value, n in values.items())
            if odd := [value for value in values if kind_of(value) not in ("other", "payment")]:
                those = batch.take(index_in(texts, Texts.of(odd)) >= 0)
                yield from accounts_seen(name, those.payers.strings() + those.payees.strings())

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for column, kinds in tally.items():
            accounts = accounts_among(kinds)
            back = kinds["back"] + (kinds["charge"] if kinds["payment"] else Counter())
            if odd := back + kinds["unpaid"]:
                rest = sum(kinds.values(), Counter[str]()) - odd
                usual = [value for value, _ in rest.most_common(_MOST_SHOWN)] or [Blank("VALUE")]
                remedy = [{"filter": {column: usual}}]
                remedy += [{"swap_when": {column: list(back)[:_MOST_SHOWN]}}] * bool(back)
                text = (
                    f"`{column}` was not read, and is {' or '.join(map(quoted, list(odd)[:3]))} in "
                    f"{odd.total():,} of the rows that were counted as payments; if those moved no "
                    f"money{', or went the other way' * bool(back)},"
                )
                yield Finding(
                    DOUBT,
                    text,
                    remedy,
                    columns=[column],
                    may_hide_money=bool(back),
                    accounts=accounts,
                )


class Directions(Rule):
    """An unread column that may say which way each payment went.

    In any language, it has two or three values and stands beside the amount. Elsewhere it is known
    by its name, or by words such as `debit`.

    With each value it counts up to two payers and two payees, to tell one account from several.
    """

    name = "directions"

    def prepare(self) -> None:
        table, form = self.table, self.form
        if len(form.amount_fields) > 1 or form.swap_when or set(table.names) <= set(form.names):
            return
        self.reads_samples = True
        taken = {*form.names, *status_columns(table.names, table.samples, form.names)}
        # A column of currencies may stand between it and the amount.
        amount = form.amount_fields[0]
        places = [
            p for p, name in enumerate(table.names) if name in form.names or not self._is_code(p)
        ]
        at = next((n for n, place in enumerate(places) if table.names[place] == amount), None)
        beside = [] if at is None else places[max(0, at - 1) : at + 2]
        self.fields = [
            name
            for place, name in enumerate(table.names)
            if name not in taken and not is_in_array(name) and self._fits(place, place in beside)
        ]

    def _is_code(self, place: int) -> bool:
        return any(map(CURRENCY_CODE.fullmatch, self.table.sampled(place)[:1]))

    def _fits(self, place: int, is_beside: bool) -> bool:
        name, values = self.table.names[place], set(self.table.sampled(place))
        if names_a_direction(name) or not 0 < len(values) <= _MOST_DIRECTIONS:
            return names_a_direction(name)
        is_reference = key_of(name).endswith(("ref", "reference"))
        if is_known_name(name) or is_label(name) or is_reference or name[:2] == "__":
            return False
        is_worded = all(_WORD.fullmatch(value) for value in values)
        return (is_beside and is_worded) or {value.lower() for value in values} <= _SIDES

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        for name in self.fields:
            values = list(values_in(rows, name).keys() - {""})[: _MOST_DIRECTIONS + 1]
            which = index_in(rows.columns[name].take(rows.verdicts.open), Texts.of(values))
            for number, value in enumerate(values):
                for side, names in (">", batch.payers), ("<", batch.payees):
                    accounts = _first_two(names.take(which == number))
                    yield from (Seen(name, side + value[:40], account) for account in accounts)

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for column, kinds in tally.items():
            values = sorted({kind[1:] for kind in kinds})
            # As in an explorer's export: one account pays all of one kind, and gets the other.
            if any(
                len(kinds[f">{out}"].keys() | kinds[f"<{into}"].keys()) == 1
                for out, into in permutations(values, 2)
            ):
                continue
            credits = [value for value in values if value.lower() in CREDIT_WORDS]
            if len(values) == 1:
                is_odd = (
                    bool(credits) and names_a_direction(column) and len(kinds[f"<{values[0]}"]) > 1
                )
            else:
                is_odd = len(values) <= _MOST_DIRECTIONS and (
                    names_a_direction(column) or _are_sides(values)
                )
            if is_odd:
                text = (
                    f"`{column}` was not read, and is {' or '.join(map(quoted, values))}; if it "
                    "says which payments went from `to` to `from`, or else to end this doubt,"
                )
                remedy = [{"swap_when": {column: credits or [Blank("VALUE")]}}]
                remedy += [{"filter": {column: values}}]
                yield Finding(DOUBT, text, remedy, columns=[column], may_hide_money=True)


def names_a_direction(name: str) -> bool:
    return bool(_DIRECTION_COLUMN.fullmatch(key_of(name)))


def _are_sides(values: list[str]) -> bool:
    """Whether the values may mean debit and credit: none is known to mean something else."""
    return all(map(_WORD.fullmatch, values)) and not any(
        kind_of(value) != "other"
        or _MEANS_OF_PAYMENT.fullmatch(plain(value))
        or CURRENCY_CODE.fullmatch(value)
        for value in values
    )


def _first_two(names: Texts) -> list[str]:
    is_first = equal_rows(names, names.take(0 * names.starts))
    return [names.string(row) for row in {0, int(is_first.argmin())}]
