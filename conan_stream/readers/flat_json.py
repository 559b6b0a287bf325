"""A kernel that finds the fields of the commonest JSON message: one flat object, in plain ASCII.

It declines whatever is unusual or wrong. msgspec then decides, so that alone defines what is valid
and words the errors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bools, Bytes, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.limits import MAX_MESSAGE_BYTES
from conan_stream.payments.batch import Texts

# What a value is. Those up to INTEGER can be names.
NULL, STRING, INTEGER, NUMBER, BOOLEAN, COMPOSITE = range(6)

_DECLINED = -1
_QUOTE, _COLON, _COMMA, _OPEN, _CLOSE, _ZERO, _NINE, _POINT, _PLUS, _MINUS = b'":,{}09.+-'
_SPACE, _TAB, _RETURN, _NEWLINE, _E, _CAPITAL_E = b" \t\r\neE"
_NULL, _TRUE, _FALSE = (np.frombuffer(word, np.uint8) for word in (b"null", b"true", b"false"))
_IS_PLAIN = np.array([32 <= byte < 128 and byte not in b'"\\' for byte in range(256)])


class Fields(NamedTuple):
    """`starts`, `ends` and `kinds` have a row for each key, and a column for each message."""

    data: Bytes
    starts: Int64s
    ends: Int64s
    kinds: Bytes
    declined: Bools
    is_seen: Bools  # for each key; until it is, its `starts` and `ends` are not even cleared

    def texts(self, key: int) -> Texts:
        """A copy, which does not keep the rest of the messages alive."""
        if not self.is_seen[key]:
            return Texts(np.zeros(1, np.uint8), *np.zeros((2, len(self.declined)), np.int64))
        return Texts(self.data, self.starts[key], self.ends[key]).compacted()


def find_fields(messages: Sequence[bytes | None], keys: Texts) -> Fields:
    present = [message or b"" for message in messages]
    # Every loop stops at the zero byte that follows its message.
    data = np.frombuffer(bytearray(b"\0").join([*present, b""]), np.uint8)
    return _scan_messages(data, np.fromiter(map(len, present), np.int64, len(present)), keys)


@kernel
def _scan_messages(data: Bytes, sizes: Int64s, keys: Texts) -> Fields:
    shape = len(keys.starts), len(sizes)
    starts, ends = np.empty(shape, np.int64), np.empty(shape, np.int64)
    declined, is_seen = np.zeros(len(sizes), np.bool_), np.zeros(shape[0], np.bool_)
    fields = Fields(data, starts, ends, np.zeros(shape, np.uint8), declined, is_seen)
    at = 0
    for row, size in enumerate(sizes):
        if size > MAX_MESSAGE_BYTES or _scan_object(fields, row, at, keys) != at + size:
            fields.declined[row] = True
        at += size + 1
    return fields


@inner_kernel
def _scan_object(fields: Fields, row: int, at: int, keys: Texts) -> int:
    """Returns where the object and the space after it end."""
    data, expected, key = fields.data, _OPEN, -1
    at = _past_space(data, at)
    while data[at] == expected:
        key_start = _past_space(data, at + 1)
        key_end = _past_string(data, key_start)
        if key_end == _DECLINED:
            return _DECLINED
        at = _past_space(data, key_end)
        if data[at] != _COLON:
            return _DECLINED
        start = _past_space(data, at + 1)
        kind, end = _past_value(data, start)
        if end == _DECLINED:
            return _DECLINED
        key = _find_key(keys, key + 1, data, key_start + 1, key_end - 1)
        if key >= 0:
            if not fields.is_seen[key]:
                fields.is_seen[key] = True
                for other in range(len(fields.declined)):
                    fields.starts[key, other] = fields.ends[key, other] = 0
            quote = kind == STRING
            fields.kinds[key, row], fields.starts[key, row] = kind, start + quote
            fields.ends[key, row] = start if kind == NULL else end - quote
        at, expected = _past_space(data, end), _COMMA
    return _past_space(data, at + 1) if expected == _COMMA and data[at] == _CLOSE else _DECLINED


@inner_kernel
def _find_key(keys: Texts, likely: int, data: Bytes, start: int, end: int) -> int:
    for step in range(len(keys.starts)):
        key = likely + step - (likely + step >= len(keys.starts)) * len(keys.starts)
        known = keys.data[keys.starts[key] : keys.ends[key]]
        if len(known) == end - start and _is_at(data, start, known):
            return key
    return -1


@inner_kernel
def _is_at(data: Bytes, at: int, word: Bytes) -> bool:
    matched = 0
    while matched < len(word) and data[at + matched] == word[matched]:
        matched += 1
    return matched == len(word)


@inner_kernel
def _past_space(data: Bytes, at: int) -> int:
    while data[at] <= _SPACE and data[at] in (_SPACE, _TAB, _RETURN, _NEWLINE):
        at += 1
    return at


@inner_kernel
def _past_string(data: Bytes, at: int) -> int:
    if data[at] != _QUOTE:
        return _DECLINED
    at += 1
    while _IS_PLAIN[data[np.uint64(at)]]:  # unsigned, so that numba looks for no negative index
        at += 1
    return at + 1 if data[at] == _QUOTE else _DECLINED


@inner_kernel
def _past_value(data: Bytes, at: int) -> tuple[int, int]:
    if data[at] == _QUOTE:
        return STRING, _past_string(data, at)
    if _is_at(data, at, _NULL):
        return NULL, at + len(_NULL)
    if _is_at(data, at, _TRUE):
        return BOOLEAN, at + len(_TRUE)
    if _is_at(data, at, _FALSE):
        return BOOLEAN, at + len(_FALSE)
    at += data[at] == _MINUS
    end = whole_end = at + 1 if data[at] == _ZERO else _past_digits(data, at)
    if end != _DECLINED and data[end] == _POINT:
        end = _past_digits(data, end + 1)
    if end != _DECLINED and data[end] in (_E, _CAPITAL_E):
        end = _past_digits(data, end + 1 + (data[end + 1] in (_PLUS, _MINUS)))
    return INTEGER if end == whole_end else NUMBER, end


@inner_kernel
def _past_digits(data: Bytes, start: int) -> int:
    at = start
    while _ZERO <= data[at] <= _NINE:
        at += 1
    return at if at > start else _DECLINED
