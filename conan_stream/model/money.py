"""Exact money: an amount is an integer count of its last decimal place."""

import decimal
import re
from decimal import Decimal
from itertools import repeat

from conan_stream.errors import InputError, quoted
from conan_stream.limits import MAX_AMOUNT

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,4})?", re.ASCII)
_LONGEST_NUMBER = 400
EXACT = decimal.Context(prec=4 * _LONGEST_NUMBER, rounding=decimal.ROUND_HALF_EVEN)


class Negative(InputError):
    """A number that is below zero, and has no other fault."""


def parse_decimal(text: str, what: str = "amount") -> Decimal:
    """Read a finite number, which may not be negative."""
    if len(text) > _LONGEST_NUMBER or not _NUMBER.fullmatch(text):
        raise InputError(f"{what} {quoted(text)} is not a number")
    number = Decimal(text)
    if number < 0:
        raise Negative(f"{what} {quoted(text)} is negative")
    return number


def to_units(text: str, factor: Decimal) -> tuple[int, bool]:
    """`text` times `factor`, rounded half to even, and whether rounding changed it."""
    exact = EXACT.multiply(parse_decimal(text), factor)
    units = EXACT.to_integral_value(exact)
    if units > MAX_AMOUNT:
        raise InputError(
            f"amount {quoted(text)} is too large to hold in 63 bits; lower `decimals` or set "
            "`unit` (`--decimals`, `--unit`)"
        )
    return int(units), units != exact


def format_amounts(amounts: list[int], decimals: int) -> list[str]:
    if decimals == 0:
        return list(map(str, amounts))
    return list(map(f"%d.%0{decimals}d".__mod__, map(divmod, amounts, repeat(10**decimals))))


def format_amount(units: int, decimals: int) -> str:
    return format_amounts([units], decimals)[0]
