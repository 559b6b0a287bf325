"""What the name of a column says of it."""

import functools
import re
import unicodedata
from collections import Counter

_PARTY = "(account|acct|address|addr|node|wallet|user|iban|name)?(id|no|number)?"
_KNOWN = {
    "id": "(payment|transfer|transaction|tx|txn|tran|trans|item|event)?(uu)?id",
    "from": f"(from|sender|source|src|payer|debtor|orig|origin|originator){_PARTY}|nameorig",
    "to": (
        "(to|receiver|recipient|target|destination|dest|dst|payee|creditor|beneficiary|bene)"
        f"{_PARTY}|namedest|txto"
    ),
    "amount": "(payment|transfer|transaction|tx|txn|base)?(amount|amt|value)(paid|received)?"
    "|weight|sum",
    "time": (
        "(block|payment|transfer|transaction|tx|txn|tran|event|booking)?"
        "(time|timestamp|date|datetime)|ts|timeset|step|(created|booked|settled|executed)at"
    ),
    "currency": (
        "(payment|receiving|received|sent|transaction|tx|txn|transfer|amount|iso)?"
        "(currency|ccy|curr?)(code|id|symbol|name)?|symbol|ticker|denom(ination)?"
        "|(token|asset|coin|crypto)(contract)?(address|symbol|name|code|abbr|ticker)?"
        "|(asset|coin)(id|type)|token(id|decimals?)|contractaddr(ess)?|(token)?mint(address)?"
    ),
}
CURRENCY_CODE = re.compile(  # the most traded
    "AED|AUD|BRL|BTC|CAD|CHF|CNY|CZK|DKK|ETH|EUR|GBP|HKD|HUF|IDR|ILS|INR|JPY|KES|KRW|MXN|MYR|NGN"
    "|NOK|NZD|PHP|PLN|RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD[CT]?|VND|ZAR"
)
_LABEL = re.compile(
    r"\w*(memo|notes?|description|desc|comment|purpose|narrative|remarks?|label|tags?|category"
    "|channel|method|format|scheme|rail|network|chain|country|city|region|branch|bank|name)"
    "|(payment|customer)?ref(erence)?|(is|has)?(case|class|target|y|sar|str|pep|bad|gender|sex)(id)?"
    "|.*(fraud|launder|aml|suspic|flagged|alert|risk|anomal|illicit|scam|phish|mule|sanction|truth"
    "|typolog|pattern|predict|outlier|label|review|birth|weekend|holiday|night|foreign|domestic"
    "|international|border|online|recurring).*"
)
_REMEMBERED = 2**12  # `Window.add` asks about the same names in every call
_ARRAY_STEP = re.compile(r"\.\d+(\.|$)")


@functools.lru_cache(_REMEMBERED)
def plain(name: str) -> str:
    return re.sub(r"\(.*\)|[\W_]", "", unicodedata.normalize("NFKC", name).lower())


@functools.lru_cache(_REMEMBERED)
def plays(role: str, name: str) -> bool:
    last_key = name if role == "id" or "fee" in name.lower() else name.rpartition(".")[2]
    return any(re.fullmatch(_KNOWN[role], plain(text[:200])) for text in (name, last_key))


def is_known_name(name: str) -> bool:
    return any(plays(role, name) for role in _KNOWN)


@functools.lru_cache(_REMEMBERED)
def is_label(name: str) -> bool:
    """A memo, an analyst's label or the like: it describes a payment, and cannot change it."""
    return bool(_LABEL.fullmatch(plain(name.rpartition(".")[2][:200])))


def is_in_array(name: str) -> bool:
    return bool(_ARRAY_STEP.search(name))


def array_of(name: str) -> str | None:
    """The outermost array that a path goes through."""
    return name[: step.start()] if (step := _ARRAY_STEP.search(name)) else None


def distinct_names(columns: list[str]) -> list[str]:
    """A column with no name of its own goes by its position."""
    if len({"", *columns}) > len(columns):
        return list(columns)
    counts = Counter(columns)
    return [
        name if name and counts[name] == 1 else f"column {place}"
        for place, name in enumerate(columns, 1)
    ]
