"""Storage for account names and long ids: one byte array, with freed space reused by size.

A text takes whole 8-byte words. A reference to it is `word << LENGTH_BITS | length`, and 0 is
the empty text.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bytes, Int64s
from conan_stream.jit.intrinsics import AHEAD, copy_bytes, prefetch, word_at
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.limits import MAX_NAME_BYTES
from conan_stream.model.batch import Texts
from conan_stream.model.spelling import BLANKS, LOWER, WIDE_FIRST, WIDE_LAST, WIDE_SHIFT

LENGTH_BITS = 16
LENGTH_MASK = (1 << LENGTH_BITS) - 1
_END = 0  # `free[_END]` is the first word that has never been used
_ZERO, _X, _QUOTE, _STOP = b"0x'."
_BLANKS, _LOWER = np.array(BLANKS), np.array(LOWER)


class TextStore(NamedTuple):
    data: Bytes
    words: Int64s  # the same memory; a free block's first word links to the next
    free: Int64s  # for each size in words, the first free block, or 0

    @classmethod
    def empty(cls) -> "TextStore":
        return cls.of(np.zeros(64, np.int64), 1)

    @classmethod
    def of(cls, words: Int64s, used: int) -> "TextStore":
        free = np.zeros(MAX_NAME_BYTES // 8 + 1, np.int64)
        free[_END] = used
        return cls(words.view(np.uint8), words, free)

    @property
    def used_words(self) -> int:
        return int(self.free[_END])

    def view(self, references: Int64s) -> Texts:
        starts = (references >> LENGTH_BITS) * 8
        return Texts(self.data, starts, starts + (references & LENGTH_MASK))


@inner_kernel
def store_text(store: TextStore, texts: Texts, row: int) -> int:
    start = texts.starts[row]
    length = texts.ends[row] - start
    if length == 0:
        return 0
    size = (length + 7) // 8
    word = store.free[size]
    if word:
        store.free[size] = store.words[word]
        prefetch(store.words, store.free[size])
    else:
        word = store.free[_END]
        store.free[_END] += size
    copy_bytes(texts.data, start, store.data, word * 8, length)
    return word << LENGTH_BITS | length  # type: ignore[no-any-return]


@inner_kernel
def free_text(store: TextStore, reference: int) -> None:
    if reference:
        size = ((reference & LENGTH_MASK) + 7) // 8
        store.words[reference >> LENGTH_BITS] = store.free[size]
        store.free[size] = reference >> LENGTH_BITS


@inner_kernel
def text_equals(store: TextStore, reference: int, texts: Texts, row: int) -> bool:
    start, stored = texts.starts[row], (reference >> LENGTH_BITS) * 8
    length = reference & LENGTH_MASK
    if length != texts.ends[row] - start:
        return False
    differences, whole = 0, length & ~7
    for at in range(0, whole, 8):
        differences |= word_at(store.data, stored + at) ^ word_at(texts.data, start + at)
    for at in range(whole, length):
        differences |= store.data[stored + at] ^ texts.data[start + at]
    return differences == 0


@inner_kernel
def mix(state: int, value: int) -> int:
    """Fold a value into a 64-bit hash, with SplitMix64's multipliers. It wraps around."""
    state = (state ^ value) * -4658895280553007687
    state = (state ^ ((state >> 29) & 0x7FFFFFFFF)) * -7723592293110705685
    return state ^ ((state >> 32) & 0xFFFFFFFF)


@kernel
def words_for(starts: Int64s, ends: Int64s, rows: Int64s) -> int:
    """The most that these rows of texts take to store."""
    size = 0
    for row in rows:
        size += ends[row] - starts[row]
    return size // 8 + len(rows)


@kernel
def hash_texts(texts: Texts) -> Int64s:
    """Hashes that are the same in every process, because they break ties in time."""
    hashes = np.empty(len(texts.starts), np.int64)
    for row in range(len(hashes)):
        prefetch(texts.data, texts.starts[min(row + AHEAD, len(hashes) - 1)])
        start, end = texts.starts[row], texts.ends[row]
        state = mix(1, end - start)
        tail, word = end - (end - start) % 8, 0
        for at in range(start, tail, 8):
            state = mix(state, word_at(texts.data, at))
        for byte in texts.data[tail:end]:
            word = word << 8 | byte
        hashes[row] = mix(state, word) if tail < end else state
    return hashes


@inner_kernel
def loose_hash(data: Bytes, start: int, end: int) -> int:
    """Equal for names that are spelt alike: see `loosely`."""
    state, at, is_after_zero, hashed = 1, start, False, 1
    while at < end:
        code, at = int(data[np.uint64(at)]) & 0xFF, at + 1
        if code >= 0x80:
            code, at = _folded(data, code, at)
        if code <= 0x20:
            continue
        if state == 1 and (code in (_ZERO, _QUOTE) or (is_after_zero and code | 0x20 == _X)):
            is_after_zero = code == _ZERO
        else:
            state = (state ^ (code | 0x20)) * 0x100000001B3
            hashed = hashed if code == _STOP else state
    return mix(1, hashed)


@inner_kernel
def _folded(data: Bytes, first: int, at: int) -> tuple[int, int]:
    """The character that begins with this byte, or 0 for a blank; and where the next begins."""
    more = 1 + (first >= 0xE0) + (first >= 0xF0)
    code = first & 0x3F >> more
    for place in range(at, at + more):
        code = code << 6 | data[place] & 0x3F
    for row in range(len(_BLANKS)):
        code *= not _BLANKS[row, 0] <= code <= _BLANKS[row, 1]
    code -= WIDE_SHIFT * (WIDE_FIRST <= code <= WIDE_LAST)
    return _LOWER[code] if code < len(_LOWER) else code, at + more


@kernel
def loose_hashes(texts: Texts) -> Int64s:
    hashes = np.empty(len(texts.starts), np.int64)
    for row in range(len(hashes)):
        prefetch(texts.data, texts.starts[min(row + AHEAD, len(hashes) - 1)])
        hashes[row] = loose_hash(texts.data, texts.starts[row], texts.ends[row])
    return hashes
