"""A timespan as a condition on a table's time column, however that column spells its times.

The condition is generous. The exact ends are applied to the payments once they are read.
"""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import ibis

from conan_stream.errors import InputError
from conan_stream.history.columns import all_of, column
from conan_stream.intake.format import PaymentFormat
from conan_stream.model.time import HOUR, NANOSECONDS_IN, SECOND, parse_time

_ANY_ZONE = 48 * HOUR  # a day for the time of day, and more than any zone's offset
_COMPARABLE = parse_time("1900-01-01"), parse_time("2200-01-01")  # in every engine's types
# The sizes by which an epoch number's unit is told.
_SIZES = {
    "s": (0, 10**11),
    "ms": (10**11, 10**14),
    "us": (10**14, 10**17),
    "ns": (10**17, 2**63 - 1),
}
_ISO_DATE = "^[0-9]{4}-[0-9]{2}-[0-9]{2}"


def epoch_unit(values: list[Any], times: list[int], form: PaymentFormat) -> str | None:
    """Of a sample of a column's values, given the times that the intake made of it. None if they
    were not read as epoch numbers, as 20260313 is not."""
    if form.time_unit != "auto":
        return form.time_unit
    with suppress(InputError, ValueError, StopIteration):
        numbers = [str(value) for value in values if value is not None and value == value]
        if times and set(times) <= set(map(parse_time, numbers)):
            size = max(map(float, numbers))
            return next(unit for unit, (low, high) in _SIZES.items() if low <= size < high)
    return None


def during(
    table: ibis.Table, form: PaymentFormat, unit: str | None, start: int, end: int
) -> list[ibis.Value]:
    """No condition, if the engine cannot compare the column's values as times."""
    [first, *others] = form.parts("time")
    time, (earliest, latest) = column(table, first), _COMPARABLE
    kind, unsure = time.type(), time.isnull()
    if start <= earliest and end >= latest:
        return []
    spell: Callable[[int], Any] = _moment
    slack = _ANY_ZONE
    if kind.is_timestamp():
        if not others and (kind.timezone or form.timezone == "UTC"):
            slack = SECOND
        spell = _moment if kind.timezone else lambda at: _moment(at).replace(tzinfo=None)
    elif kind.is_date():
        spell = lambda at: _moment(at).date()  # noqa: E731
    elif kind.is_string():
        unsure |= ~time.re_search(_ISO_DATE)
        time, spell = time.substr(0, 10), lambda at: _moment(at).date().isoformat()
    elif kind.is_numeric() and unit and not others:
        slack, spell = SECOND, lambda at: at * 1000 // NANOSECONDS_IN[unit]
        if form.time_unit == "auto":
            unsure |= (time < _SIZES[unit][0]) | (time >= _SIZES[unit][1])
    else:
        return []
    bounds = [time >= spell(min(start, latest) - slack)] if start > earliest else []
    bounds += [time <= spell(max(end, earliest) + slack)] if end < latest else []
    return [all_of(bounds) | unsure]


def _moment(time: int) -> datetime:
    return datetime.fromtimestamp(time // SECOND, UTC)
