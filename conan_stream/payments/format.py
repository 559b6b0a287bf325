"""How a stream or a file spells its payments: the `[payments]` table of the config."""

from decimal import Decimal
from typing import Annotated

import msgspec

from conan_stream.errors import InputError, quoted
from conan_stream.payments.money import EXACT, parse_decimal
from conan_stream.payments.time import EpochUnit

ROLES = ("id", "from", "to", "amount", "time")


class PaymentFormat(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    fields: dict[str, str | int] = {}
    decimals: Annotated[int, msgspec.Meta(ge=0, le=18)] = 2
    unit: str = "1"
    time_unit: EpochUnit = "auto"

    def __post_init__(self) -> None:
        for role in self.fields:
            if role not in ROLES:
                raise InputError(f"{quoted(role)} is not a role; the roles are {', '.join(ROLES)}")
        if parse_decimal(self.unit, "unit") == 0:
            raise InputError("unit must be above zero")

    @property
    def factor(self) -> Decimal:
        """What turns an amount as written into units of the last decimal place."""
        return EXACT.scaleb(Decimal(self.unit), self.decimals)

    def field(self, role: str) -> str:
        return str(self.fields.get(role, role))
