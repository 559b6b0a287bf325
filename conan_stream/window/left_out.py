"""Counts of the payments that could not be taken, for as long as they would have been held."""

from collections import Counter
from collections.abc import Iterable

from conan_stream.payments.time import LATEST

_PERIODS_IN_A_SPAN = 256  # so a count outlasts its payments by under half a percent of the span


class LeftOut:
    """Used under the window's lock."""

    def __init__(self, span: int | None) -> None:
        self._period = None if span is None else max(1, span // _PERIODS_IN_A_SPAN)
        self._counts: Counter[tuple[int, str]] = (
            Counter()
        )  # by the period's last moment, and reason
        self._totals: Counter[str] = Counter()
        self._first_to_expire = LATEST
        self.allowed_share = 0.01
        self.allowed_count = 0
        self.example = ""  # of a refusal, where there is no dead letter to show one

    @property
    def by_reason(self) -> dict[str, int]:
        return dict(sorted((+self._totals).items()))

    @property
    def total(self) -> int:
        return sum(self._totals.copy().values())  # a copy, since metrics read it with no lock

    @property
    def entries(self) -> list[tuple[int, str, int]]:
        return [(*key, count) for key, count in self._counts.items() if count]

    def is_too_many(self, held: int) -> bool:
        return self.total > max(self.allowed_count, self.allowed_share * (held + self.total))

    def add(self, entries: Iterable[tuple[int, str, int]], horizon: int) -> None:
        """Each is a time, a reason and a count."""
        for time, reason, count in entries:
            if time >= horizon and count:
                last = (time // self._period + 1) * self._period - 1 if self._period else LATEST
                self._counts[last, reason] += count
                self._totals[reason] += count
                self._first_to_expire = min(self._first_to_expire, last)

    def expire(self, horizon: int) -> None:
        if horizon > self._first_to_expire:
            entries = self.entries
            self._counts, self._totals, self._first_to_expire = Counter(), Counter(), LATEST
            self.add(entries, horizon)
