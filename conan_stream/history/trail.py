"""Which accounts the money can have reached, by the payments that have been fetched so far.

This decides only what to fetch, so it may reach more than the engine will, but never less. Before
it gives an all-clear, the engine also looks down the routes that it does not count. So this follows
direct payments, takes names that are spelt alike for one account, and lets a time that may be
coarse stand for any moment that it can.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable
from datetime import tzinfo

from conan_stream.model.addresses import spellings_of
from conan_stream.model.batch import Batch
from conan_stream.model.coarse import DAY, MINUTE, REPEATED_HOUR, WHOLE_SECOND, Coarse
from conan_stream.model.spelling import loosely

Step = tuple[int, int, str, int]  # the earliest and the latest time, to whom, and how much


class Trail:
    def __init__(self, is_forward: bool, ignores_time: bool, zone: tzinfo) -> None:
        """A trail back is a trail forward with payers and payees swapped, and time negated."""
        self._way, self._ignores_time = 1 if is_forward else -1, ignores_time
        self._coarse = Coarse(frozenset((DAY, MINUTE, WHOLE_SECOND, REPEATED_HOUR)), zone)
        self._steps: dict[str, list[Step]] = defaultdict(list)
        self._largest_with: dict[str, dict[str, int]] = defaultdict(dict)
        self.relays: set[str] = set()
        self._loose: dict[str, str] = {}
        # These go by the loose spelling.
        self._names: dict[str, list[str]] = defaultdict(list)
        self._arrivals: dict[str, float] = {}
        self._largest_arrivals: dict[str, int] = defaultdict(int)

    def start_at(self, accounts: Iterable[str]) -> None:
        self._arrivals |= dict.fromkeys(map(self.know, accounts), -math.inf)

    def know(self, name: str) -> str:
        """Returns its loose spelling."""
        if name not in self._loose:
            self._loose[name] = loosely((spellings_of(name) or [name])[0])
            self._names[self._loose[name]].append(name)
        return self._loose[name]

    def add(self, payments: Batch) -> None:
        clock = 0 if self._ignores_time else self._way
        times = [
            (t * clock).tolist() for t in (payments.times, self._coarse.latest(payments.times))
        ]
        ends = [payments.payers.strings(), payments.payees.strings()]
        columns = *times[:: self._way], *ends[:: self._way], payments.amounts.tolist()
        for earliest, latest, near, far, amount in zip(*columns, strict=True):
            self.know(near)
            self._steps[near].append((earliest, latest, self.know(far), amount))
            if amount > self._largest_with[near].get(far, 0):
                self._largest_with[near][far] = self._largest_with[far][near] = amount

    def counterparties(self, account: str, dust: int) -> int:
        """By payments of more than `dust`."""
        return sum(amount > dust for amount in self._largest_with.get(account, {}).values())

    def largest_arrival(self, account: str) -> int:
        return self._largest_arrivals[self.know(account)]

    def pass_through(self, accounts: Iterable[str]) -> None:
        """Let money go on through these, all of whose payments have been added."""
        fresh = set(accounts) - self.relays
        self.relays |= fresh
        starts = set(map(self.know, fresh)) & self._arrivals.keys()
        waiting = sorted((self._arrivals[loose], loose) for loose in starts)
        while waiting:
            arrival, loose = heapq.heappop(waiting)
            if arrival > self._arrivals[loose]:
                continue
            for name in self.relays.intersection(self._names[loose]):
                for earliest, latest, far, amount in self._steps.get(name, ()):
                    if arrival <= latest:
                        self._largest_arrivals[far] = max(self._largest_arrivals[far], amount)
                        if (time := max(arrival, earliest)) < self._arrivals.get(far, math.inf):
                            self._arrivals[far] = time
                            heapq.heappush(waiting, (time, far))

    def reached(self) -> set[str]:
        return {name for loose in self._arrivals for name in self._names[loose]}
