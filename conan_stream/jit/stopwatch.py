"""The time that queries are charged for. It stands still while kernels are compiled or loaded,
or the first query after an install would spend its whole deadline on that."""

import threading
import time

from numba.core import event


class _Stopwatch(event.Listener):  # type: ignore[misc]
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
seconds = _STOPWATCH.read
