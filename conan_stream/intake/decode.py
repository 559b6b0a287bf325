"""The step that every source shares: from rows to a batch of valid payments."""

from collections import Counter
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from conan_stream.errors import InputError, quoted
from conan_stream.intake.columns.directions import directed_amounts
from conan_stream.intake.columns.name_columns import canonical_names, equal_rows, index_in, joined
from conan_stream.intake.columns.value_kernels import (
    DECLINED,
    epoch_times,
    read_amounts,
    read_times,
    scale_amounts,
)
from conan_stream.intake.format import PART_SEPARATOR, PaymentFormat, as_texts
from conan_stream.intake.rows import Rows, TypedColumn, Verdicts
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.limits import MAX_AMOUNT, MAX_NAME_BYTES
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.money import EXACT, Negative, to_units
from conan_stream.model.time import LATEST, NANOSECONDS_IN, SECOND, format_time, parse_time

JOINED = "date and time"  # the column that `rewrite` makes of a time that is in several
_FEW_UNITS = 50  # half a unit is 1% of this
_NEGATIVE_ADVICE = (
    '; set `negative` (`--negative`) to "absolute", or to "reverse" if the money went the other way'
)


class Decoded(NamedTuple):
    batch: Batch
    verdicts: Verdicts  # `open` marks the rows that are in the batch
    rounded: int

    def left_out(self) -> list[tuple[int, str, int]]:
        """A time, a reason and a count. One with no time is taken to be the latest of its batch."""
        found = self.verdicts.left_out.values()
        latest = int(self.batch.times.max()) if found and self.batch.size else LATEST
        return [(latest if time is None else time, reason, 1) for reason, time in found]


def decode_rows(rows: Rows, form: PaymentFormat, latest: int = LATEST) -> Decoded:
    """Check and convert the rows. One dated after `latest` is refused."""
    columns, verdicts = rows
    if form.filter:
        verdicts.skip_all(~passes_filter(rows, form), "filtered")
    for role in ("from", "to", "amount", "time", "currency"):
        for name in form.parts(role):
            if (role != "amount" or len(form.amount_fields) == 1) and not rows.typed(name):
                empty = columns[name].starts == columns[name].ends
                verdicts.refuse_all(empty, f"`{name}` is missing or empty", name)
    ids, payers, payees = (identifiers(rows, form, role) for role in ("id", "from", "to"))
    written, is_reversed = directed_amounts(rows, form)
    for name, values in form.swap_when.items():
        is_reversed = is_reversed ^ (_lookup(columns[name], as_texts(values), form) >= 0)
    if np.count_nonzero(is_reversed):
        payers, payees = payers.unless(is_reversed, payees), payees.unless(is_reversed, payers)
    amounts, rounded = _amounts(written, rows, form)
    times = _times(_typed_times(rows, form) or time_column(rows, form), form, verdicts)
    for name in form.parts("order"):
        times = times + _microseconds_in(name, rows) * (times != DECLINED)
    for row in verdicts.among(times > latest):
        verdicts.refuse(
            row, f"time {format_time(int(times[row]))} is in the future", *form.parts("time")
        )
    if least := form.least_units:
        verdicts.skip_all((amounts < least) & ((amounts > 0) | rounded), "below_min_amount")
    rounded_count = int(np.count_nonzero(rounded & verdicts.open))
    is_to_self = equal_rows(payers, payees)
    vanished = verdicts.among(rounded & (amounts == 0) & ~is_to_self) if rounded_count else []
    for reason, left_out in (("refused", verdicts.refused), ("rounded_to_zero", vanished)):
        for row in left_out:
            is_dated = DECLINED < times[row] <= latest
            verdicts.left_out[row] = reason, int(times[row]) if is_dated else None
    verdicts.skip_all(amounts == 0, "zero_amount")
    verdicts.skip_all(is_to_self, "self_payment")
    if rounded_count:
        verdicts.coarse = int(np.count_nonzero(rounded & verdicts.open & (amounts < _FEW_UNITS)))
    batch = Batch(ids, payers, payees, amounts, times)
    if verdicts.refused or verdicts.skipped:
        batch = batch.take(verdicts.open)
    return Decoded(batch, verdicts, rounded_count)


def passes_filter(rows: Rows, form: PaymentFormat) -> Bools:
    passes = np.ones(rows.verdicts.size, np.bool_)
    for name in form.filter:
        passes &= _lookup(rows.columns[name], form.allowed(name), form) >= 0
    return passes


def time_column(rows: Rows, form: PaymentFormat) -> Texts:
    return _joined(rows, form.parts("time"), " ")


