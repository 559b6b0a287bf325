"""A hash table from a 64-bit hash to an index. Its user tells apart the indices that it finds.

A bucket is one cache line of 16 words: three hold twelve tags of one byte, one counts the entries
that found the bucket full and went on to the next, and twelve hold indices. A search ends at a
bucket that nothing has passed, so removing an entry moves no other and leaves no tombstone.

A tag is eight bits of the hash, or 0 in a free place. Hashes are not kept, so a table grows by
being filled anew.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.jit.intrinsics import AHEAD, prefetch
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.rtfn.pages import zeros

ABSENT = -1
_WORDS, _PASSED, _INDICES = 16, 3, 4
_MOST_IN_A_BUCKET = 9  # on average; any fuller, and searches run through many buckets
_FIRST_IN_A_BUCKET = 6


def new_table(entries: int) -> Int32s:
    """With room for half as many again."""
    return zeros((entries // _FIRST_IN_A_BUCKET + 1) * _WORDS, np.int32)


def has_capacity(table: Int32s, entries: int) -> bool:
    return entries <= len(table) // _WORDS * _MOST_IN_A_BUCKET


@inner_kernel
def _bucket(table: Int32s, hashed: int, step: int) -> int:
    """Where the bucket starts that lies this many after the hash's own."""
    start = ((((hashed >> 32) & 0xFFFFFFFF) * (len(table) // _WORDS) >> 32) + step) * _WORDS
    return start if start < len(table) else start - len(table)


@inner_kernel
def _places_tagged(table: Int32s, bucket: int, tag: int) -> int:
    """A bit for each. Place `8 * byte + word` has its tag in that byte of that word."""
    places = 0
    for word in range(_PASSED):
        differences = table[bucket + word] ^ tag * 0x01010101
        are_zero = ~((differences & 0x7F7F7F7F) + 0x7F7F7F7F | differences) & 0x80808080
        places |= are_zero >> (7 - word)
    return places


@inner_kernel
def probe(table: Int32s, hashed: int, cursor: int) -> tuple[int, int]:
    """The next index that may have this hash, or ABSENT, and the cursor to go on from.

    The first cursor is 0. Later ones are `step << 5 | place + 1`.
    """
    step, passed = cursor >> 5, cursor & 31
    while True:
        bucket = _bucket(table, hashed, step)
        places = _places_tagged(table, bucket, hashed & 0xFF or 1) >> passed
        if places:
            place = passed + trailing_zeros(places)
            return table[bucket + _INDICES + (place & 7) * 4 + (place >> 3)], step << 5 | place + 1
        step, passed = step + 1, 0
        if table[bucket + _PASSED] == 0 or step * _WORDS == len(table):
            return ABSENT, 0


@inner_kernel
def insert(table: Int32s, hashed: int, index: int) -> None:
    step = 0
    while True:
        bucket = _bucket(table, hashed, step)
        free = _places_tagged(table, bucket, 0)
        if free:
            place = trailing_zeros(free)
            table[bucket + (place & 7)] |= (hashed & 0xFF or 1) << (place & 24)
            table[bucket + _INDICES + (place & 7) * 4 + (place >> 3)] = index
            return
        table[bucket + _PASSED] += 1
        step += 1


@inner_kernel
def prefetch_place(table: Int32s, hashed: int) -> None:
    bucket = _bucket(table, hashed, 0)
    prefetch(table, bucket)
    prefetch(table, bucket + _WORDS)


@kernel
def insert_all(table: Int32s, hashes: Int64s, indices: Int32s) -> None:
    for item in range(len(hashes)):
        prefetch_place(table, hashes[min(item + 2 * AHEAD, len(hashes) - 1)])
        insert(table, hashes[item], indices[item])


@kernel
def remove_all(table: Int32s, hashes: Int64s, indices: Int32s) -> None:
    """Each must be in the table."""
    for item in range(len(hashes)):
        prefetch_place(table, hashes[min(item + 2 * AHEAD, len(hashes) - 1)])
        index, cursor = ABSENT, 0
        while index != indices[item]:
            index, cursor = probe(table, hashes[item], cursor)
        steps, place = cursor >> 5, (cursor & 31) - 1
        table[_bucket(table, hashes[item], steps) + (place & 7)] &= ~(0xFF << (place & 24))
        for step in range(steps):
            table[_bucket(table, hashes[item], step) + _PASSED] -= 1
