"""Payments in columns, with no Python object for each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bools, Bytes, Int64s
from conan_stream.jit.intrinsics import copy_bytes
from conan_stream.jit.kernels import kernel

Selection = Int64s | Bools | slice
_WORTH_A_KERNEL = 4  # rows


class Texts(NamedTuple):
    """A column of UTF-8 strings: row i is `data[starts[i]:ends[i]]`.

    The arrays are contiguous and writable, so that kernels are compiled for one type only.
    """

    data: Bytes
    starts: Int64s
    ends: Int64s

    @classmethod
    def of(cls, strings: Sequence[str]) -> "Texts":
        data = np.frombuffer(bytearray("\0".join(strings) + "\0", "utf-8"), np.uint8)
        if len(strings) == 1:
            return cls(data, np.zeros(1, np.int64), np.array([len(data) - 1]))
        ends = (data == 0).nonzero()[0].copy()
        if len(ends) != len(strings):  # some hold a zero byte themselves
            sizes = np.fromiter((len(text.encode()) + 1 for text in strings), np.int64)
            ends = sizes.cumsum() - 1
        return cls(data, np.concatenate(([0], ends + 1))[:-1], ends)

    @classmethod
    def blank(cls, size: int) -> "Texts":
        return cls(np.empty(0, np.uint8), np.zeros(size, np.int64), np.zeros(size, np.int64))

    @classmethod
    def join(cls, parts: Sequence["Texts"]) -> "Texts":
        shifts = np.cumsum([0] + [len(part.data) for part in parts[:-1]])
        return cls(
            np.concatenate([part.data for part in parts]),
            np.concatenate([p.starts + shift for p, shift in zip(parts, shifts, strict=True)]),
            np.concatenate([p.ends + shift for p, shift in zip(parts, shifts, strict=True)]),
        )

    def take(self, rows: Selection) -> "Texts":
        spans = np.ascontiguousarray(self.starts[rows]), np.ascontiguousarray(self.ends[rows])
        return Texts(self.data, *spans)

    def patched(self, rows: Sequence[int], new: "Texts | Sequence[str]") -> "Texts":
        """A copy in which these rows hold the new texts."""
        if not rows:
            return self
        both = Texts.join([self, new if isinstance(new, Texts) else Texts.of(new)])
        size = len(self.starts)
        order = np.arange(size)
        order[rows] = np.arange(size, size + len(rows))
        return both.take(order)

    @property
    def filled(self) -> Bools:
        return self.starts < self.ends

    def only(self, kept: Bools) -> "Texts":
        """The other rows are empty."""
        if kept.all():
            return self
        return Texts(self.data, self.starts, np.where(kept, self.ends, self.starts)).compacted()

    def unless(self, takes_other: Bools, other: "Texts") -> "Texts":
        size, count = len(takes_other), np.count_nonzero(takes_other)
        if count in (0, size):
            return other if count else self
        return Texts.join([self, other]).take(np.arange(size) + size * takes_other)

    def compacted(self) -> "Texts":
        """A copy whose data is its rows alone, each followed by a zero byte."""
        return _compacted(self)

    def rows_holding(self, marked: Bools) -> Bools:
        """The rows that hold any of the marked bytes of `data`."""
        places = marked.nonzero()[0]
        return places.searchsorted(self.starts) < places.searchsorted(self.ends)

    def string(self, row: int) -> str:
        return self.data[self.starts[row] : self.ends[row]].tobytes().decode()

    def strings(self) -> list[str]:
        if len(self.starts) < _WORTH_A_KERNEL:
            return list(map(self.string, range(len(self.starts))))
        strings = self.compacted().data.tobytes().decode().split("\0")[:-1]
        has_zero_bytes = len(strings) != len(self.starts)
        return list(map(self.string, range(len(self.starts)))) if has_zero_bytes else strings


@kernel
def _compacted(texts: Texts) -> Texts:
    starts, ends, end = np.empty_like(texts.starts), np.empty_like(texts.starts), -1
    for row, start in enumerate(texts.starts):
        starts[row] = end + 1
        ends[row] = end = end + 1 + texts.ends[row] - start
    data = np.zeros(end + 1, np.uint8)
    for row, start in enumerate(texts.starts):
        copy_bytes(texts.data, start, data, starts[row], ends[row] - starts[row])
    return Texts(data, starts, ends)


class Batch(NamedTuple):
    """Payments that are fit for the window.

    Names are not empty, payer and payee differ, names and ids fit `MAX_NAME_BYTES`, and amounts
    are positive. An empty id means that the payment has none.
    """

    ids: Texts
    payers: Texts
    payees: Texts
    amounts: Int64s  # in units of the last decimal place
    times: Int64s  # microseconds since the Unix epoch

    @property
    def size(self) -> int:
        return len(self.amounts)

    @classmethod
    def join(cls, parts: Sequence["Batch"]) -> "Batch":
        ids, payers, payees, amounts, times = zip(*parts, strict=True)
        texts = Texts.join(ids), Texts.join(payers), Texts.join(payees)
        return cls(*texts, np.concatenate(amounts), np.concatenate(times))

    def take(self, rows: Selection) -> "Batch":
        return Batch(
            self.ids.take(rows),
            self.payers.take(rows),
            self.payees.take(rows),
            self.amounts[rows],
            self.times[rows],
        )


def format_times(times: Int64s) -> list[str]:
    """`format_time` for a whole column."""
    texts: list[bytes] = times.astype("datetime64[us]").astype("S26").tolist()
    return (b"Z ".join(texts) + b"Z").decode().replace(".000000", "").split()[: len(texts)]
