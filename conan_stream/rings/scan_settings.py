"""What a scan looks for, and the query that it makes of each block."""

import hashlib
from typing import Annotated, Literal, NamedTuple

import msgspec
from msgspec import Meta

from conan_stream.errors import InputError
from conan_stream.limits import MAX_QUERY_ACCOUNTS
from conan_stream.model.alert import encode_json
from conan_stream.model.money import parse_decimal
from conan_stream.model.query_kinds import HubLimit
from conan_stream.model.time import parse_duration
from conan_stream.rings.footprint import Footprint

Measure = Literal["dg", "dw", "fd", "relay"]
Size = Annotated[int, Meta(ge=2, le=MAX_QUERY_ACCOUNTS)]


class Nomination(NamedTuple):
    """A query that a scan asks."""

    query_id: str
    message: bytes
    accounts: list[str]
    # Only a ring has these.
    strength: float = 0.0
    footprint: Footprint = {}  # noqa: RUF012  # in the window's smallest units
    last_paid: int = 0


class ScanSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    measure: Measure = "fd"
    blocks: Annotated[int, Meta(ge=1, le=100)] = 3
    min_accounts: Size = 3
    max_accounts: Size = 200
    k: Annotated[int, Meta(ge=1)] | None = None
    min_density: str | int | None = None
    max_counterparties: HubLimit | None = None  # None leaves it to `[queries]`
    skip_direct: bool = False
    min_strength: Annotated[float, Meta(ge=0, le=10**9)] = 12  # of a ring
    remember: str = "90d"  # a case, after its last payment

    def __post_init__(self) -> None:
        if self.min_accounts > self.max_accounts:
            raise InputError("`min_accounts` is more than `max_accounts`")
        parse_decimal(str(self.min_density or 0), "`min_density`")
        parse_duration(self.remember)

    def of_block(self, suspects: list[str]) -> Nomination:
        """The same block always makes the same query."""
        fields: dict[str, object] = {
            "suspects": suspects,
            "k": self.k and min(self.k, len(suspects)),
            "min_density": self.min_density,
            "labels": {"scan": self.measure},
        }
        # Only where they are set, so that other blocks keep the ids that scan records hold.
        if self.max_counterparties is not None:
            fields["max_counterparties"] = self.max_counterparties
        if self.skip_direct:
            fields["skip_direct"] = True
        query_id = "scan-" + _digest(fields)
        message = encode_json({"id": query_id, **fields})
        return Nomination(query_id, message, suspects)

    def of_ring(
        self,
        strength: float,
        ends: list[list[str]],
        footprint: Footprint,
        last_paid: int,
        hub_limit: int,
    ) -> Nomination:
        """`ends` are the sources and the sinks to list."""
        sources, sinks, accounts = map(sorted, (*ends, footprint))
        query_id = "scan-" + _digest([sources, sinks, accounts])
        lists = {"suspects": sources} if sources == sinks else {"sources": sources, "sinks": sinks}
        fields = {
            "id": query_id,
            **lists,
            "k": self.k and min(self.k, sum(map(len, lists.values()))),
            "min_density": self.min_density,
            "max_counterparties": hub_limit,
            "screen": True,
            "labels": {"scan": self.measure, "strength": strength},
        }
        return Nomination(query_id, encode_json(fields), accounts, strength, footprint, last_paid)


def _digest(value: object) -> str:
    return hashlib.sha256(encode_json(value)).hexdigest()[:16]
