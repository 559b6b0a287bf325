"""The backstop in seconds: one thread that sets the flag which the kernels check.

It is shared, because starting a timer thread would cost as much as a small query.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from conan_stream.errors import CapacityError
from conan_stream.flow.pseudoflow import STOP
from conan_stream.jit import patience, stopwatch
from conan_stream.jit.arrays import Int64s

_TICK_SECONDS = 0.02
_IDLE_TICKS = 100

_lock = threading.Lock()
_deadlines: dict[int, tuple[float, Int64s]] = {}
_thread: threading.Thread | None = None


@contextmanager
def stop_at(deadline: float, meter: Int64s) -> Iterator[None]:
    """`deadline` is a reading of `stopwatch.seconds`."""
    global _thread
    patience.check()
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
        patience.check()
        raise
    finally:
        with _lock:
            del _deadlines[id(meter)]
    if meter[STOP]:
        patience.check()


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
