"""The backstop in seconds: a timer that sets the flag which the kernels check."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from conan_stream.arrays import Int64s
from conan_stream.flow.pseudoflow import STOP


@contextmanager
def stop_after(seconds: float, meter: Int64s) -> Iterator[None]:
    meter[STOP] = seconds <= 0
    timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), meter.put, (STOP, 1))
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
