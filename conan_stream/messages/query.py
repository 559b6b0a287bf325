"""A query that has been read and found valid."""

from decimal import Decimal
from typing import Any, Literal, get_args

import msgspec

Method = Literal["auto", "peel-dc*", "peel-dc", "peel*", "peel", "dc"]
METHODS: tuple[Method, ...] = get_args(Method)


class Watch(msgspec.Struct, frozen=True):
    every: int  # microseconds
    until: int | None


class Cancel(msgspec.Struct, frozen=True):
    """Ends the watch with this id."""

    id: str
    labels: dict[str, Any] = {}


class Query(msgspec.Struct, frozen=True, kw_only=True):
    """Either `suspects`, or `sources` or `sinks` or both, are filled, without repeats."""

    id: str
    sources: tuple[str, ...] = ()
    sinks: tuple[str, ...] = ()
    suspects: tuple[str, ...] = ()
    k: int | None  # only a trace may leave it out, to take all its accounts
    start: int | None = None  # microseconds since the Unix epoch
    end: int | None = None
    method: Method = "auto"
    exclude: tuple[str, ...] = ()
    max_counterparties: int | None = None  # None leaves it to the config
    skip_direct: bool = False
    ignore_time: bool = False
    min_density: Decimal | None = None
    watch: Watch | None = None
    labels: dict[str, Any] = {}

    @property
    def is_trace(self) -> bool:
        return bool(self.sources) != bool(self.sinks)
