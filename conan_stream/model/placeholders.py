"""What programs and people write where they have no account, or no id."""

import re
import unicodedata

_NOTHING = (
    "|n(ot)?a(vailable|pplicable)?|nan|nil|null|none|empty|blank|missing|undefined|unspecified|tbd"
    "|unknown|unk|unavailable|not(provided|specified|set|given|known)|placeholder|dummy|default"
    "|unbekannt|keine(angabe)?|inconnue?|desconocid[oa]|desconhecid[oa]|sconosciuto|onbekend"
    "|nieznany|bilinmiyor|неизвестно|неизвестный|未知|不明"
)
_NO_ID = re.compile(f"{_NOTHING}|no(n)?ref(erence)?|noid|(0x)?0{{16,}}")
_NOBODY = re.compile(
    f"({_NOTHING}|anonymous|redacted|masked|external|other|various|cash|atm|coinbase|mint|burn)"
    "(account|address|wallet|party|counterparty|customer|sender|payer|payee|beneficiary)?"
    "|0x0+|0{6,}|9{8,}|x{4,}|(0x)?(0{30,}dead|dead0{20,}\\w*)"
    # The zero or burn addresses of Solana, Tron, TON and the XRP Ledger.
    "|1{32}|1nc1nerator1+|t9yd14nj9j7xab4dbgeix9h8unkkhxuwwb|[eu]qa{43}\\w{2,3}|r{21}holvtp"
)


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).lower())


def is_no_id(id: str) -> bool:
    return bool(_NO_ID.fullmatch(_letters(id)))


def is_nobody(name: str) -> bool:
    """Of a name that is made of several fields, the last is the account."""
    return bool(_NOBODY.fullmatch(_letters(name.rpartition(":")[2])))
