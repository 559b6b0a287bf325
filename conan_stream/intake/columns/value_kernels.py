"""Kernels that read the common spellings of amounts and times, a column at a time.

They decline whatever is unusual or wrong. `money.py` and `time.py` then decide, so those alone
define what is valid and word the errors.
"""

import numpy as np

from conan_stream.jit.arrays import Bools, Bytes, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.limits import MAX_AMOUNT
from conan_stream.model.batch import Texts
from conan_stream.model.time import EARLIEST, LATEST, SECOND

DECLINED = -(2**63)
_POWERS = np.array([10**power for power in range(19)])
_ZERO, _POINT, _COLON, _PLUS, _MINUS, _SLASH, _SPACE, _T, _Z = b"0.:+-/ TZ"
_DAYS_IN_MONTH = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@kernel
def read_amounts(texts: Texts, multipliers: Int64s, exponents: Int64s) -> tuple[Int64s, Bools]:
    """Each text times multiplier * 10^exponent, and whether it was rounded."""
    units = np.empty(len(texts.starts), np.int64)
    rounded = np.empty(len(units), np.bool_)
    for row in range(len(units)):
        units[row], rounded[row] = _amount(
            texts.data, texts.starts[row], texts.ends[row], multipliers[row], exponents[row]
        )
    return units, rounded


@kernel
def scale_amounts(numbers: Int64s, multipliers: Int64s, exponents: Int64s) -> tuple[Int64s, Bools]:
    """`read_amounts` for integers, none of which is negative."""
    units, rounded = np.empty(len(numbers), np.int64), np.empty(len(numbers), np.bool_)
    for row in range(len(units)):
        units[row], rounded[row] = _scaled(numbers[row], multipliers[row], exponents[row], False)
    return units, rounded


@inner_kernel
def _amount(data: Bytes, start: int, end: int, multiplier: int, exponent: int) -> tuple[int, bool]:
    mantissa = digits = 0
    past_point = dropped_digits = False
    for at in range(start, end):
        digit = np.int64(data[at]) - _ZERO
        if data[at] == _POINT and not past_point:
            past_point = True
        elif not 0 <= digit <= 9:
            return DECLINED, False
        elif mantissa < _POWERS[17]:
            mantissa = mantissa * 10 + digit  # type: ignore[assignment]
            exponent -= past_point
            digits += 1
        else:
            exponent += not past_point
            dropped_digits |= bool(digit)
    if digits == 0 or end - start > 100:
        return DECLINED, False
    return _scaled(mantissa, multiplier, exponent, dropped_digits)


