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

Measure = Literal["dg", "dw", "fd", "relay"]
Size = Annotated[int, Meta(ge=2, le=MAX_QUERY_ACCOUNTS)]
_MARKS_FOR_EACH_ROLE = 25  # so that those of a hundred rings fit a scan record


class Nomination(NamedTuple):
    """A query that a scan asks. It is news unless all its `marks` have been seen before."""

    query_id: str
    message: bytes
    marks: list[str]
    accounts: list[str]
    strength: float = 0.0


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

    def __post_init__(self) -> None:
        if self.min_accounts > self.max_accounts:
            raise InputError("`min_accounts` is more than `max_accounts`")
        parse_decimal(str(self.min_density or 0), "`min_density`")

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
        return Nomination(query_id, message, [query_id], suspects)

    def of_ring(self, strength: float, roles: list[list[str]], hub_limit: int) -> Nomination:
        """`roles` are the sources and the sinks to list, and all the ring's accounts. Its ends and
        its size are its marks, so it is news when it grows, but not while its payments expire."""
        sources, sinks, accounts = map(sorted, roles)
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
        largest = [name for side in roles[:2] for name in side[:_MARKS_FOR_EACH_ROLE]]
        doublings = [(sources[0], power) for power in range(len(accounts).bit_length())]
        marks = [f"ring-{_digest(mark)}" for mark in (*largest, *doublings)]
        return Nomination(query_id, encode_json(fields), marks, accounts, strength)


def _digest(value: object) -> str:
    return hashlib.sha256(encode_json(value)).hexdigest()[:16]
