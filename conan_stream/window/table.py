"""A hash table from a 31-bit tag to an index, with linear probing.

An entry is `tag << 32 | index + 1`, or 0. The tag alone gives an entry's place, so the table
grows and deletes without looking at what the indices point to. Its length is a power of two.
"""

import numpy as np

from conan_stream.jit.arrays import Int64s
from conan_stream.jit.intrinsics import prefetch
from conan_stream.jit.kernels import inner_kernel, kernel

ABSENT = -1


def with_room(table: Int64s, entries: int) -> Int64s:
    """The table, or a larger copy, such that `entries` fill at most 70% of it."""
    if entries * 10 <= len(table) * 7:
        return table
    larger = np.zeros(1 << (entries * 10 // 7).bit_length(), np.int64)
    _copy_entries(table, larger)
    return larger


@kernel
def _copy_entries(table: Int64s, larger: Int64s) -> None:
    for entry in table:
        if entry:
            insert(larger, entry >> 32, (entry & 0xFFFFFFFF) - 1)


@inner_kernel
def tag_of(hashed: int) -> int:
    return hashed & 0x7FFFFFFF


@inner_kernel
def probe(table: Int64s, tag: int, place: int) -> tuple[int, int]:
    """The next index with this tag, or ABSENT, and the place to go on from. Start at `tag`."""
    while table[place & (len(table) - 1)]:
        entry = table[place & (len(table) - 1)]
        place += 1
        if entry >> 32 == tag:
            return (entry & 0xFFFFFFFF) - 1, place
    return ABSENT, place


@inner_kernel
def insert(table: Int64s, tag: int, index: int) -> None:
    place = tag & (len(table) - 1)
    while table[place]:
        place = (place + 1) & (len(table) - 1)
    table[place] = tag << 32 | (index + 1)


@inner_kernel
def remove(table: Int64s, tag: int, index: int) -> None:
    """Later entries move into the hole, so deletions leave nothing behind to slow lookups."""
    mask = len(table) - 1
    hole = tag & mask
    while table[hole] != tag << 32 | (index + 1):
        hole = (hole + 1) & mask
    place = (hole + 1) & mask
    while table[place]:
        if (place - (table[place] >> 32)) & mask >= (place - hole) & mask:
            table[hole] = table[place]
            hole = place
        place = (place + 1) & mask
    table[hole] = 0


@inner_kernel
def prefetch_place(table: Int64s, hashed: int) -> None:
    prefetch(table, hashed & (len(table) - 1))