@inner_kernel
def _scaled(
    mantissa: int, multiplier: int, exponent: int, dropped_digits: bool
) -> tuple[int, bool]:
    if multiplier == 0 or abs(exponent) > 18 or mantissa > MAX_AMOUNT // multiplier:
        return DECLINED, False
    if dropped_digits and (multiplier != 1 or exponent >= 0):
        return DECLINED, False
    mantissa *= multiplier
    power = _POWERS[abs(exponent)]
    if exponent >= 0:
        return (mantissa * power if mantissa <= MAX_AMOUNT // power else DECLINED), False
    units, rest = divmod(mantissa, power)
    if 2 * rest > power or (2 * rest == power and (dropped_digits or units % 2 == 1)):
        units += 1
    return units, rest != 0 or dropped_digits


@kernel
def read_times(texts: Texts, nanoseconds_in_unit: int, zoneless_is_utc: bool) -> Int64s:
    """Each text as a time. A unit of 0 tells an epoch number's unit by its size."""
    times = np.empty(len(texts.starts), np.int64)
    for row in range(len(times)):
        start, end = texts.starts[row], texts.ends[row]
        number, at = _digits(texts.data, start, end)
        if at == start:
            moment = DECLINED
        elif at - start == 4 and at < end and texts.data[at] in (_MINUS, _SLASH):
            moment = _calendar_time(texts.data, at, end, number, zoneless_is_utc)
        else:
            billionths, at = _fraction(texts.data, at, end)
            moment = _epoch_time(number, billionths, nanoseconds_in_unit) if at == end else DECLINED
        times[row] = moment if EARLIEST <= moment <= LATEST else DECLINED
    return times


@kernel
def epoch_times(numbers: Int64s, nanoseconds_in_unit: int) -> Int64s:
    """`read_times` for integers, none of which is negative."""
    times = np.empty(len(numbers), np.int64)
    for row in range(len(times)):
        times[row] = _epoch_time(numbers[row], 0, nanoseconds_in_unit)
    return times


@inner_kernel
def _digits(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The number at `at`, as far as it fits, and where it ends."""
    number = 0
    while at < end and _ZERO <= data[at] <= _ZERO + 9 and number < MAX_AMOUNT // 10:
        number = number * 10 + (data[at] - _ZERO)
        at += 1
    return number, at


@inner_kernel
def _fraction(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The billionths in a fraction of up to nine digits, if one is at `at`, and where it ends."""
    if at == end or data[at] != _POINT:
        return 0, at
    number, after = _digits(data, at + 1, min(end, at + 10))
    return number * _POWERS[10 - (after - at)], (after if after > at + 1 else at)


@inner_kernel
def _epoch_time(whole: int, billionths: int, unit: int) -> int:
    if unit == 0:
        unit = _POWERS[9 - 3 * ((whole >= 10**11) + (whole >= 10**14) + (whole >= 10**17))]
    if unit == 1:
        return whole // 1000
    if whole > LATEST // (unit // 1000):
        return DECLINED
    return whole * (unit // 1000) + billionths * (unit // 10**6) // 10**6


@inner_kernel
def _pair(data: Bytes, at: int, end: int, mark: int) -> int:
    """The two digits after the mark at `at`, or -1."""
    if at + 3 > end or data[at] != mark:
        return -1
    number, after = _digits(data, at + 1, at + 3)
    return number if after == at + 3 else -1


@inner_kernel
def _calendar_time(data: Bytes, at: int, end: int, year: int, zoneless_is_utc: bool) -> int:
    is_date = at + 6 == end
    if not is_date and (at + 12 > end or data[at + 6] not in (_T, _SPACE)):
        return DECLINED
    month, day = _pair(data, at, end, data[at]), _pair(data, at + 3, end, data[at])
    hour = 0 if is_date else _pair(data, at + 6, end, data[at + 6])
    minute = 0 if is_date else _pair(data, at + 9, end, _COLON)
    at = end if is_date else at + 12
    second = billionths = 0
    if at < end and data[at] == _COLON:
        second = _pair(data, at, end, _COLON)
        billionths, at = _fraction(data, min(at + 3, end), end)
    if not (year > 0 and 1 <= month <= 12 and 0 <= hour < 24 and 0 <= minute < 60):
        return DECLINED
    leap_day = month == 2 and year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not (1 <= day <= _DAYS_IN_MONTH[month] + leap_day and 0 <= second < 60):
        return DECLINED
    if at + 6 == end and data[at] in (_PLUS, _MINUS):
        hours, minutes = _pair(data, at, end, data[at]), _pair(data, at + 3, end, _COLON)
        if not (0 <= hours < 24 and 0 <= minutes < 60):
            return DECLINED
        minute += (hours * 60 + minutes) * (1 if data[at] == _MINUS else -1)
    elif not ((at == end and zoneless_is_utc) or (at + 1 == end and data[at] == _Z)):
        return DECLINED
    # Years are counted from March, which puts the leap day last.
    year -= month <= 2
    days = year * 365 + year // 4 - year // 100 + year // 400
    days += (153 * ((month + 9) % 12) + 2) // 5 + day - 719_469
    return (((days * 24 + hour) * 60 + minute) * 60 + second) * SECOND + billionths // 1000
