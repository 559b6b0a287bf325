"""Giving up on work that turns out to be long.

Long work calls `check` between its steps. With `patience` that keeps a thread for short work, and
with `failing_at` it keeps a query's deadline.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from conan_stream.errors import CapacityError
from conan_stream.jit import stopwatch

_ends_at: ContextVar[float] = ContextVar("ends_at", default=math.inf)
_fails_at: ContextVar[float] = ContextVar("fails_at", default=math.inf)


class OutOfPatience(Exception):
    """Nothing has changed, and the work may be begun again."""


def patience(seconds: float) -> AbstractContextManager[None]:
    return _setting(_ends_at, stopwatch.seconds() + seconds)


def failing_at(moment: float) -> AbstractContextManager[None]:
    """`moment` is a reading of `stopwatch.seconds`."""
    return _setting(_fails_at, moment)


@contextmanager
def _setting(limit: ContextVar[float], moment: float) -> Iterator[None]:
    token = limit.set(moment)
    try:
        yield
    finally:
        limit.reset(token)


def ends_at() -> float:
    return _ends_at.get()


def seconds_left() -> float:
    return _fails_at.get() - stopwatch.seconds()


def check_patience(seconds_needed: float = 0.0) -> None:
    limit = _ends_at.get()
    if limit != math.inf and stopwatch.seconds() + seconds_needed >= limit:
        raise OutOfPatience


def check(seconds_needed: float = 0.0) -> None:
    """Before a step that cannot be interrupted, and will take about this long."""
    check_patience(seconds_needed)
    if seconds_needed >= seconds_left():
        raise out_of_time()


def out_of_time() -> CapacityError:
    return CapacityError(
        "deadline",
        "the payments on this query's routes could not be read and solved within the deadline; "
        "raise `deadline`, narrow the timespan, or set a lower `max_counterparties`",
    )
