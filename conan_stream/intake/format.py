"""How payments are spelt: the `[payments]` and `[files]` tables of the config."""

import codecs
import math
from datetime import UTC, tzinfo
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Meta

from conan_stream.errors import InputError, quoted
from conan_stream.limits import MAX_AMOUNT
from conan_stream.model.money import EXACT, parse_decimal
from conan_stream.model.time import EpochUnit

ROLES = ("id", "from", "to", "amount", "time", "currency", "credit", "order")
RECORD_TIME = "kafka:timestamp"  # as the field of `time`: the Kafka record's own timestamp
NO_ID = "no id"  # as the field of `id`, where a column of that name has another role
PART_SEPARATOR = ":"  # between the fields that make up one account or id

Field = Annotated[str, Meta(min_length=1)] | Annotated[int, Meta(ge=1)]
Value = str | int | bool
Values = Value | Annotated[list[Value], Meta(min_length=1)]


class PaymentFormat(
    msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True, dict=True
):
    """A snapshot stores this, so a new key needs a default that keeps the old meaning.

    What is worked out from it is kept, and must not be changed by those who get it.
    """

    fields: dict[str, Field | Annotated[list[Field], Meta(min_length=1)]] = {}
    decimals: Annotated[int, Meta(ge=0, le=18)] = 2
    unit: str = "1"
    time_unit: EpochUnit = "auto"
    timezone: str = "UTC"
    fold_case: bool = False
    filter: dict[str, Values] = {}
    currency: str | None = None
    rates: dict[str, str | int] = {}
    format: Literal["json", "avro", "protobuf"] = "json"
    envelope: Literal["none", "debezium"] = "none"
    decimal_scale: Annotated[int, Meta(ge=-100, le=100)] | None = None
    negative: Literal["refuse", "absolute", "reverse"] = "refuse"
    reversals: bool = False
    swap_when: dict[str, Values] = {}
    not_accounts: list[Annotated[str, Meta(min_length=1)] | int] = []
    min_amount: str | int = "0"

    def __post_init__(self) -> None:
        if self.reversals and RECORD_TIME in self.parts("time"):
            raise InputError("`reversals` needs a column for `time`, or an update would move it")
        if self.reversals and self.envelope != "debezium":
            raise InputError('`reversals` needs change events: set envelope = "debezium"')
        for role in self.fields:
            if role not in ROLES:
                raise InputError(f"{quoted(role)} is not a role; the roles are {', '.join(ROLES)}")
            if len(self.parts(role)) > 1 and role in ROLES[5:]:
                raise InputError(f"`{role}` must be one field")
        if len(self.amount_fields) > 2:
            raise InputError("`amount` must be one field, or two if there is no `credit`")
        if "currency" in self.fields and not (self.rates or self.currency):
            raise InputError("a `currency` field needs `rates`, or the one `currency` to accept")
        if self.rates and "currency" not in self.fields:
            raise InputError("`rates` need a field for the role `currency`")
        if 0 in self.factors.values():
            raise InputError("the unit and the rates must be above zero")
        if Decimal(self.rates.get(self.currency or "", 1)) != 1:
            raise InputError(f"the rate of {quoted(self.currency)}, the `currency`, must be 1")
        self.zone, self.least_units  # noqa: B018  (each raises if its key is wrong)

    def __hash__(self) -> int:
        """Frozen, but its tables are dicts. Equal formats read the same fields."""
        return hash(frozenset(self.names))

    @cached_property
    def least_units(self) -> int:
        """`min_amount` in units of the last place."""
        least = parse_decimal(str(self.min_amount), "`min_amount`")
        return min(math.ceil(EXACT.scaleb(least, self.decimals)), MAX_AMOUNT)

    @cached_property
    def factors(self) -> dict[str, Decimal]:
        """For each currency, what turns an amount as written into units of the last place."""
        unit = EXACT.scaleb(parse_decimal(self.unit, "unit"), self.decimals)
        rates = self.rates or {"": 1}
        if self.currency:
            rates = {self.currency: 1, **self.rates}
        return {
            name: EXACT.multiply(unit, parse_decimal(str(rate), f"the rate of {quoted(name)},"))
            for name, rate in rates.items()
        }

    @cached_property
    def zone(self) -> tzinfo:
        try:
            return UTC if self.timezone == "UTC" else ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(f"{quoted(self.timezone)} is not a zone like Europe/Berlin") from None

    def parts(self, role: str) -> list[str]:
        """The fields that a role is read from."""
        return self._parts[role]

    @cached_property
    def _parts(self) -> dict[str, list[str]]:
        given = {role: [] if role in ROLES[5:] else role for role in ROLES} | self.fields
        return {r: list(map(str, f if isinstance(f, list) else [f])) for r, f in given.items()}

    @cached_property
    def amount_fields(self) -> list[str]:
        """`credit` holds what went the other way, from `to` to `from`."""
        return self.parts("amount") + self.parts("credit")

    @cached_property
    def names(self) -> list[str]:
        """Every field that is read."""
        used = [name for role in ROLES for name in self.parts(role)]
        return list(dict.fromkeys([*used, *self.filter, *self.swap_when]))

    def is_identifier(self, name: str) -> bool:
        """Such a field is a string or an integer: `7.0` or `true` would name something else."""
        return name in self.parts("id") or name in self.parts("from") or name in self.parts("to")

    def is_read_twice(self, name: str) -> bool:
        return sum([name in parts for parts in self._parts.values()]) + (name in self.filter) > 1

    def allowed(self, name: str) -> list[str]:
        """The values of a filtered field that pass, as text."""
        return as_texts(self.filter[name])


def as_texts(given: Values) -> list[str]:
    values = given if isinstance(given, list) else [given]
    return [str(value).lower() if isinstance(value, bool) else str(value) for value in values]


class FileFormat(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """What settles a file that cannot be told by looking."""

    encoding: str | None = None
    delimiter: Annotated[str, Meta(pattern=r'^([^"\r\n]|tab|space)\Z')] | None = None
    decimal_mark: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    sheet: str | None = None
    rows_key: str | None = None

    def __post_init__(self) -> None:
        try:
            b"a".decode(codecs.lookup(self.encoding or "utf-8").name, "ignore")
        except (LookupError, ValueError):
            raise InputError(f"{quoted(self.encoding)} is not an encoding like cp1251") from None
