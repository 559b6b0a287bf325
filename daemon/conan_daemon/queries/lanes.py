"""Threads that solve, arranged so that short work never waits behind long work.

Workers take what has waited longest, and finish it. When they are all busy, one more thread, the
express lane, tries what may be short, and gives up on it after a moment if it is not.
"""

import asyncio
import itertools
import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sortedcontainers import SortedKeyList

from conan_stream.jit.patience import OutOfPatience

Result = TypeVar("Result")

# The express lane's attempts: the seconds that each is expected to take, by which they are taken
# in order, and the seconds after which it is given up. None may take long enough to be noticed.
_GLANCE, _TRY, _LAST_TRY = (0.01, 0.0), (0.02, 0.05), (0.25, 0.6)


@dataclass(eq=False)
class _Work:
    run: Callable[[float], Any]
    number: int
    attempts: list[tuple[float, float]]
    future: Future[Any] = field(default_factory=Future)

    def express_order(self) -> tuple[float, int]:
        """The newest first, because the workers come from the other end."""
        return self.attempts[0][0], -self.number


class Lanes:
    def __init__(self, stopping: threading.Event) -> None:
        self._stopping, self._numbers = stopping, itertools.count()
        self._waiting = SortedKeyList(key=lambda work: work.number)
        self._untried = SortedKeyList(key=_Work.express_order)
        self._idle_workers = 0
        lock = threading.Lock()
        self._for_workers, self._for_express = threading.Condition(lock), threading.Condition(lock)

    async def solve(self, run: Callable[[float], Result], took: float | None = None) -> Result:
        """`run` is given its patience in seconds. `took` is how long it did last time: if that was
        long, the express lane only glances at whether there is anything to do."""
        if took is None:
            attempts = [_TRY, _LAST_TRY]
        else:
            attempts = [(took, _LAST_TRY[1])] if took < _LAST_TRY[0] else [_GLANCE]
        work = _Work(run, next(self._numbers), attempts)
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
                found = self._for_express.wait_for(self._needs_express, 0.2)
                work = self._take(self._untried[0]) if found else None
            if work:
                self._attempt(work, work.attempts.pop(0)[1])

    def _needs_express(self) -> bool:
        return bool(self._untried) and len(self._waiting) > self._idle_workers

    def _put(self, work: _Work) -> None:
        with self._for_workers:
            self._waiting.add(work)
            if work.attempts:
                self._untried.add(work)
            self._for_workers.notify()
            if self._needs_express():
                self._for_express.notify()

    def _take(self, work: _Work) -> _Work:
        self._waiting.remove(work)
        if work.attempts:
            self._untried.remove(work)
        return work

    def _attempt(self, work: _Work, patience: float) -> None:
        with suppress(InvalidStateError):  # its task was cancelled
            try:
                work.future.set_result(work.run(patience))
            except OutOfPatience:
                self._put(work)
            except Exception as error:
                work.future.set_exception(error)
