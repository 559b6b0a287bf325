"""Names that are different, but may well be one account's."""

import re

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
_BLANK = re.compile("[\0- " + "".join(f"{chr(low)}-{chr(high)}" for low, high in BLANKS) + "]")
_ADDRESS = re.compile("(?:0x)?([0-9a-f]{40,})")
_PADDING = re.compile("^(0x?)+")


def loosely(name: str) -> str:
    """Without case, blanks, leading zeros and `0x`."""
    return _PADDING.sub("", _BLANK.sub("", name).lower())


def are_same_bytes(name: str, other: str) -> bool:
    """A binary address is named in hex, with `0x` by some readers and without by others."""
    one, two = map(_ADDRESS.fullmatch, (name, other))
    return bool(one and two and one[1] == two[1])
