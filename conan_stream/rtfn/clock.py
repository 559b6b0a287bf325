"""The window's clock, which a few mis-dated payments cannot run away with."""

from collections.abc import Iterator

from conan_stream.jit.arrays import Int64s
from conan_stream.model.batch import Batch
from conan_stream.model.time import HOUR, LATEST
from conan_stream.rtfn.fingerprints import fingerprints_in

NEWEST_KEPT = 10


class Clock:
    """The newest payment's time, but at most an hour past the tenth newest, or `limit`."""

    def __init__(self) -> None:
        # Time and fingerprint, newest first. The fingerprint keeps a redelivery from counting.
        self.newest: list[tuple[int, int]] = []
        self.limit = LATEST  # the daemon keeps this just past the wall clock

    @property
    def time(self) -> int | None:
        unlimited = self.unlimited
        return None if unlimited is None else min(unlimited, self.limit)

    @property
    def unlimited(self) -> int | None:
        if len(self.newest) < NEWEST_KEPT:
            return None
        return min(self.newest[0][0], self.newest[-1][0] + HOUR)

    def observe(self, batch: Batch, oldest_first: Int64s) -> None:
        for row, fingerprint in _with_fingerprints(batch, oldest_first[::-1]):
            entry = int(batch.times[row]), fingerprint
            if len(self.newest) == NEWEST_KEPT and entry[0] <= self.newest[-1][0]:
                break
            if batch.ids.starts[row] == batch.ids.ends[row] or entry not in self.newest:
                self.newest.append(entry)
                self.newest.sort(reverse=True)
                del self.newest[NEWEST_KEPT:]


def _with_fingerprints(batch: Batch, rows: Int64s) -> Iterator[tuple[int, int]]:
    """A few at a time, since the clock seldom needs more."""
    for start in range(0, len(rows), 4 * NEWEST_KEPT):
        some = rows[start : start + 4 * NEWEST_KEPT]
        yield from zip(some.tolist(), fingerprints_in(batch, some).tolist(), strict=True)
