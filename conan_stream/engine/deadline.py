"""A query's deadline, and the one thread that sets the flag which the kernels check.

The thread is shared, because starting a timer thread would cost as much as a small query.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from conan_stream.densest.maxflow.pseudoflow import STOP
from conan_stream.errors import CapacityError
from conan_stream.jit import patience, stopwatch
from conan_stream.jit.arrays import Int64s
from conan_stream.model.doubt import Doubt

_TICK_SECONDS = 0.02
_IDLE_TICKS = 100
_LEAST_SECONDS_FOR_ANSWER = 2.0

_lock = threading.Lock()
_deadlines: dict[int, tuple[float, Int64s]] = {}
_thread: threading.Thread | None = None


class Deadline(NamedTuple):
    """The moments are readings of `stopwatch.seconds`."""

    seconds: float
    began: float

    @classmethod
    def from_now(cls, seconds: float) -> "Deadline":
        return cls(seconds, stopwatch.seconds())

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
        least = stopwatch.seconds() + (self.for_answer - self.for_search) / 6
        return min(max(self.for_search - self.seconds / 30, least), self.for_answer)

    @property
    def doubt(self) -> Doubt:
        message = (
            f"the search was stopped at the deadline of {self.seconds:g} s; this is the best "
            "group found by then"
        )
        return Doubt("deadline", message)


@contextmanager
def stop_at(deadline: float, meter: Int64s) -> Iterator[None]:
    """`deadline` is a reading of `stopwatch.seconds`."""
    global _thread
    patience.check_patience()
    deadline = min(deadline, patience.ends_at())
    meter[STOP] = stopwatch.seconds() >= deadline
    with _lock:
        _deadlines[id(meter)] = deadline, meter
        if _thread is None or not _thread.is_alive():
            _thread = threading.Thread(target=_watch, name="deadlines", daemon=True)
            _thread.start()
    try:
        yield
    except CapacityError:
        patience.check_patience()
        raise
    finally:
        with _lock:
            del _deadlines[id(meter)]
    if meter[STOP]:
        patience.check_patience()


def _watch() -> None:
    global _thread
    idle = 0
    while True:
        time.sleep(_TICK_SECONDS)
        with _lock:
            for deadline, meter in _deadlines.values():
                if stopwatch.seconds() >= deadline:
                    meter[STOP] = 1
            idle = 0 if _deadlines else idle + 1
            if idle > _IDLE_TICKS:
                _thread = None
                return
