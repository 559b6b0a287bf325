"""The arguments of `ask` in the Python API, which are the fields of a query message."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from datetime import datetime, tzinfo
from decimal import Decimal
from typing import Any, TypeVar

import msgspec

from conan_stream.errors import InputError, QueryError, nearest, quoted
from conan_stream.model.query import ACCOUNT_LISTS, FIELDS, Query
from conan_stream.model.query_message import query_of

Method = TypeVar("Method", bound=Callable[..., Any])

_BLANK = Query(id="query")
_DEFAULTS = {
    name: default if isinstance(default := getattr(_BLANK, name), str | bool) else None
    for name in FIELDS
    if name != "watch"
}


def with_query_fields(method: Method) -> Method:
    """Shows a method's `**fields` by their names, to `help` and to notebooks."""
    signature = inspect.signature(method)
    own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
    fields = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in _DEFAULTS.items()
    ]
    method.__signature__ = signature.replace(parameters=own[:1] + fields + own[1:])  # type: ignore[attr-defined]
    return method


def query_from(
    fields: Mapping[str, Any], holds: Callable[[list[str]], list[bool]], zone: tzinfo
) -> Query:
    """`holds` says which of some names have payments, since bytes have several spellings."""
    from conan_stream.intake.sources.values import asked_names

    given = dict(fields)
    for name, value in fields.items():
        if name not in _DEFAULTS:
            hint = nearest(name, [*_DEFAULTS, "deadline"])
            raise TypeError(f"ask() got an unexpected keyword argument {name!r}; try `{hint}`")
        if name in ACCOUNT_LISTS and value is not None:
            try:
                given[name] = asked_names(value, holds)
            except InputError as error:
                raise QueryError("invalid_query", f"`{name}` {error}") from None
    plain = msgspec.to_builtins(given, builtin_types=[Decimal], enc_hook=_plain)
    return query_of(plain, _BLANK.id, zone)


def _plain(value: Any) -> Any:
    """The scalars of numpy and pandas, and mappings that are not dicts."""
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, Mapping):
        return dict(value)
    if type(value).__name__ in ("bool", "bool_"):
        return bool(value)
    if isinstance(value, numbers.Real | str | datetime) or type(value).__name__ == "datetime64":
        return str(value)
    raise InputError(f"cannot read {quoted(value)}, which is a {type(value).__name__}")
