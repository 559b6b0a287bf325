"""A query that has been read and found valid.

Each field is defined here once. The message, its schema, the arguments of `Window.ask`, the flags
and the alert's `query` all follow from `FIELDS`.
"""

from decimal import Decimal
from typing import Annotated, Any, NamedTuple, get_type_hints

import msgspec

from conan_stream.model import query_kinds as kinds
from conan_stream.model.query_kinds import METHODS, Kind, Method, Watch
from conan_stream.model.time import format_time

Names = tuple[str, ...]


class Cancel(msgspec.Struct, frozen=True):
    """Ends the watch with this id."""

    id: str
    labels: dict[str, Any] = {}


class Dismiss(msgspec.Struct, frozen=True):
    """Silences the case with this id. With no reason, it undoes that."""

    id: str
    reason: str | None = None
    until: int | None = None
    labels: dict[str, Any] = {}

    def as_message(self) -> dict[str, Any]:
        until = None if self.until is None else format_time(self.until)
        terms = {"reason": self.reason, "until": until}
        return {"id": self.id, "dismiss": False if self.reason is None else terms}


class Query(msgspec.Struct, frozen=True, kw_only=True):
    """Either `suspects`, or `sources` or `sinks` or both, are filled, without repeats. Times are
    microseconds since the Unix epoch. None leaves a field to the config, or to the engine."""

    id: Annotated[str, kinds.ID, "The query's id."]
    sources: Annotated[Names, kinds.SIDE, "a,b,c or @file. Alone: where did their money go?"] = ()
    sinks: Annotated[Names, kinds.SIDE, "Alone: where did their money come from?"] = ()
    suspects: Annotated[Names, kinds.SIDE, "Instead of both."] = ()
    k: Annotated[int | None, kinds.COUNT, "The least size of the group."] = None
    start: Annotated[int | None, kinds.TIME, "The timespan's start."] = None
    end: Annotated[int | None, kinds.LAST_TIME, "The timespan's end."] = None
    method: Annotated[Method, kinds.METHOD, ", ".join(METHODS) + "."] = "auto"
    exclude: Annotated[Names, kinds.ACCOUNTS, "No money passes these."] = ()
    hubs: Annotated[Names, kinds.ACCOUNTS, "Known hubs, such as exchanges. Money stops there."] = ()
    max_counterparties: Annotated[
        int | None, kinds.HUB_LIMIT, "An account with more relays nothing. Try 100; 0 is off."
    ] = None
    skip_direct: Annotated[
        bool, kinds.SWITCH, "A payment straight from a source to a sink carries nothing."
    ] = False
    ignore_time: Annotated[bool, kinds.SWITCH, "The order of payments does not matter."] = False
    min_density: Annotated[
        Decimal | None, kinds.NUMBER, "The least density that counts as found."
    ] = None
    screen: Annotated[bool, kinds.SWITCH, "Is anything on this list suspicious, and who?"] = False
    min_score: Annotated[
        Decimal | None, kinds.NUMBER, "It is found only if a lead scores more than this."
    ] = None
    watch: Annotated[Watch | None, kinds.WATCH, "Makes it a standing query."] = None
    labels: Annotated[dict[str, Any], kinds.LABELS, "They come back untouched."] = {}

    @property
    def is_trace(self) -> bool:
        return bool(self.sources) != bool(self.sinks)

    def as_message(self) -> dict[str, Any]:
        """For the alert: ready to be posted again, as a one-off query."""
        return {
            name: None if (value := getattr(self, name)) is None else kind.write(value)
            for name, (kind, _) in FIELDS.items()
            if kind.write
        }


class Field(NamedTuple):
    kind: Kind
    meaning: str


FIELDS = {
    name: Field(*hint.__metadata__)
    for name, hint in get_type_hints(Query, include_extras=True).items()
    if name in Query.__struct_fields__
}
ACCOUNT_LISTS = [name for name, field in FIELDS.items() if field.kind.lists_accounts]
