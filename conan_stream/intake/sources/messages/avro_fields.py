"""A kernel that checks Avro records and finds their fields, led by steps made of their schema."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from conan_stream.intake.sources.messages.fields import (
    BOOLEAN,
    DECLINED,
    INTEGER,
    NULL,
    NUMBER,
    OBJECT,
    STRING,
    Fields,
    Messages,
    Path,
    Paths,
    note_value,
    past_character,
)
from conan_stream.intake.sources.messages.logical_types import Moment, Scaled, as_uuid
from conan_stream.intake.sources.messages.spelling_kernels import (
    LONGEST_SPELLING,
    with_byte,
    write_decimal,
    write_moment,
)
from conan_stream.jit.arrays import Bytes, Int64s
from conan_stream.jit.intrinsics import copy_bytes
from conan_stream.jit.kernels import inner_kernel, kernel

MAX_AVRO_BYTES = 2**17
MEANING = "conan-stream"  # a logical type whose schema holds its own converter, under this key

# From _CHOICE on, a step begins by reading a number.
_DECLINE, _WORD, _FIXED, _FLAG, _BLOCK = range(5)
_CHOICE, _SYMBOL, _LONG, _MOMENT, _BYTES, _STRING, _UUID = range(5, 12)
_WRITING = _WORD, _FIXED, _LONG, _MOMENT, _BYTES
_WIDTHS = {"boolean": 1, "float": 4, "double": 8}
_READ_AS = {"int": _LONG, "long": _LONG, "bytes": _BYTES, "string": _STRING}
_IS_HEX = np.array([byte in b"0123456789abcdef" for byte in range(256)])
_MINUS, _MOST_NANOSECONDS = ord("-"), 2**63 - 1


class Program(NamedTuple):
    steps: Int64s  # each is what to read, the key or 0, the next step, and three details
    words: Bytes
    first: int
    has_others: bool


def program_of(schema: Any, paths: Paths) -> Program:
    """The schema refers to no type by name, and the items of its arrays take at least a byte."""
    steps, words = [[_DECLINE, 0, 0, 0, 0, 0]], bytearray(b"\0")

    def step(action: int, key: int, then: int, *details: int) -> int:
        steps.append([action, key, then, *details, 0, 0, 0][:6])
        return len(steps) - 1

    def word(key: int, then: int, kind: int, text: str = "") -> int:
        start = len(words)
        words.extend(text.encode() if key else b"")
        size = len(words) - start
        return step(_WORD, key, then, kind, start, size) if size < LONGEST_SPELLING else 0

    def choice(options: list[int]) -> int:
        first = step(_CHOICE, 0, 0, len(options))
        steps.extend([_DECLINE, 0, option, 0, 0, 0] for option in options)  # only looked up
        return first

    def reading(schema: Any, path: Path, then: int) -> int:
        """Returns its first step."""
        if isinstance(schema, list):
            return choice([reading(option, path, then) for option in schema])
        schema = schema if isinstance(schema, dict) else {"type": schema}
        kind, key, meaning = schema["type"], paths.keys.get(path, 0), schema.get(MEANING)
        if kind == "record":
            for field in reversed(schema["fields"]):
                then = reading(field["type"], (*path, field["name"]), then)
            names = {field["name"] for field in schema["fields"]}
            is_usual = 0 < len(names) == len(schema["fields"])
            return (word(key, then, OBJECT) if key else then) if is_usual else 0
        if kind == "null" and not meaning:
            return word(key, then, NULL) if key else then
        if kind == "enum" and not key:
            return step(_SYMBOL, 0, then, len(schema["symbols"]))
        if kind == "enum":
            return choice([word(key, then, STRING, symbol) for symbol in schema["symbols"]])
        if kind in ("array", "map") and not key:
            block = step(_BLOCK, 0, then)
            item = reading(schema["items" if kind == "array" else "values"], (*path, ""), block)
            steps[block][3] = item if kind == "array" else step(_STRING, 0, item)
            return block
        action, size = _READ_AS.get(kind, _FIXED), schema.get("size", _WIDTHS.get(kind, -1))
        if action == _FIXED and not (type(size) is int and 0 <= size <= MAX_AVRO_BYTES):
            return 0
        if key and meaning is as_uuid and action == _STRING:
            return step(_UUID, key, then)
        if not key or (not meaning and action in (_LONG, _STRING)):
            return step(action, key, then, size)
        if kind == "boolean" and not meaning:
            return step(_FLAG, 0, *(word(key, then, BOOLEAN, text) for text in ("false", "true")))
        if isinstance(meaning, Moment) and action == _LONG:
            return step(_MOMENT, key, then, meaning.unit, meaning.epoch.tzinfo is not None)
        is_decimal = isinstance(meaning, Scaled) and kind in ("bytes", "fixed")
        if is_decimal and type(meaning.scale) is int and abs(meaning.scale) < 1000:
            return step(action, key, then, size, meaning.scale)
        return 0

    is_record = isinstance(schema, dict) and schema["type"] == "record"
    first = reading(schema, (), -1) if is_record else 0
    others = is_record and any((field["name"],) not in paths.keys for field in schema["fields"])
    return Program(np.array(steps), np.frombuffer(words, np.uint8), first, others)


def find_avro_fields(
    messages: Messages, paths: Paths, groups: Iterable[tuple[Program, bytes, Int64s]]
) -> Fields:
    """Each group is a program, what comes before the record, and the rows. The rest is declined."""
    groups = list(groups)
    # Only numbers and words are written out, and each key at most once for a message.
    written = [(p.steps[np.isin(p.steps[:, 0], _WRITING), 1], rows) for p, _, rows in groups]
    spare = sum(len(set(keys.tolist()) - {0}) * len(rows) for keys, rows in written)
    fields, bounds = Fields.of(messages, paths, LONGEST_SPELLING * spare)
    fields.declined[:], free = True, bounds[-1]
    for program, prefix, rows in groups:
        free = _scan_records(fields, bounds, rows, program, np.frombuffer(prefix, np.uint8), free)
    return fields


@kernel
def _scan_records(
    fields: Fields, bounds: Int64s, rows: Int64s, program: Program, prefix: Bytes, free: int
) -> int:
    left = np.zeros(len(program.steps), np.int64)  # of the items in each array's block
    for row in rows:
        at, end = bounds[row], bounds[row + 1] - 1
        has_prefix = len(prefix) < end - at <= MAX_AVRO_BYTES
        for place in range(len(prefix)):
            has_prefix = has_prefix and fields.data[at + place] == prefix[place]
        if has_prefix:
            free, is_read = _scan_record(fields, row, at + len(prefix), end, program, left, free)
            fields.declined[row], fields.has_others[row] = not is_read, program.has_others
            if not is_read:
                left[:] = 0
    return free


@inner_kernel
def _scan_record(
    fields: Fields, row: int, at: int, end: int, program: Program, left: Int64s, free: int
) -> tuple[int, bool]:
    data, steps, step = fields.data, program.steps, program.first
    while step > 0:
        action, key, then = steps[step, 0], steps[step, 1], steps[step, 2]
        detail, number, kind = steps[step, 3], steps[step, 3], STRING
        if action >= _CHOICE or (action == _BLOCK and left[step] == 0):
            number, at = _long(data, at)
            if not 0 <= at <= end or (number < 0 and action not in (_LONG, _MOMENT)):
                break
        start = stop = free
        if action == _CHOICE:
            then = steps[step + 1 + number, 2] if number < detail else 0
        elif action == _SYMBOL:
            then = then if number < detail else 0
        elif action == _FLAG:
            then, at = 0 if at >= end else detail if data[at] else then, at + 1
        elif action == _BLOCK:
            count = left[step] or number
            left[step], then = max(count - 1, 0), detail if count else then
        elif action == _WORD:
            kind, stop = detail, free + steps[step, 5]
            copy_bytes(program.words, steps[step, 4], data, free, steps[step, 5])
        elif action == _LONG:
            kind, stop = INTEGER, write_decimal(data, free, number, 0) if key else free
        elif action == _MOMENT:
            fits = 0 <= number < _MOST_NANOSECONDS // detail
            micros = number * detail // 1000 if fits else -1
            kind, stop = NUMBER, write_moment(data, free, micros, steps[step, 4] > 0)
        elif number > end - at:
            break
        elif action >= _STRING:
            start, stop = at, at + number
            at = stop
            if not (
                _is_uuid(data, start, stop) if action == _UUID else _is_text(data, start, stop)
            ):
                break
        else:
            if key:
                kind = NUMBER if steps[step, 4] else INTEGER
                stop = _write_scaled(data, free, at, number, steps[step, 4])
            at += number
        if stop == DECLINED:
            break
        if key:
            note_value(fields, key, row, kind, start, stop)
            free = max(free, stop)
        step = then
    return free, step < 0


@inner_kernel
def _long(data: Bytes, at: int) -> tuple[int, int]:
    """Returns a zigzag integer, whose lowest bit is its sign, and where it ends."""
    sign, half = data[at] & 1, data[at] >> 1 & 63
    for shift in range(6, 63, 7):
        if data[at] < 128:
            return half ^ -sign, at + 1
        at += 1
        half |= (data[at] & 127) << shift
    return half ^ -sign, at + 1 if data[at] < 2 else DECLINED


@inner_kernel
def _write_scaled(data: Bytes, free: int, start: int, size: int, scale: int) -> int:
    units = 0
    for at in range(start, start + size):
        units, fits = with_byte(units, data[at], at == start)
        if not fits:
            return DECLINED
    return write_decimal(data, free, units, scale) if 0 < size <= LONGEST_SPELLING else DECLINED


@inner_kernel
def _is_text(data: Bytes, at: int, end: int) -> bool:
    while 0 <= at < end:
        at = at + 1 if data[at] < 128 else past_character(data, at)
    return at == end


@inner_kernel
def _is_uuid(data: Bytes, start: int, end: int) -> bool:
    """Accepts only the spelling that `str(UUID)` gives, so that `as_uuid` reads the same."""
    is_right = end - start == 36
    for place in range(end - start):
        byte = data[start + place]
        is_right &= byte == _MINUS if place in (8, 13, 18, 23) else _IS_HEX[byte]
    return is_right
