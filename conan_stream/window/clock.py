"""The window's clock, which a few mis-dated payments cannot run away with."""

from conan_stream.jit.arrays import Int64s
from conan_stream.payments.batch import Batch
from conan_stream.payments.time import HOUR, LATEST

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

    def observe(self, batch: Batch, fingerprints: Int64s, oldest_first: Int64s) -> None:
        for row in oldest_first[::-1]:
            entry = int(batch.times[row]), int(fingerprints[row])
            if len(self.newest) == NEWEST_KEPT and entry[0] <= self.newest[-1][0]:
                break
            if batch.ids.starts[row] == batch.ids.ends[row] or entry not in self.newest:
                self.newest.append(entry)
                self.newest.sort(reverse=True)
                del self.newest[NEWEST_KEPT:]
