"""What a scan looks for, and the query that it makes of each block."""

import hashlib
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from conan_stream.errors import InputError
from conan_stream.limits import MAX_QUERY_ACCOUNTS
from conan_stream.messages.alert import encode_json
from conan_stream.messages.query_kinds import HubLimit
from conan_stream.payments.money import parse_decimal

Measure = Literal["dg", "dw", "fd"]
Size = Annotated[int, Meta(ge=2, le=MAX_QUERY_ACCOUNTS)]


class ScanSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    measure: Measure = "fd"
    blocks: Annotated[int, Meta(ge=1, le=100)] = 3
    min_accounts: Size = 3
    max_accounts: Size = 200
    k: Annotated[int, Meta(ge=1)] | None = None
    min_density: str | int | None = None
    max_counterparties: HubLimit | None = None  # None leaves it to `[queries]`
    skip_direct: bool = False

    def __post_init__(self) -> None:
        if self.min_accounts > self.max_accounts:
            raise InputError("`min_accounts` is more than `max_accounts`")
        parse_decimal(str(self.min_density or 0), "`min_density`")

    def query_for(self, suspects: list[str]) -> tuple[str, bytes]:
        """An id and a query message. The same block always makes the same."""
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
        query_id = "scan-" + hashlib.sha256(encode_json(fields)).hexdigest()[:16]
        return query_id, encode_json({"id": query_id, **fields})
