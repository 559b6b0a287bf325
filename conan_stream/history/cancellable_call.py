"""Waiting for an engine no longer than a query's deadline, and then stopping its work."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, TypeVar

from conan_stream.errors import CapacityError, InputError
from conan_stream.history.engines import Connection
from conan_stream.history.settings import without_secrets
from conan_stream.jit import time_budget

Result = TypeVar("Result")

_TICK_SECONDS = 0.1
_CANCEL_SECONDS = 1.0  # that a caller waits to see the work stop; a dead server never says so


class CancellableCalls:
    """One query's calls to an engine. They run on a thread of their own, which can be left behind.

    Every error that leaves here is an `InputError` or a `CapacityError`, without the URL's secrets.
    """

    def __init__(self, url: str, deadline: float, stopping: threading.Event | None = None) -> None:
        """`deadline` is a reading of `time_budget.now`."""
        self._url, self._deadline, self._stopping = url, deadline, stopping or threading.Event()
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
        self._calls, self._last = queue.SimpleQueue(), Future[Any]()
        self._last.set_result(None)
        self.connection: Connection | None = None  # set by the call that opens it
        self.advice = ""  # on what to do about a deadline
        self._thread = threading.Thread(target=self._work, name="history-call", daemon=True)

    def __enter__(self) -> "CancellableCalls":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._calls.put(None)
        if not self._last.done():
            threading.Thread(target=self._cancel, name="history-cancel", daemon=True).start()
        self._thread.join(_CANCEL_SECONDS)

    @property
    def seconds_left(self) -> float:
        return self._deadline - time_budget.now()

    def call(self, work: Callable[[], Result]) -> Result:
        self._check()
        self._last = future = Future[Result]()
        self._calls.put((work, future))
        while not wait([future], _TICK_SECONDS).done:
            self._check()
        if (error := future.exception()) is None:
            return future.result()
        # Raised apart from its cause, whose text and frames may hold a password.
        raise self._reworded(error)

    def _check(self) -> None:
        if self.seconds_left <= 0 or self._stopping.is_set():
            message = "the history did not answer by the `deadline`, so its work was cancelled"
            raise CapacityError("deadline", message + self.advice)

    def _reworded(self, error: BaseException) -> Exception:
        text = " ".join(without_secrets(str(error), self._url).split())
        if isinstance(error, InputError):
            return InputError(text)
        message = f"the history cannot be read: {type(error).__name__}: {text[:500]}"
        return CapacityError("history_unavailable", message)

    def _work(self) -> None:
        for work, future in iter(self._calls.get, None):
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)
        if self.connection:
            with suppress(Exception):
                self.connection.close()

    def _cancel(self) -> None:
        """Again and again, since the statement may not have reached the engine yet."""
        while not self._last.done():
            if self.connection:
                self.connection.cancel()
            wait([self._last], 2 * _TICK_SECONDS)
