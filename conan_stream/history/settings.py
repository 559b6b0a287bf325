"""Where the old payments are: the `[history]` table of the config."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated
from urllib.parse import unquote, unquote_plus

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from conan_stream.errors import InputError
from conan_stream.intake.format import Field, PaymentFormat, Value

_EXTRA = ("duckdb", "ibis", "pyarrow")
_PASSWORD = re.compile(r"^(?:[\w+]+:/+)?+[^:]*:(.*)@", re.DOTALL)
_SECRET_PARAMETER = re.compile(
    r"(?:^|[?&; ])[\w.-]*(?:pass|pwd|secret|token|key)[\w.-]*=([^&]*)", re.I
)


class HistorySettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    url: str | None = None
    table: str | None = None
    by_payee: str | None = None
    # These take the place of their like in `[payments]`: `fields` role by role, the rest whole.
    fields: dict[str, Field | Annotated[list[Field], Meta(min_length=1)]] = {}
    filter: dict[str, Value | Annotated[list[Value], Meta(min_length=1)]] | None = None
    unit: str | None = None
    max_rows: Annotated[int, Meta(ge=1, le=10**8)] = 1_000_000

    def applied_to(self, form: PaymentFormat) -> PaymentFormat:
        """A table holds plain rows, however the topics' messages are wrapped."""
        return replace(
            form,
            fields=form.fields | self.fields,
            filter=form.filter if self.filter is None else self.filter,
            unit=self.unit or form.unit,
            format="json",
            envelope="none",
            decimal_scale=None,
            reversals=False,
        )


def secrets_in(url: str) -> list[str]:
    """The passwords and tokens of a URL, as they are written and as a driver decodes them.

    A parser cuts a password at a `/` or the like that was not escaped, so its pieces count too.
    """
    whole = _PASSWORD.findall(url) + _SECRET_PARAMETER.findall(url)
    pieces = [piece for text in whole for piece in re.split("[/?#@: ]", text) if len(piece) > 3]
    spelt = {spell(text) for text in whole + pieces for spell in (str, unquote, unquote_plus)}
    return sorted(filter(None, spelt), key=len, reverse=True)


def without_secrets(text: str, url: str) -> str:
    for secret in secrets_in(url):
        # Blotting a short one out of other words would garble them, and so reveal it.
        pattern = re.escape(secret) if len(secret) > 3 else rf"\b{re.escape(secret)}\b"
        text = re.sub(pattern, "[secret]", text, flags=re.IGNORECASE)
    return text


@contextmanager
def needing_the_extra() -> Iterator[None]:
    """Around the import of this package's other modules."""
    try:
        yield
    except ImportError as error:
        if (error.name or "").partition(".")[0] not in _EXTRA:
            raise
        raise InputError("install conan-stream with its `history` extra for this") from None
