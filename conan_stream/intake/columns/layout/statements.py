"""Tables that are written from one account's side, with money in and money out."""

import re
from collections.abc import Iterable

from conan_stream.intake.columns.column_names import distinct_names, plain, plays
from conan_stream.intake.columns.directions import CREDIT_WORDS, DEBIT_WORDS
from conan_stream.intake.findings import (
    Unreadable,
    unreadable,
)
from conan_stream.intake.table import Table

_MONEY = "(value|amount|amt|money|paid|funds)?"
_OUT = re.compile(
    f"{_MONEY}(out(flow|going)?|debit(s|ed)?|dr|withdraw(als?|n)|sent|spent|soll){_MONEY}"
)
_IN = re.compile(f"{_MONEY}(in(flow|coming)?|credit(s|ed)?|cr|deposits?|received|haben){_MONEY}")
_NUMBERED = "(id|no|nr|num|number|iban)?"
_OWN = re.compile(f"(own|my|our|customer|client)?(account|acct|iban|wallet|konto){_NUMBERED}")
_OTHER = re.compile(
    "(counter(party)?|contra|other(party)?|opposite|partner|payee|beneficiary|merchant|gegen)"
    f"(account|acct|konto|address|name)?{_NUMBERED}"
)
_NEGATIVE = re.compile(r"[-(\u2212].*\d.*|.*\d\s?(-|dr\.?)", re.IGNORECASE)


def amount_pair(columns: list[str]) -> list[int]:
    """The column for money out and the one for money in, if there is just one of each."""
    names = [plain(name) for name in columns]
    out, into = (
        [p for p, name in enumerate(names) if side.fullmatch(name)] for side in (_OUT, _IN)
    )
    return out + into if len(out) == len(into) == 1 else []


def names_both_sides(names: Iterable[str]) -> bool:
    """Whether there is a payer and a payee, so that in and out say nothing of the direction."""
    listed = list(names)
    return all(any(plays(role, name) for name in listed) for role in ("from", "to"))


def statement_advice(table: Table) -> Unreadable | None:
    """The settings that read it are not guessed, since a ledger's debit is a bank's credit."""
    names = table.names
    own, other = (_party(table, pattern) for pattern in (_OWN, _OTHER))
    if own is None or other is None:
        return None
    amounts = [place for place, name in enumerate(names) if plays("amount", name)]
    if pair := amount_pair(table.columns):
        fields = {"from": [own], "to": [other], "amount": pair[:1], "credit": pair[1:]}
        debits = [cell for cell in table.sampled(pair[0]) if re.search("[1-9]", cell)]
        are_signed = 2 * sum(bool(_NEGATIVE.fullmatch(cell)) for cell in debits) > len(debits)
        negative = {"negative": "absolute"} if are_signed else {}
    elif len(amounts) == 1:
        words = [place for place in range(len(names)) if _holds_directions(table, place)][:1]
        if not (words or any(map(_NEGATIVE.fullmatch, table.sampled(amounts[0])))):
            return None
        fields = {"from": [other], "to": [own], "amount": amounts + words}
        negative = {"negative": "reverse"}
    else:
        return None
    named = {
        role: [str(place + 1) if "+" in names[place] else names[place] for place in places]
        for role, places in fields.items()
    }
    return unreadable(
        f"it looks like a statement of `{names[own]}`, which names no payer and payee; if a debit "
        "is money that left that account,",
        {"fields": named, **negative},
    )


def pair_advice(columns: list[str]) -> Unreadable | None:
    if not (pair := amount_pair(columns)):
        return None
    out, into = (distinct_names(columns)[place] for place in pair)
    return unreadable(
        f"the amounts are in `{out}` and `{into}`; if `{into}` went from `to` to `from`,",
        {"fields": {"amount": [out], "credit": [into]}},
    )


def _party(table: Table, pattern: re.Pattern[str]) -> int | None:
    """A number is preferred to a name, since the other side is given by its number."""
    names = [plain(name) for name in table.columns]
    found = [place for place, name in enumerate(names) if pattern.fullmatch(name)]
    return max(found, key=lambda p: bool(re.search("acc|iban|konto", names[p])), default=None)


def _holds_directions(table: Table, place: int) -> bool:
    words = {cell.lower() for cell in table.sampled(place)}
    return bool(words) and words <= {*DEBIT_WORDS, *CREDIT_WORDS}
