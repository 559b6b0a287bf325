"""Reading a query message, and saying exactly what is wrong with a bad one."""

from collections.abc import Mapping
from datetime import UTC, tzinfo
from decimal import Decimal
from typing import Any

import msgspec

from conan_stream.errors import InputError, QueryError, nearest, quoted
from conan_stream.limits import MAX_COUNTERPARTIES, MAX_NAME_BYTES, MAX_QUERY_ACCOUNTS
from conan_stream.model.json_text import decode_json
from conan_stream.model.query import FIELDS, Cancel, Dismiss, Query
from conan_stream.model.query_kinds import TIME, DismissMessage, Given, WatchMessage, labels_fit

_DECODER = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal)
_COUNTS = [name for name, field in FIELDS.items() if field.kind.in_flag is int]

QueryMessage = msgspec.defstruct(
    "QueryMessage",
    [
        *((name, field.kind.in_message, None) for name, field in FIELDS.items()),
        ("cancel", bool | None, None),
        ("dismiss", DismissMessage | bool | None, None),
    ],
    namespace={
        "__doc__": "A request for the densest flow among some accounts. Null is the same as absent."
    },
    forbid_unknown_fields=True,
)


class BadQuery(msgspec.Struct, frozen=True):
    """A message that gets a `rejected` alert, with what could be read of it."""

    id: str
    error: QueryError
    labels: dict[str, Any] = {}


Posted = Query | Cancel | Dismiss | BadQuery  # whatever the queries topic holds


def read_query(message: bytes, default_id: str, zone: tzinfo = UTC) -> Posted:
    """`zone` is for the dates and times that name none."""
    try:
        fields = decode_json(_DECODER, message)
    except InputError as error:
        return BadQuery(default_id, QueryError("invalid_json", str(error)))
    try:
        if fields.get("dismiss") is not None:
            return _dismiss_of(fields, zone)
        if fields.get("cancel") is True:
            return _cancel_of(fields)
        return query_of(fields, default_id, zone)
    except QueryError as error:
        given, labels = fields.get("id"), fields.get("labels")
        has_id = type(given) in (str, int) and 0 < len(str(given).encode()) <= MAX_NAME_BYTES
        return BadQuery(
            str(given) if has_id else default_id,
            error,
            labels if isinstance(labels, dict) and labels_fit(labels) else {},
        )


def query_of(fields: Mapping[str, Any], default_id: str, zone: tzinfo = UTC) -> Query:
    if isinstance(fields.get("watch"), dict):
        _check_known(fields["watch"], WatchMessage.__struct_fields__)
    for name in _COUNTS:  # some encoders write 3 as 3.0
        given = fields.get(name)
        is_small = isinstance(given, Decimal | float) and 0 <= float(given) <= MAX_COUNTERPARTIES
        if is_small and fields[name] == int(fields[name]):
            fields = {**fields, name: int(fields[name])}
    values = _values(fields, tuple(FIELDS), zone)
    try:
        return _validated({"id": default_id} | values)
    except InputError as error:
        raise QueryError("invalid_query", str(error)) from None


def _cancel_of(fields: Mapping[str, Any]) -> Cancel:
    values = _values(fields, Cancel.__struct_fields__, UTC)
    if "id" not in values:
        raise QueryError("invalid_query", "`cancel` needs the `id` of the watch")
    return Cancel(**values)


def _dismiss_of(fields: Mapping[str, Any], zone: tzinfo) -> Dismiss:
    terms, wanted = fields["dismiss"], ("id", "labels")
    if isinstance(terms, dict):
        _check_known(terms, DismissMessage.__struct_fields__)
    values = _values(fields, wanted, zone)
    others = [name for name in fields.keys() - {*wanted, "dismiss"} if fields[name] is not None]
    if "id" not in values or others:
        message = "`dismiss` needs the `id` of the case, and takes no other field but `labels`"
        raise QueryError("invalid_query", message)
    if terms is True:
        raise QueryError("invalid_query", '`dismiss` needs a reason: {"reason": "..."}')
    if terms is False:
        return Dismiss(**values)
    try:
        until = terms.get("until")
        until = None if until is None else TIME.read(Given(until, "until", zone))
    except InputError as error:
        raise QueryError("invalid_query", str(error)) from None
    return Dismiss(reason=terms["reason"], until=until, **values)


def _values(fields: Mapping[str, Any], wanted: tuple[str, ...], zone: tzinfo) -> dict[str, Any]:
    """The values of the wanted fields, but for those that are null."""
    _check_known(fields, QueryMessage.__struct_fields__)
    try:
        message = msgspec.convert(fields, QueryMessage)
        return {
            name: FIELDS[name].kind.read(Given(value, name, zone))
            for name in wanted
            if (value := getattr(message, name)) is not None
        }
    except (msgspec.ValidationError, InputError) as error:
        raise QueryError("invalid_query", str(error)) from None


def _check_known(fields: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for name in fields:
        if name not in known:
            message = f"unknown field {quoted(name)}; the nearest is `{nearest(name, known)}`"
            raise QueryError("unknown_field", message)


def _validated(values: dict[str, Any]) -> Query:
    """The rules and the defaults that involve several fields."""
    query = Query(**values)
    sources, sinks, suspects = query.sources, query.sinks, query.suspects
    if suspects and (sources or sinks):
        raise InputError("give either `suspects`, or `sources` and `sinks`, but not both")
    has_empty_side = () in (values.get("sources"), values.get("sinks"))
    if not suspects and (not (sources or sinks) or has_empty_side):
        raise InputError(
            "give `sources` and `sinks`, neither of them empty; or only one of them, for a trace; "
            "or give `suspects`"
        )
    if shared := set(sources).intersection(sinks):
        raise InputError(f"{quoted(min(shared))} is in both `sources` and `sinks`")
    count = len(sources) + len(sinks) + len(suspects)
    if count > MAX_QUERY_ACCOUNTS:
        raise InputError(f"the query names {count:,} accounts; at most {MAX_QUERY_ACCOUNTS:,}")
    if query.is_trace and query.k is not None and query.k < 1:
        raise InputError("`k` must be at least 1")
    if not query.is_trace and query.k is not None and not 1 <= query.k <= max(2, count):
        raise InputError(f"`k` must be from 1 to {count}, the number of accounts named")
    if query.start is not None and query.end is not None and query.start > query.end:
        raise InputError("`start` is after `end`")
    if query.watch and query.watch.follow and not (query.is_trace and sources):
        raise InputError("`follow` goes with a trace: give `sources`, and no `sinks`")
    if query.is_trace:
        if query.screen or query.min_score is not None:
            raise InputError(
                "a trace has no leads, so `screen` and `min_score` need both `sources` and "
                "`sinks`, or `suspects`"
            )
        return query
    if query.screen:
        return msgspec.structs.replace(query, skip_direct=values.get("skip_direct", True))
    return msgspec.structs.replace(query, k=query.k or max(2, -(-count // 5)))
