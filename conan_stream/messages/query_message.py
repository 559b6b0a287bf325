"""Reading a query message, and saying exactly what is wrong with a bad one."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from conan_stream.errors import InputError, QueryError, nearest, quoted
from conan_stream.limits import (
    MAX_COUNTERPARTIES,
    MAX_LABELS_BYTES,
    MAX_NAME_BYTES,
    MAX_QUERY_ACCOUNTS,
)
from conan_stream.messages.alert import encode_json
from conan_stream.messages.json_text import decode_json
from conan_stream.messages.query import METHODS, Cancel, Query, Watch
from conan_stream.payments.money import parse_decimal
from conan_stream.payments.time import parse_duration, parse_time

Name = Annotated[str, Meta(min_length=1)] | int
Accounts = Annotated[list[Name], Meta(max_length=MAX_QUERY_ACCOUNTS)]
HubLimit = Annotated[int, Meta(ge=0, le=MAX_COUNTERPARTIES)]
# Read digit for digit, so these are not typed as floats.
NumberOrText = Annotated[Any, Meta(extra_json_schema={"type": ["string", "number", "null"]})]

_DECODER = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal)


class WatchMessage(msgspec.Struct, forbid_unknown_fields=True):
    """Makes a query a standing one."""

    every: str | None = None
    until: NumberOrText = None


class QueryMessage(msgspec.Struct, forbid_unknown_fields=True):
    """A request for the densest flow among some accounts. Null is the same as absent."""

    id: Name | None = None
    sources: Accounts | None = None
    sinks: Accounts | None = None
    suspects: Accounts | None = None
    k: int | None = None
    start: NumberOrText = None
    end: NumberOrText = None
    method: Annotated[str, Meta(extra_json_schema={"enum": list(METHODS)})] | None = None
    exclude: Accounts | None = None
    max_counterparties: HubLimit | None = None
    skip_direct: bool | None = None
    ignore_time: bool | None = None
    min_density: NumberOrText = None
    watch: WatchMessage | None = None
    cancel: bool | None = None
    labels: dict[str, Any] | None = None


class BadQuery(msgspec.Struct, frozen=True):
    """A message that gets a `rejected` alert, with what could be read of it."""

    id: str
    error: QueryError
    labels: dict[str, Any] = {}


def read_query(message: bytes, default_id: str) -> Query | Cancel | BadQuery:
    try:
        fields = decode_json(_DECODER, message)
    except InputError as error:
        return BadQuery(default_id, QueryError("invalid_json", str(error)))
    try:
        return _cancel_of(fields) if fields.get("cancel") is True else query_of(fields, default_id)
    except QueryError as error:
        given, labels = fields.get("id"), fields.get("labels")
        has_id = type(given) in (str, int) and 0 < len(str(given).encode()) <= MAX_NAME_BYTES
        return BadQuery(
            str(given) if has_id else default_id,
            error,
            labels if isinstance(labels, dict) and _labels_fit(labels) else {},
        )


def query_of(fields: Mapping[str, Any], default_id: str) -> Query:
    _check_known(fields, QueryMessage.__struct_fields__)
    if isinstance(fields.get("watch"), dict):
        _check_known(fields["watch"], WatchMessage.__struct_fields__)
    for name in ("k", "max_counterparties"):  # some encoders write 3 as 3.0
        given = fields.get(name)
        is_small = isinstance(given, Decimal | float) and 0 <= float(given) <= MAX_COUNTERPARTIES
        if is_small and fields[name] == int(fields[name]):
            fields = {**fields, name: int(fields[name])}
    try:
        return _validate(msgspec.convert(fields, QueryMessage), default_id)
    except (msgspec.ValidationError, InputError) as error:
        raise QueryError("invalid_query", str(error)) from None


def _cancel_of(fields: Mapping[str, Any]) -> Cancel:
    _check_known(fields, QueryMessage.__struct_fields__)
    try:
        message = msgspec.convert(fields, QueryMessage)
        if message.id is None:
            raise InputError("`cancel` needs the `id` of the watch")
        return Cancel(_names([message.id])[0], _labels(message))
    except (msgspec.ValidationError, InputError) as error:
        raise QueryError("invalid_query", str(error)) from None


def _check_known(fields: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for name in fields:
        if name not in known:
            message = f"unknown field {quoted(name)}; the nearest is `{nearest(name, known)}`"
            raise QueryError("unknown_field", message)


def _validate(message: QueryMessage, default_id: str) -> Query:
    sources, sinks, suspects = map(_names, (message.sources, message.sinks, message.suspects))
    if suspects and (sources or sinks):
        raise InputError("give either `suspects`, or `sources` and `sinks`, but not both")
    if not suspects and (not (sources or sinks) or [] in (message.sources, message.sinks)):
        raise InputError(
            "give `sources` and `sinks`, neither of them empty; or only one of them, for a trace; "
            "or give `suspects`"
        )
    is_trace = bool(sources) != bool(sinks)
    if shared := set(sources).intersection(sinks):
        raise InputError(f"{quoted(min(shared))} is in both `sources` and `sinks`")
    count = len(sources) + len(sinks) + len(suspects)
    if count > MAX_QUERY_ACCOUNTS:
        raise InputError(f"the query names {count:,} accounts; at most {MAX_QUERY_ACCOUNTS:,}")
    if is_trace and message.k is not None and message.k < 1:
        raise InputError("`k` must be at least 1")
    if not is_trace and message.k is not None and not 1 <= message.k <= count:
        raise InputError(f"`k` must be from 1 to {count}, the number of accounts named")
    start, end = _time("start", message.start), _time("end", message.end)
    if start is not None and end is not None and start > end:
        raise InputError("`start` is after `end`")
    method = "auto" if message.method is None else message.method
    if method not in METHODS:
        raise InputError(f"unknown `method` {quoted(method)}; choose from {', '.join(METHODS)}")
    least = message.min_density
    return Query(
        id=default_id if message.id is None else _names([message.id])[0],
        sources=sources,
        sinks=sinks,
        suspects=suspects,
        k=message.k if is_trace else message.k or max(2, -(-count // 5)),
        start=start,
        end=end,
        method=method,
        exclude=_names(message.exclude),
        max_counterparties=message.max_counterparties,
        skip_direct=bool(message.skip_direct),
        ignore_time=bool(message.ignore_time),
        min_density=None if least is None else parse_decimal(str(least), "`min_density`"),
        watch=None if message.watch is None else _watch(message.watch),
        labels=_labels(message),
    )


def _names(given: list[str | int] | None) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(map(str, given or ())))
    for name in names:
        if len(name.encode()) > MAX_NAME_BYTES:
            raise InputError(f"{quoted(name)} is longer than {MAX_NAME_BYTES} bytes")
    return names


def _time(field: str, value: Any) -> int | None:
    try:
        if field == "end" and re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)):
            value = f"{value}T23:59:59.999999Z"  # the end is included, and so is all of its day
        return None if value is None else parse_time(str(value))
    except InputError as error:
        raise InputError(f"`{field}`: {error}") from None


def _watch(message: WatchMessage) -> Watch:
    every = "10s" if message.every is None else message.every
    return Watch(parse_duration(every), _time("until", message.until))


def _labels(message: QueryMessage) -> dict[str, Any]:
    if not _labels_fit(message.labels or {}):
        raise InputError(f"`labels` take more than {MAX_LABELS_BYTES:,} bytes")
    return message.labels or {}


def _labels_fit(labels: dict[str, Any]) -> bool:
    return len(encode_json(labels)) <= MAX_LABELS_BYTES
