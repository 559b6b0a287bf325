"""Counts that last for as long as a window holds the payments of their time."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

from conan_stream.jit.arrays import Int64s
from conan_stream.model.time import LATEST

Times = TypeVar("Times", int, Int64s)
Key = TypeVar("Key", bound=Hashable)
_PERIODS_IN_A_SPAN = 256  # so a count outlasts its payments by under half a percent of the span


class ExpiringCounts(Generic[Key]):
    """Used under the window's lock."""

    def __init__(self, span: int | None) -> None:
        self._period = None if span is None else max(1, span // _PERIODS_IN_A_SPAN)
        self._counts: dict[int, Counter[Key]] = defaultdict(Counter)  # by a period's last moment
        self.totals: Counter[Key] = Counter()

    @property
    def total(self) -> int:
        return sum(self.totals.copy().values())  # a copy, since metrics read it with no lock

    @property
    def entries(self) -> list[tuple[int, Key, int]]:
        periods = self._counts.items()
        return [(last, key, n) for last, counts in periods for key, n in counts.items() if n]

    def last_moment(self, times: Times) -> Times | int:
        """Of the period that each is counted in."""
        return (times // self._period + 1) * self._period - 1 if self._period else LATEST

    def add(self, entries: Iterable[tuple[int, Key, int]], horizon: int) -> None:
        """Each is a time, a key and a count."""
        for time, key, count in entries:
            if time >= horizon and count:
                self._counts[self.last_moment(time)][key] += count
                self.totals[key] += count

    def expire(self, horizon: int) -> bool:
        """Returns whether any count has gone."""
        if min(self._counts, default=horizon) >= horizon:
            return False
        gone = [last for last in self._counts if last < horizon]
        for last in gone:
            self.totals.subtract(self._counts.pop(last))
        self.totals = Counter({key: count for key, count in self.totals.items() if count})
        return True
