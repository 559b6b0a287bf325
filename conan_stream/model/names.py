"""The spelling of account names."""

import unicodedata


def canonical(name: str, fold_case: bool) -> str:
    """The one spelling of an account's name, in payments and queries alike."""
    return unicodedata.normalize("NFC", name.lower() if fold_case else name)
