"""Kernels that spell values exactly as `str` would spell them once a library had read them."""

import numpy as np

from conan_stream.intake.sources.messages.fields import DECLINED, INTEGER, NUMBER, STRING
from conan_stream.jit.arrays import Bools, Bytes
from conan_stream.jit.intrinsics import copy_bytes
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.model.batch import Texts
from conan_stream.model.time import SECOND

LONGEST_SPELLING = 40  # bytes
MOST_SCALE = 30
_ZERO, _POINT, _PLUS, _MINUS, _COLON, _SPACE, _EQUALS, _E = b"0.+-: =e"
_BASE64 = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
_SIXES = np.array([_BASE64.find(byte) for byte in range(256)])
_YEAR_10000 = 253_402_300_800 * SECOND


@inner_kernel
def _write_digits(data: Bytes, at: int, number: int, count: int, mark: int) -> int:
    """Writes `count` digits and then the mark. Returns the end of the digits."""
    for place in range(at + count - 1, at - 1, -1):
        data[place], number = _ZERO + number % 10, number // 10
    data[at + count] = mark
    return at + count


@inner_kernel
def write_decimal(data: Bytes, at: int, units: int, scale: int) -> int:
    """Returns its end. It declines one that `Decimal` writes with an exponent."""
    size, digits = abs(units), 1
    rest = size // 10
    while rest > 0:
        rest, digits = rest // 10, digits + 1
    if size < 0 or not 0 <= scale <= min(MOST_SCALE, digits + 5):
        return DECLINED
    data[at] = _MINUS
    at += units < 0
    end = _write_digits(data, at, size, max(digits, scale + 1), 0)
    for place in range(end, end - scale, -1):
        data[place], data[place - 1] = data[place - 1], _POINT
    return end + (scale > 0)


@inner_kernel
def write_moment(data: Bytes, at: int, micros: int, is_utc: bool) -> int:
    if not 0 <= micros < _YEAR_10000:
        return DECLINED
    seconds, fraction = divmod(micros, SECOND)
    # Years are counted from March, which puts the leap day last; an era is 400 of them.
    era, day = divmod(seconds // 86_400 + 719_468, 146_097)
    year = (day - day // 1460 + day // 36_524 - day // 146_096) // 365
    day -= 365 * year + year // 4 - year // 100
    month = (5 * day + 2) // 153
    at = _write_digits(data, at, 400 * era + year + (month >= 10), 4, _MINUS)
    at = _write_digits(data, at + 1, (month + 2) % 12 + 1, 2, _MINUS)
    at = _write_digits(data, at + 1, day - (153 * month + 2) // 5 + 1, 2, _SPACE)
    at = _write_digits(data, at + 1, seconds // 3600 % 24, 2, _COLON)
    at = _write_digits(data, at + 1, seconds // 60 % 60, 2, _COLON)
    at = _write_digits(data, at + 1, seconds % 60, 2, _POINT)
    if fraction:
        at = _write_digits(data, at + 1, fraction, 6, 0)
    if is_utc:
        data[at] = _PLUS
        at = _write_digits(data, _write_digits(data, at + 1, 0, 2, _COLON) + 1, 0, 2, 0)
    return at


@inner_kernel
def with_byte(number: int, byte: int, is_first: bool) -> tuple[int, bool]:
    """One more byte of a big-endian integer with a sign, and whether it still fits."""
    return (byte - (byte >> 7 << 8) if is_first else number << 8 | byte), -1 <= number >> 55 <= 0


@kernel
def from_base64(texts: Texts, kinds: Bytes, scale: int, declined: Bools) -> Texts:
    """Spells each string as the Kafka Connect decimal that it encodes, and copies the rest."""
    starts, ends, at = np.empty_like(texts.starts), np.empty_like(texts.starts), 0
    data = np.zeros(len(texts.data) + LONGEST_SPELLING * len(starts), np.uint8)
    for row, start in enumerate(texts.starts):
        size = texts.ends[row] - start
        if kinds[row] == STRING:
            units, is_read = _base64_integer(texts.data, start, size)
            end = write_decimal(data, at, units, scale) if is_read else DECLINED
        else:
            copy_bytes(texts.data, start, data, at, size)
            end = at + size
        declined[row] |= end == DECLINED
        starts[row], ends[row] = at, max(at, end)
        data[ends[row]], at = 0, ends[row] + 1
    return Texts(data[: at + 1].copy(), starts, ends)


@inner_kernel
def _base64_integer(data: Bytes, start: int, size: int) -> tuple[int, bool]:
    if size % 4 or not 0 < size <= LONGEST_SPELLING:
        return 0, False
    end, units, bits, spare = start + size, 0, 0, 0
    for _ in range(2):
        end -= data[end - 1] == _EQUALS
    for at in range(start, end):
        if _SIXES[data[at]] < 0:
            return 0, False
        bits, spare = bits << 6 | _SIXES[data[at]], spare + 6
        if spare >= 8:
            spare -= 8
            units, fits = with_byte(units, bits >> spare & 255, at == start + 1)
            if not fits:
                return 0, False
    return units, True


@kernel
def decline_respelt(texts: Texts, kinds: Bytes, declined: Bools) -> None:
    """Declines the JSON numbers that Python may spell in another way: 1e3, 0.0000001 and -0."""
    for row, start in enumerate(texts.starts):
        if kinds[row] == NUMBER:
            zeros = 0
            for at in range(start, texts.ends[row]):
                zeros += zeros == at - start and texts.data[at] in (_MINUS, _ZERO, _POINT)
                declined[row] |= texts.data[at] | 32 == _E or zeros > 7
        elif kinds[row] == INTEGER:
            declined[row] |= texts.data[start] == _MINUS and texts.data[start + 1] == _ZERO
