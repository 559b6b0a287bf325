"""Payments' ids, packed into 17 bytes each.

An id is a run of symbols in one of seven forms: any bytes; or hex digits of one case, which are
bare, follow "0x", or are grouped as a UUID. Bytes go 8 to a word and digits 16. Two words are held
in the record itself. A longer id spills into the text store, and its record holds a hash and a
reference. Packing loses nothing, so two ids are equal exactly if they are packed alike.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Int64s, Records
from conan_stream.jit.intrinsics import copy_bytes
from conan_stream.jit.kernels import kernel
from conan_stream.model.batch import Texts
from conan_stream.rtfn.texts import LENGTH_BITS, LENGTH_MASK, TextStore, mix, words_for

ID = np.dtype(
    [
        ("head", "i8"),  # if spilled: `hash << LENGTH_BITS | symbols`
        ("tail", "i8"),  # if spilled: a reference into the text store
        ("layout", "u1"),  # `form * SIZES + symbols`, with SPILLED for the symbols if it is
    ]
)
NO_ID = 0
SIZES, SPILLED = 34, 33

_BYTES, _HEX, _PREFIXED, _UUID = 0, 1, 3, 5  # the form after each kind of hex is its upper case
_PUNCTUATION = np.array([0, 0, 0, 2, 2, 4, 4])  # by form, the bytes that are not symbols
_DASH, _ZERO, _X = b"-0x"
_UUID_PLACES = np.array([at for at in range(36) if at not in (8, 13, 18, 23)], np.uint8)
_DIGITS = np.frombuffer(b"0123456789abcdef0123456789ABCDEF", np.uint8)
_LOWER, _UPPER = 16, 32
_VALUES = np.full(256, _LOWER | _UPPER, np.uint8)  # what is no digit counts as mixed case
_VALUES[_DIGITS] = [digit | case * (digit > 9) for case in (_LOWER, _UPPER) for digit in range(16)]


class PackedIds(NamedTuple):
    records: Records  # a spilled id's `tail` is not set yet
    spilled: Texts  # empty for the others


def pack_ids(ids: Texts) -> PackedIds:
    count = len(ids.starts)
    words = np.empty(words_for(ids.starts, ids.ends, np.arange(count)) + 2, np.int64)
    records, bounds = np.empty(count, ID), np.zeros(count + 1, np.int64)
    _pack(ids, records, words, bounds)
    return PackedIds(records, Texts(words.view(np.uint8), bounds[:-1], bounds[1:]))


@kernel
def _pack(ids: Texts, records: Records, words: Int64s, bounds: Int64s) -> None:
    data, at = ids.data, 0
    for row in range(len(records)):
        start, length = ids.starts[row], ids.ends[row] - ids.starts[row]
        form, symbols, size = _BYTES, length, 0
        words[at] = words[at + 1] = 0
        if length > 16:
            form, first, cases = _HEX, start, 0
            if data[start] == _ZERO and data[start + 1] == _X:
                form, first = _PREFIXED, start + 2
            elif length == 36 and data[start + 8] == data[start + 13] == _DASH:
                form = _UUID if data[start + 18] == data[start + 23] == _DASH else _HEX
            symbols -= _PUNCTUATION[form]
            while 16 * size < symbols and cases < _LOWER | _UPPER:
                word = 0
                for digit in range(min(16 * size + 16, symbols) - 1, 16 * size - 1, -1):
                    place = _UUID_PLACES[np.uint64(digit)] if form == _UUID else digit
                    value = _VALUES[data[np.uint64(first + place)]]
                    word, cases = word << 4 | value & 15, cases | value
                words[at + size] = word
                size += 1
            form = _BYTES if cases >= _LOWER | _UPPER else form + (cases >= _UPPER)
        if form == _BYTES:
            symbols, size = length, (length + 7) >> 3
            words[at + max(0, size - 1)] = 0
            copy_bytes(data, start, words, at, length)
        record = records[row]
        if size <= 2:
            record.head, record.tail = words[at], words[at + 1]
            record.layout = form * SIZES + symbols
        else:
            hashed = 1
            for place in range(at, at + size):
                hashed = mix(hashed, words[place])
            record.head, record.tail = hashed << LENGTH_BITS | symbols, 0
            record.layout = form * SIZES + SPILLED
            at += size
        bounds[row + 1] = 8 * at


def id_lengths(records: Records) -> Int64s:
    forms, sizes = np.divmod(records["layout"], SIZES)
    symbols = np.where(sizes == SPILLED, records["head"] & LENGTH_MASK, sizes)
    lengths: Int64s = symbols + _PUNCTUATION[forms]
    return lengths


def unpack_ids(records: Records, store: TextStore) -> Texts:
    """The ids one after another, each padded with zeros to whole words."""
    lengths = id_lengths(records)
    padded = (lengths + 7) & ~7
    starts = padded.cumsum() - padded
    ids = Texts(np.zeros(padded.sum(), np.uint8), starts, starts + lengths)
    _unpack(records, store.words, np.empty(2, np.int64), ids)
    return ids


@kernel
def _unpack(records: Records, stored: Int64s, held: Int64s, ids: Texts) -> None:
    data = ids.data
    for row in range(len(records)):
        record, start = records[row], ids.starts[row]
        form = record.layout // SIZES
        symbols = ids.ends[row] - start - _PUNCTUATION[form]
        held[0], held[1] = record.head, record.tail
        words, at = held, 0
        if record.layout % SIZES == SPILLED:
            words, at = stored, record.tail >> LENGTH_BITS
        if form == _BYTES:
            copy_bytes(words, at, data, start, symbols)
            continue
        if form >= _UUID:
            data[start + 8] = data[start + 13] = data[start + 18] = data[start + 23] = _DASH
        elif form >= _PREFIXED:
            data[start], data[start + 1] = _ZERO, _X
            start += 2
        alphabet = 0 if form & 1 else 16
        for digit in range(symbols):
            value = words[np.uint64(at + (digit >> 4))] >> 4 * (digit & 15) & 15
            place = _UUID_PLACES[digit] if form >= _UUID else digit
            data[np.uint64(start + place)] = _DIGITS[alphabet + value]
