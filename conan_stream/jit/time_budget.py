"""The time budget: how long the work in hand may take.

One budget is in force at a time, and work keeps to it in two ways. Python calls `check` between
its steps. A kernel cannot read a clock, so it polls a flag that `stop_flag` sets.

A budget holds a query's *deadline*, past which the query fails. It may also hold a *time slice*,
past which the work gives up its thread, to be begun again on one that is meant for long work.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from numba.core import event

from conan_stream.errors import CapacityError
from conan_stream.jit.arrays import Int64s

_TICK_SECONDS = 0.02
_IDLE_TICKS = 100
_LEAST_SECONDS_FOR_ANSWER = 2.0


class TimeSliceOver(Exception):
    """Nothing has changed, and the work may be begun again."""


class _Stopwatch(event.Listener):  # type: ignore[misc]
    """It stands still while kernels are compiled or loaded, or the first query after an install
    would spend its whole deadline on that."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._compilers = 0
        self._stopped_at = self._left_out = 0.0

    def read(self) -> float:
        with self._lock:
            return (self._stopped_at if self._compilers else time.perf_counter()) - self._left_out

    def on_start(self, _: event.Event) -> None:
        with self._lock:
            if self._compilers == 0:
                self._stopped_at = time.perf_counter()
            self._compilers += 1

    def on_end(self, _: event.Event) -> None:
        with self._lock:
            if self._compilers == 1:
                self._left_out += time.perf_counter() - self._stopped_at
            self._compilers = max(0, self._compilers - 1)  # one may have begun before this import


_STOPWATCH = _Stopwatch()
event.register("numba:compiler_lock", _STOPWATCH)
now = _STOPWATCH.read


class TimeBudget(NamedTuple):
    """Its moments are readings of `now`."""

    seconds: float = math.inf  # the query's `deadline`
    began: float = 0.0
    slice_ends: float = math.inf

    @classmethod
    def from_now(cls, seconds: float) -> "TimeBudget":
        """It keeps the time slice that is in force."""
        return cls(seconds, now(), current().slice_ends)

    @property
    def for_search(self) -> float:
        return self.began + self.seconds

    @property
    def for_answer(self) -> float:
        """By then the query has its alert, or has failed. A group is worth nothing without its
        flow, so that may take as long again."""
        return self.began + max(2 * self.seconds, _LEAST_SECONDS_FOR_ANSWER)

    @property
    def for_marginals(self) -> float:
        """They get what the search has left, less the time to write the alert; or a little more."""
        least = now() + (self.for_answer - self.for_search) / 6
        return min(max(self.for_search - self.seconds / 30, least), self.for_answer)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        token = _in_force.set(self)
        try:
            yield
        finally:
            _in_force.reset(token)


_UNLIMITED = TimeBudget()
_in_force = ContextVar("time_budget", default=_UNLIMITED)
current = _in_force.get


def time_slice(seconds: float) -> AbstractContextManager[None]:
    return current()._replace(slice_ends=now() + seconds).in_force()


def check(seconds_needed: float = 0.0) -> None:
    """Call it before a step that cannot be interrupted, and will take about this long."""
    _check_slice(seconds_needed)
    if now() + seconds_needed >= current().for_answer:
        raise out_of_time()


def _check_slice(seconds_needed: float = 0.0) -> None:
    ends = current().slice_ends
    if ends != math.inf and now() + seconds_needed >= ends:
        raise TimeSliceOver


def out_of_time() -> CapacityError:
    return CapacityError(
        "deadline",
        "the payments on this query's routes could not be read and solved within the deadline; "
        "raise `deadline`, narrow the timespan, or set a lower `max_counterparties`",
    )


# One thread sets all the flags, because starting a timer would cost as much as a small query.
_lock = threading.Lock()
_flags: dict[int, tuple[float, Int64s]] = {}
_thread: threading.Thread | None = None


@contextmanager
def stop_flag(moment: float, flag: Int64s) -> Iterator[None]:
    """Set the one cell of `flag` at that moment, or when the time slice ends if that is sooner."""
    global _thread
    _check_slice()
    moment = min(moment, current().slice_ends)
    flag[0] = now() >= moment
    with _lock:
        _flags[id(flag)] = moment, flag
        if _thread is None or not _thread.is_alive():
            _thread = threading.Thread(target=_set_flags, name="deadlines", daemon=True)
            _thread.start()
    try:
        yield
    except CapacityError:
        _check_slice()
        raise
    finally:
        with _lock:
            del _flags[id(flag)]
    if flag[0]:
        _check_slice()


def _set_flags() -> None:
    global _thread
    idle = 0
    while True:
        time.sleep(_TICK_SECONDS)
        with _lock:
            for moment, flag in _flags.values():
                if now() >= moment:
                    flag[0] = 1
            idle = 0 if _flags else idle + 1
            if idle > _IDLE_TICKS:
                _thread = None
                return
