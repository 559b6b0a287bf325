"""Noticing that amounts in several currencies are being added up."""

import re
from collections.abc import Iterable

from conan_stream.errors import quoted
from conan_stream.messages.alert import Notice
from conan_stream.readers.column_names import CURRENCY_CODE, is_in_array, plain, plays
from conan_stream.readers.format import PaymentFormat

_SYMBOLS = {"€": "EUR", "£": "GBP", "US$": "USD"}
_CONTRACT = re.compile(".*(address|addr|contract|mint)")
_NATIVE = "(none)"  # a chain's own coin has no contract
_MOST_NAMES = 10_000


def currency_columns(
    columns: list[str], samples: list[list[str]], form: PaymentFormat
) -> list[str]:
    """The columns that seem to name a currency, where the format does not tell them apart."""

    def holds_codes(place: int) -> bool:
        cells = [row[place] for row in samples if place < len(row) and row[place]]
        return bool(cells) and all(map(CURRENCY_CODE.fullmatch, cells))

    def is_beside_amount(name: str) -> bool:
        return form.parts("amount")[0].startswith(re.sub(r"(.*\.\d+\.).*", r"\1", name))

    found = (
        name
        for place, name in enumerate(columns)
        if (plays("currency", name) or holds_codes(place))
        and (not is_in_array(name) or is_beside_amount(name))
    )
    if form.parts("currency"):  # any contract can call its token USDT
        return [] if form.rates else [name for name in found if _CONTRACT.fullmatch(plain(name))]
    return list(dict.fromkeys(found))


class Currencies:
    """The values seen in such columns, over any number of files."""

    def __init__(self, form: PaymentFormat) -> None:
        self._expected = (form.currency or "").upper()
        self._seen: dict[str, set[str]] = {}

    def note(self, column: str, values: Iterable[str]) -> None:
        blank = _NATIVE if _CONTRACT.fullmatch(plain(column)) else ""
        names = {_SYMBOLS.get(value, value).upper() or blank for value in set(values)}
        if len(seen := self._seen.setdefault(column, set())) < _MOST_NAMES:
            seen |= names - {""}

    def warnings(self) -> list[Notice]:
        mixed = {
            f"`{column}` holds": names for column, names in self._seen.items() if len(names) > 1
        }
        everything = {self._expected}.union(*self._seen.values())
        codes = set(filter(CURRENCY_CODE.fullmatch, everything))
        if len(codes) > 1 and not mixed:
            mixed["there are"] = codes
        return [_warning(subject, sorted(names)) for subject, names in mixed.items()]


def _warning(subject: str, names: list[str]) -> Notice:
    message = (
        f"{subject} {len(names):,} currencies or tokens, such as {quoted(names[0])} and "
        f"{quoted(names[1])}, and their amounts are added up as one; filter on one, or give rates"
    )
    return Notice("mixed_currencies", message)
