"""Work on columns of names: comparing, joining, trimming and folding them."""

import numpy as np

from conan_stream.jit.arrays import Bools, Bytes, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.model.batch import Texts
from conan_stream.model.spelling import canonical

_ONE, _NINE = b"19"
_LOWER = np.frombuffer(bytes(range(256)).lower(), np.uint8)


def canonical_names(texts: Texts, fold_case: bool) -> Texts:
    """`canonical` for a whole column."""
    if fold_case:
        texts = texts._replace(data=_LOWER[texts.data])
    if texts.data.tobytes().isascii():
        return texts
    rows = texts.rows_holding(texts.data >= 128).nonzero()[0]
    spelt = [canonical(name, fold_case) for name in texts.take(rows).strings()]
    return texts.patched(rows.tolist(), spelt)


@inner_kernel
def _equal(left: Texts, row: int, right: Texts, other_row: int) -> bool:
    at, other = left.ends[row], right.ends[other_row]
    equal = at - left.starts[row] == other - right.starts[other_row]
    while equal and at > left.starts[row]:  # from the end, where one ledger's names mostly differ
        at, other = at - 1, other - 1
        equal = left.data[at] == right.data[other]
    return bool(equal)


@kernel
def equal_rows(left: Texts, right: Texts) -> Bools:
    equal = np.empty(len(left.starts), np.bool_)
    for row in range(len(equal)):
        equal[row] = _equal(left, row, right, row)
    return equal


@kernel
def index_in(texts: Texts, options: Texts) -> Int64s:
    """Which of a few options each row is, or -1."""
    found = np.full(len(texts.starts), -1)
    for row in range(len(found)):
        for option in range(len(options.starts)):
            if _equal(texts, row, options, option):
                found[row] = option
                break
    return found


@kernel
def digests_of(texts: Texts) -> Int64s:
    """Equal for equal texts, and seldom for others. This is FNV-1a, from zero."""
    digests = np.zeros(len(texts.starts), np.int64)
    for row in range(len(digests)):
        for at in range(texts.starts[row], texts.ends[row]):
            digests[row] = (digests[row] ^ texts.data[at]) * 0x100000001B3
    return digests


@kernel
def without_digits(texts: Texts) -> Bools:
    """The rows that hold something, but no digit from 1 to 9."""
    found = np.empty(len(texts.starts), np.bool_)
    for row in range(len(found)):
        at = texts.ends[row]
        while at > texts.starts[row] and not _ONE <= texts.data[at - 1] <= _NINE:
            at -= 1
        found[row] = at == texts.starts[row] < texts.ends[row]
    return found


@kernel
def joined(left: Texts, right: Texts, separator: int) -> Texts:
    """Both with the separator between, or empty where either is."""
    starts, ends = np.empty_like(left.starts), np.empty_like(left.starts)
    size = len(starts) + 1
    for row in range(len(starts)):  # rows may share their bytes, so `data` is no measure of them
        size += left.ends[row] - left.starts[row] + right.ends[row] - right.starts[row]
    data, end = np.zeros(size, np.uint8), 0
    for row in range(len(starts)):
        starts[row] = end
        if left.starts[row] < left.ends[row] and right.starts[row] < right.ends[row]:
            end = _append(data, end, left, row)
            data[end] = separator
            end = _append(data, end + 1, right, row)
        ends[row] = end
    return Texts(data, starts, ends)


@inner_kernel
def _append(data: Bytes, end: int, texts: Texts, row: int) -> int:
    for byte in texts.data[texts.starts[row] : texts.ends[row]]:
        data[end] = byte
        end += 1
    return end


@kernel
def trim_spaces(texts: Texts) -> None:
    """In place. Control characters go too."""
    data, starts, ends = texts
    for row in range(len(starts)):
        while starts[row] < ends[row] and data[starts[row]] <= 32:
            starts[row] += 1
        while starts[row] < ends[row] and data[ends[row] - 1] <= 32:
            ends[row] -= 1
