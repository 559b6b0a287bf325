"""A kernel that checks JSON objects, and finds their fields as they were written."""

import msgspec
import numpy as np

from conan_stream.intake.sources.messages.fields import (
    BOOLEAN,
    COMPOSITE,
    DECLINED,
    ESCAPED,
    INTEGER,
    NULL,
    NUMBER,
    OBJECT,
    STRING,
    Fields,
    Messages,
    Paths,
    Tree,
    note_value,
    past_character,
)
from conan_stream.jit.arrays import Bytes, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.limits import MAX_MESSAGE_BYTES

_DEEPEST = 60  # a bit for each level tells whether it is an array
_LONGEST_NUMBER, _LONGEST_EXPONENT = 100, 5  # Python refuses some that are longer
_QUOTE, _COLON, _COMMA, _OPEN, _CLOSE, _ZERO, _NINE, _POINT, _PLUS, _MINUS = b'":,{}09.+-'
_OPEN_ARRAY, _CLOSE_ARRAY, _BACKSLASH, _U, _D = b"[]\\ud"
_SPACE, _TAB, _RETURN, _NEWLINE, _E, _CAPITAL_E = b" \t\r\neE"
_NULL, _TRUE, _FALSE = (np.frombuffer(word, np.uint8) for word in (b"null", b"true", b"false"))
_IS_PLAIN = np.array([32 <= byte < 128 and byte not in b'"\\' for byte in range(256)])
_IS_ESCAPE = np.array([byte in b'"\\/bfnrt' for byte in range(256)])
_IS_HEX = np.array([byte in b"0123456789abcdefABCDEF" for byte in range(256)])
read_string = msgspec.json.Decoder(str).decode


def find_fields(messages: Messages, paths: Paths) -> Fields:
    fields, bounds = Fields.of(messages, paths)
    _scan_messages(fields, bounds, paths.tree)
    for key in paths.wanted if fields.kinds.max(initial=NULL) == ESCAPED else ():
        _unescape(fields, key)
    return fields


def _unescape(fields: Fields, key: int) -> None:
    """It works in place, as a string is never longer without its escapes."""
    rows, data, ends = (fields.kinds[key] == ESCAPED).nonzero()[0], fields.data.data, []
    for start, end in np.stack((fields.starts[key, rows], fields.ends[key, rows]), 1).tolist():
        text = read_string(data[start - 1 : end + 1]).encode()
        data[start : start + len(text)] = text
        ends.append(start + len(text))
    fields.kinds[key, rows], fields.ends[key, rows] = STRING, ends


@kernel
def _scan_messages(fields: Fields, bounds: Int64s, tree: Tree) -> None:
    for row in range(len(bounds) - 1):
        at, end = bounds[row], bounds[row + 1] - 1
        if end - at > MAX_MESSAGE_BYTES or _scan_object(fields, row, at, tree) != end:
            fields.declined[row] = True


@inner_kernel
def _scan_object(fields: Fields, row: int, at: int, tree: Tree) -> int:
    """Returns where the object and the space after it end."""
    data, depth, arrays = fields.data, 1, 0
    parent, level, last = 0, 1, 0  # the innermost object that is looked into, and its depth
    at = _past_space(data, at)
    if data[at] != _OPEN:
        return DECLINED
    while depth < _DEEPEST:
        at, key = _past_space(data, at + 1), 0
        if not arrays & 1:
            end, is_escaped = _past_string(data, at)
            if end == DECLINED or (is_escaped and depth == level):
                return DECLINED
            if depth == level:
                key = _find_key(tree, parent, last, data, at + 1, end - 1)
                last = key or last
                fields.has_others[row] |= depth == 1 and key == 0
            at = _past_space(data, end)
            if data[at] != _COLON or (key and fields.kinds[key, row] == OBJECT):
                return DECLINED
            at = _past_space(data, at + 1)
        if data[at] in (_OPEN, _OPEN_ARRAY):
            is_array, end = data[at] == _OPEN_ARRAY, _past_space(data, at + 1)
            is_empty = data[end] == (_CLOSE_ARRAY if is_array else _CLOSE)
            if key:
                note_value(fields, key, row, COMPOSITE if is_array or is_empty else OBJECT, at, at)
            if not is_empty:
                depth, arrays = depth + 1, arrays << 1 | is_array
                if key and not is_array:
                    parent, level = key, depth
                continue
            end += 1
        else:
            kind, end = _past_value(data, at)
            if end == DECLINED:
                return DECLINED
            if key:
                quote = kind in (STRING, ESCAPED)
                note_value(fields, key, row, kind, at + quote, at if kind == NULL else end - quote)
        at = _past_space(data, end)
        while data[at] == (_CLOSE_ARRAY if arrays & 1 else _CLOSE):
            if depth == level:
                last, parent, level = parent, tree.parents[parent], level - 1
            at, depth, arrays = _past_space(data, at + 1), depth - 1, arrays >> 1
            if depth == 0:
                return at
        if data[at] != _COMMA:
            return DECLINED
    return DECLINED


