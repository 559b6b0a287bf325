"""Which accounts the money can have reached, by the payments that have been fetched so far.

This decides only what to fetch, so it may reach more than the engine will, but never less. It
follows direct payments, and it takes names that are spelt alike for one account, since the engine
looks down those routes too before it gives an all-clear.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable

from conan_stream.payments.batch import Batch
from conan_stream.payments.spelling import loosely


class Trail:
    def __init__(self, is_forward: bool, ignores_time: bool, named: Iterable[str]) -> None:
        """A trail back is a trail forward with payers and payees swapped, and time negated."""
        self._is_forward = is_forward
        self._clock = 0 if ignores_time else 1 if is_forward else -1
        self._steps: dict[str, list[tuple[int, str]]] = defaultdict(list)  # when, and to whom
        self._others: dict[str, set[str]] = defaultdict(set)
        self._loose: dict[str, str] = {}
        self._names: dict[str, list[str]] = defaultdict(list)  # by their loose spelling
        self._arrivals: dict[str, float] = {}  # the earliest, by the same
        self._relays: set[str] = set()
        for name in named:
            self._know(name)

    def start_at(self, accounts: Iterable[str]) -> None:
        self._arrivals |= dict.fromkeys(map(self._know, accounts), -math.inf)

    def _know(self, name: str) -> str:
        if name not in self._loose:
            self._loose[name] = loosely(name)
            self._names[self._loose[name]].append(name)
        return self._loose[name]

    def add(self, payments: Batch) -> None:
        ends = payments.payers.strings(), payments.payees.strings()
        times = (payments.times * self._clock).tolist()
        for time, near, far in zip(times, *ends[:: 1 if self._is_forward else -1], strict=True):
            self._know(near)
            self._steps[near].append((time, self._know(far)))
            self._others[near].add(far)
            self._others[far].add(near)

    def counterparties(self, account: str) -> int:
        return len(self._others.get(account, ()))

    def pass_through(self, accounts: Iterable[str]) -> None:
        """Let money go on through these, all of whose payments have been added."""
        fresh = set(accounts) - self._relays
        self._relays |= fresh
        starts = set(map(self._know, fresh)) & self._arrivals.keys()
        waiting = sorted((self._arrivals[loose], loose) for loose in starts)
        while waiting:
            arrival, loose = heapq.heappop(waiting)
            if arrival > self._arrivals[loose]:
                continue
            for name in self._relays.intersection(self._names[loose]):
                for time, far in self._steps.get(name, ()):
                    if arrival <= time < self._arrivals.get(far, math.inf):
                        self._arrivals[far] = time
                        heapq.heappush(waiting, (time, far))

    def reached(self) -> set[str]:
        return {name for loose in self._arrivals for name in self._names[loose]}
