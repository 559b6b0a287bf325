"""An unread list whose items are payments themselves, as a transaction's token transfers are."""

import re
from collections.abc import Iterable

from conan_stream.intake.columns.column_names import array_of, plain
from conan_stream.intake.columns.directions import holds_money
from conan_stream.intake.decode import passes_filter
from conan_stream.intake.findings import DOUBT, Blank, Finding
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import Rule, Seen, Tally

_ROLES = {
    "from": re.compile("(from|sender|source|src|payer|debtor).*"),
    "to": re.compile("to(user|acc|addr|wallet|owner|$).*|(rec[ei]|dest|target|payee|creditor).*"),
    "amount": re.compile(r"\w*(amount|amt|value|quantity)"),
}
_LIST = re.compile(r"\w*transfers|internal(txs|txns|transactions)|legs|movements")


class NestedTransfers(Rule):
    """What is seen has the list, a role, and that role's field in the first item."""

    name = "nested transfers"

    def prepare(self) -> None:
        read = array_of(self.form.amount_fields[0])
        lists: dict[str, dict[str, str]] = {}
        for name in self.table.names:
            if (array := array_of(name)) and array != read and name.startswith(f"{array}.0."):
                keys = list(map(plain, name[len(array) :].split(".")))
                for role, pattern in _ROLES.items():
                    if any(map(pattern.fullmatch, keys)):
                        lists.setdefault(array, {}).setdefault(role, name)
        self._lists = {
            array: roles
            for array, roles in lists.items()
            if {"amount"} < roles.keys() and not plain(array).endswith(("fee", "fees"))
        }
        # One that was empty in every sample is known only by its name.
        named = (name for name in self.table.names if _LIST.fullmatch(plain(name)))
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
            fields = {role: [min(roles[role], default=Blank("PATH"))] for role in _ROLES}
            text = (
                f"the list `{array}` holds transfers, which were not read; give each a record of "
                "its own, or to read the first of each list,"
            )
            yield Finding(DOUBT, text, [{"fields": fields}], columns=[array], may_hide_money=True)
