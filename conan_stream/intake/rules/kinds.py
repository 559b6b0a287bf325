"""An unread column that says some rows are of another kind: refunds, say, or requests."""

import re
from collections import Counter
from collections.abc import Iterable

from conan_stream.errors import quoted
from conan_stream.intake.columns.column_names import is_in_array, plain
from conan_stream.intake.columns.name_columns import index_in
from conan_stream.intake.findings import DOUBT, Blank, Finding
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import (
    Rule,
    Seen,
    Tally,
    accounts_among,
    accounts_seen,
    values_in,
)
from conan_stream.model.batch import Batch, Texts

_COLUMN = re.compile(
    r"\w*(type|kind|typ|tipo|art)(code|name)?|(event|method|function)(name)?|action|operation"
    "|тип(операции)?|(交易)?类型|種別"
)
_KINDS = {
    # These may keep the direction of the payment that they answer.
    "back": "(partial|payment|card)?(refund|chargeback|reversal|return)(ed|s)?|storno"
    "|.*erstattung|remboursement|reembolso|devoluci.n|rimborso|estorno|возврат|退款|返金",
    "unpaid": "approv(e|al)(forall)?|allowance|(pre)?auth(ori[sz]ation)?(hold)?|hold|void(ed)?"
    "|(payment|money)?request|invoice",
    "charge": "charge",  # in a wallet, beside payments: `from` is who asked to be paid
    "payment": "payment",
}
_KIND = re.compile("|".join(f"(?P<{kind}>{words})" for kind, words in _KINDS.items()))
_MOST_SHOWN = 10


def kind_of(value: str) -> str:
    match = _KIND.fullmatch(plain(value[:40]))
    return (match and match.lastgroup) or "other"


class Kinds(Rule):
    name = "kinds"

    def prepare(self) -> None:
        self.fields = [
            name
            for name in self.table.names
            if _COLUMN.fullmatch(plain(name.rpartition(".")[2])) and not is_in_array(name)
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
