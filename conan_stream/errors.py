"""Errors whose message is meant for the user."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A payment, a file or a setting that cannot be read. The message says why."""


class _CodedError(Exception):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code

    def __reduce__(self) -> tuple[object, ...]:
        """So that it can be pickled, and reach the parent of a pool's worker."""
        return type(self), (self.code, str(self)), vars(self)


class QueryError(_CodedError, ValueError):
    """A query that cannot be answered as it was asked. `code` names the kind of fault."""


class CapacityError(_CodedError, RuntimeError):
    """A valid query whose network is more than the engine can hold."""


def nearest(word: str, known: Iterable[str]) -> str:
    """The known name that a misspelt one is most like."""
    return difflib.get_close_matches(word[:100].lower(), list(known), 1, 0)[0]


def quoted(value: object, most: int = 60) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= most else text[:most] + "…")
