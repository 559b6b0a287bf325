"""The spelling of account names: the one that is stored, and others that may mean the same."""

import re
import unicodedata

# Ranges of spaces and of marks that cannot be seen, beyond ASCII's.
BLANKS = (
    (0xA0, 0xA0),
    (0xAD, 0xAD),
    (0x2000, 0x200F),
    (0x2028, 0x202F),
    (0x205F, 0x2069),
    (0x3000, 0x3000),
    (0xFEFF, 0xFEFF),
)
# Each letter of the Latin, Greek, Cyrillic and Armenian alphabets in lower case.
LOWER = [
    ord(chr(code).upper().lower()[0]) if chr(code).isalpha() else code for code in range(0x590)
]
WIDE_FIRST, WIDE_LAST, WIDE_SHIFT = 0xFF01, 0xFF5E, 0xFEE0  # ASCII at the width of CJK

_FOLDED: dict[int, int | None] = {
    **dict(enumerate(LOWER)),
    **{code: LOWER[code - WIDE_SHIFT] for code in range(WIDE_FIRST, WIDE_LAST + 1)},
    **{code: None for low, high in ((0, 0x20), *BLANKS) for code in range(low, high + 1)},
}
_PADDING = re.compile("^('|0x?)+")
_ADDRESS = re.compile("(?:0x)?([0-9a-f]{40,})")


def canonical(name: str, fold_case: bool) -> str:
    """The one spelling of an account's name, in payments and queries alike."""
    return unicodedata.normalize("NFC", name.lower() if fold_case else name)


def loosely(name: str) -> str:
    """Without case, width, blanks and a last full stop; and without leading zeros, `0x` or a
    spreadsheet's `'`."""
    return _PADDING.sub("", name.translate(_FOLDED)).rstrip(".")


def are_same_bytes(name: str, other: str) -> bool:
    """A binary address is named in hex, with `0x` by some readers and without by others."""
    one, two = map(_ADDRESS.fullmatch, (name, other))
    return bool(one and two and one[1] == two[1])
