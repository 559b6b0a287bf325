"""The window's clock, which a few mis-dated payments cannot run away with."""

from conan_stream.arrays import Int64s
from conan_stream.payments.batch import Batch
from conan_stream.payments.time import HOUR

WITNESSES = 10


class Clock:
    """The newest payment's time, but at most an hour past the tenth newest."""

    def __init__(self) -> None:
        # Time and fingerprint, newest first. The fingerprint keeps a redelivery from counting.
        self.witnesses: list[tuple[int, int]] = []

    @property
    def time(self) -> int | None:
        if len(self.witnesses) < WITNESSES:
            return None
        return min(self.witnesses[0][0], self.witnesses[-1][0] + HOUR)

    def observe(self, batch: Batch, fingerprints: Int64s, oldest_first: Int64s) -> None:
        for row in oldest_first[::-1]:
            witness = int(batch.times[row]), int(fingerprints[row])
            if len(self.witnesses) == WITNESSES and witness[0] <= self.witnesses[-1][0]:
                break
            if batch.ids.starts[row] == batch.ids.ends[row] or witness not in self.witnesses:
                self.witnesses.append(witness)
                self.witnesses.sort(reverse=True)
                del self.witnesses[WITNESSES:]