@inner_kernel
def _find_key(tree: Tree, parent: int, last: int, data: Bytes, start: int, end: int) -> int:
    """Returns 0 if it is unwanted. Keys mostly keep their order, so it starts after the last."""
    names, first, past = tree.names, tree.firsts[parent], tree.firsts[parent + 1]
    key = max(last, first - 1)
    for _ in range(first, past):
        key = key + 1 if key + 1 < past else first
        begin, stop = names.starts[key], names.ends[key]
        if stop - begin == end - start and _is_at(data, start, names.data[begin:stop]):
            return key
    return 0


@inner_kernel
def _byte(data: Bytes, at: int) -> int:
    return data[np.uint64(at)]  # type: ignore[no-any-return]  # skips the check for a negative


@inner_kernel
def _is_at(data: Bytes, at: int, word: Bytes) -> bool:
    matched = 0
    while matched < len(word) and _byte(data, at + matched) == _byte(word, matched):
        matched += 1
    return matched == len(word)


@inner_kernel
def _past_space(data: Bytes, at: int) -> int:
    while _byte(data, at) <= _SPACE and data[at] in (_SPACE, _TAB, _RETURN, _NEWLINE):
        at += 1
    return at


@inner_kernel
def _past_string(data: Bytes, at: int) -> tuple[int, bool]:
    """Returns its end, and whether it has an escape."""
    at, is_escaped = at + 1 if _byte(data, at) == _QUOTE else DECLINED, False
    while at != DECLINED:
        while _IS_PLAIN[_byte(data, at)]:
            at += 1
        if _byte(data, at) == _QUOTE:
            return at + 1, is_escaped
        if data[at] == _BACKSLASH:
            at, is_escaped = _past_escape(data, at + 1), True
        else:
            at = past_character(data, at) if data[at] >= 128 else DECLINED
    return DECLINED, False


@inner_kernel
def _past_escape(data: Bytes, at: int) -> int:
    if data[at] != _U:
        return at + 1 if _IS_ESCAPE[data[at]] else DECLINED
    for digit in range(at + 1, at + 5):
        if not _IS_HEX[data[digit]]:
            return DECLINED
    return DECLINED if data[at + 1] | 32 == _D else at + 5  # it may be half of a pair


@inner_kernel
def _past_value(data: Bytes, start: int) -> tuple[int, int]:
    if _byte(data, start) == _QUOTE:
        end, is_escaped = _past_string(data, start)
        return ESCAPED if is_escaped else STRING, end
    if _is_at(data, start, _NULL):
        return NULL, start + len(_NULL)
    if _is_at(data, start, _TRUE):
        return BOOLEAN, start + len(_TRUE)
    if _is_at(data, start, _FALSE):
        return BOOLEAN, start + len(_FALSE)
    at = start + (data[start] == _MINUS)
    end = whole_end = at + 1 if data[at] == _ZERO else _past_digits(data, at, _LONGEST_NUMBER)
    if end != DECLINED and data[end] == _POINT:
        end = _past_digits(data, end + 1, _LONGEST_NUMBER)
    if end != DECLINED and data[end] in (_E, _CAPITAL_E):
        end = _past_digits(data, end + 1 + (data[end + 1] in (_PLUS, _MINUS)), _LONGEST_EXPONENT)
    return INTEGER if end == whole_end else NUMBER, end


@inner_kernel
def _past_digits(data: Bytes, start: int, most: int) -> int:
    at = start
    while _ZERO <= _byte(data, at) <= _NINE:
        at += 1
    return at if 0 < at - start <= most else DECLINED
