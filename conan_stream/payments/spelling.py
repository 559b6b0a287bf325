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
_PADDING = re.compile("^(0x?)+")


def loosely(name: str) -> str:
    """Without case, blanks, leading zeros and `0x`."""
    return _PADDING.sub("", _BLANK.sub("", name).lower())