def written_times(rows: Rows, form: PaymentFormat, places: Int64s) -> Counter[str]:
    """How many of these rows write their time in each way. A typed time is printed only once."""
    if not (typed := _typed_times(rows, form)):
        texts = rows.columns.get(JOINED) or time_column(rows, form)
        return Counter(texts.take(places).strings())
    numbers = typed.numbers[places]
    unread = Counter(typed.take(places[numbers == DECLINED]).strings())
    places = places[numbers != DECLINED]
    _, firsts, counts = np.unique(typed.numbers[places], return_index=True, return_counts=True)
    distinct = typed.take(places[firsts]).strings()
    return unread + Counter(dict(zip(distinct, counts.tolist(), strict=True)))


def _typed_times(rows: Rows, form: PaymentFormat) -> TypedColumn | None:
    names = form.parts("time")
    return rows.typed(names[0]) if len(names) == 1 else None


def _joined(rows: Rows, names: list[str], mark: str) -> Texts:
    texts = rows.columns[names[0]]
    for name in names[1:]:
        texts = joined(texts, rows.columns[name], ord(mark))
    return texts


def _lookup(texts: Texts, options: list[str], form: PaymentFormat) -> Int64s:
    return index_in(*(canonical_names(t, form.fold_case) for t in (texts, Texts.of(options))))


def identifiers(rows: Rows, form: PaymentFormat, role: str) -> Texts:
    names = form.parts(role)
    for name in names[:-1]:  # or two different accounts could come to have one name
        part = rows.columns[name]
        clashing = part.rows_holding(part.data == ord(PART_SEPARATOR))
        rows.verdicts.refuse_all(
            clashing, f"`{name}` holds `{PART_SEPARATOR}`, which joins fields", name
        )
    texts = _joined(rows, names, PART_SEPARATOR)
    if role != "id":
        texts = canonical_names(texts, form.fold_case)
    too_long = texts.ends - texts.starts > MAX_NAME_BYTES
    rows.verdicts.refuse_all(too_long, f"`{role}` is longer than {MAX_NAME_BYTES} bytes", *names)
    return texts


def _amounts(written: Texts | TypedColumn, rows: Rows, form: PaymentFormat) -> tuple[Int64s, Bools]:
    columns, verdicts = rows
    by_currency = form.factors
    factors, currencies = list(by_currency.values()), np.zeros(verdicts.size, np.int64)
    for name in form.parts("currency"):
        currencies = _lookup(columns[name], list(by_currency), form)
        for row in verdicts.among(currencies < 0):
            verdicts.refuse(
                row, f"the currency {quoted(columns[name].string(row))} has no rate", name
            )
    multipliers, exponents = _split_factors(tuple(factors))
    multipliers, exponents = multipliers[currencies], exponents[currencies]
    if isinstance(written, TypedColumn):
        amounts, rounded = scale_amounts(written.numbers, multipliers, exponents + written.exponent)
    else:
        amounts, rounded = read_amounts(written, multipliers, exponents)
    for row in verdicts.among(amounts == DECLINED):
        try:
            amounts[row], rounded[row] = to_units(
                written.string(row).strip(), factors[currencies[row]]
            )
        except InputError as error:
            advice = _NEGATIVE_ADVICE * isinstance(error, Negative)
            verdicts.refuse(row, f"{error}{advice}", *form.amount_fields)
    return amounts, rounded


@lru_cache(8)
def _split_factors(factors: tuple[Decimal, ...]) -> tuple[Int64s, Int64s]:
    multipliers, exponents = np.array(list(map(_split, factors))).T
    return multipliers, exponents


def _split(factor: Decimal) -> tuple[int, int]:
    """The factor as multiplier * 10^exponent. A multiplier of 0 makes the kernel decline."""
    exponent = int(EXACT.normalize(factor).as_tuple().exponent)
    multiplier = int(EXACT.scaleb(factor, -exponent))
    return (multiplier if multiplier <= MAX_AMOUNT else 0), exponent


def _microseconds_in(name: str, rows: Rows) -> Int64s:
    """A position among the payments of one second. None is 0, which would seem a coarse time."""
    ones = np.ones(rows.verdicts.size, np.int64)
    places, is_rounded = read_amounts(rows.columns[name], ones, 0 * ones)
    is_odd = is_rounded | (places == DECLINED) | (places >= SECOND - 1)
    rows.verdicts.refuse_all(is_odd, f"`{name}` is no whole number below {SECOND - 1:,}", name)
    return np.where(is_odd, 0, places + 1)


def _times(written: Texts | TypedColumn, form: PaymentFormat, verdicts: Verdicts) -> Int64s:
    unit, zone = NANOSECONDS_IN.get(form.time_unit, 0), form.zone
    if isinstance(written, TypedColumn):
        numbers = written.numbers
        times = numbers.copy() if written.is_timestamp else epoch_times(numbers, unit)
    else:
        times = read_times(written, unit, form.timezone == "UTC")
    doubtful = verdicts.among(times == DECLINED)
    for row in doubtful + [row for row in verdicts.refused if times[row] == DECLINED]:
        try:
            times[row] = parse_time(written.string(row).strip(), form.time_unit, zone)
        except InputError as error:
            verdicts.refuse(row, str(error), *form.parts("time"))
    return times
