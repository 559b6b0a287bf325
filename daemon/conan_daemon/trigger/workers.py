"""Threads that solve, arranged so that short work never waits behind long work.

Workers take what has waited longest, and finish it. When they are all busy, the express thread
tries the waiting work under a time limit, and puts back what does not finish within it. It is a
multilevel feedback queue: work whose cost is unknown gets a longer limit at each attempt.
"""

import asyncio
import itertools
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sortedcontainers import SortedKeyList

from conan_stream.jit.time_budget import TimeSliceOver

Result = TypeVar("Result")

# The time limit of each level, in seconds. The express thread shares its time evenly among levels.
_TIME_LIMITS = (0.01, 0.08, 0.6, 0.6, 0.0)
# Work of unknown cost goes through the first three levels. Work that is known to be long gets no
# time, which still finishes a look at a watch for which nothing has changed.
_UNKNOWN, _KNOWN_SHORT, _KNOWN_LONG = (0, 1, 2), (3,), (4,)
_SHORT_SECONDS = 0.25
_MOST_CREDIT = 0.5  # seconds that a level may save up while it has no work


@dataclass(eq=False)
class _Work:
    run: Callable[[float], Any]
    number: int
    levels: list[int]  # at which the express thread has yet to try it
    took: float
    future: Future[Any] = field(default_factory=Future)

    def express_order(self) -> tuple[float, int]:
        """The shortest first, then the newest, because the workers come from the other end."""
        return self.took, -self.number


class WorkerPool:
    def __init__(self, stopping: threading.Event) -> None:
        self._stopping, self._numbers = stopping, itertools.count()
        self._waiting = SortedKeyList(key=lambda work: work.number)
        self._untried = [SortedKeyList(key=_Work.express_order) for _ in _TIME_LIMITS]
        self._spent = [0.0] * len(_TIME_LIMITS)
        self._idle_workers = 0
        lock = threading.Lock()
        self._for_workers, self._for_express = threading.Condition(lock), threading.Condition(lock)

    async def solve(self, run: Callable[[float], Result], took: float | None = None) -> Result:
        """`run` is given its time limit in seconds. `took` is how long it ran last time."""
        levels: tuple[int, ...] = _UNKNOWN
        if took is not None:
            levels = _KNOWN_SHORT if took < _SHORT_SECONDS else _KNOWN_LONG
        work = _Work(run, next(self._numbers), list(levels), took or 0.0)
        self._put(work)
        result: Result = await asyncio.wrap_future(work.future)
        return result

    def run_worker(self) -> None:
        while not self._stopping.is_set():
            with self._for_workers:
                self._idle_workers += 1
                found = self._for_workers.wait_for(lambda: bool(self._waiting), 0.2)
                self._idle_workers -= 1
                work = self._take(self._waiting[0]) if found else None
            if work:
                self._attempt(work, math.inf)

    def run_express(self) -> None:
        while not self._stopping.is_set():
            with self._for_express:
                if not self._for_express.wait_for(self._needs_express, 0.2):
                    continue
                ready = (level for level, untried in enumerate(self._untried) if untried)
                level = min(ready, key=self._spent.__getitem__)
                work = self._take(self._untried[level][0])
            began, least = time.monotonic(), self._spent[level] - _MOST_CREDIT
            self._attempt(work, _TIME_LIMITS[work.levels.pop(0)])
            self._spent = [max(spent, least) for spent in self._spent]
            self._spent[level] += time.monotonic() - began

    def _needs_express(self) -> bool:
        return any(self._untried) and len(self._waiting) > self._idle_workers

    def _put(self, work: _Work) -> None:
        with self._for_workers:
            self._waiting.add(work)
            if work.levels:
                self._untried[work.levels[0]].add(work)
            self._for_workers.notify()
            if self._needs_express():
                self._for_express.notify()

    def _take(self, work: _Work) -> _Work:
        self._waiting.remove(work)
        if work.levels:
            self._untried[work.levels[0]].remove(work)
        return work

    def _attempt(self, work: _Work, time_limit: float) -> None:
        with suppress(InvalidStateError):  # its task was cancelled
            try:
                work.future.set_result(work.run(time_limit))
            except TimeSliceOver:
                self._put(work)
            except Exception as error:
                work.future.set_exception(error)
