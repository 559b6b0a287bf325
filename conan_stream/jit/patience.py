"""Giving up on work that turns out to be long, so that a thread can be kept for short work."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from conan_stream.jit import stopwatch

_ends_at: ContextVar[float] = ContextVar("ends_at", default=math.inf)


class OutOfPatience(Exception):
    """Nothing has changed, and the work may be begun again."""


@contextmanager
def patience(seconds: float) -> Iterator[None]:
    token = _ends_at.set(stopwatch.seconds() + seconds)
    try:
        yield
    finally:
        _ends_at.reset(token)


def ends_at() -> float:
    return _ends_at.get()


def check(seconds_needed: float = 0.0) -> None:
    limit = _ends_at.get()
    if limit != math.inf and stopwatch.seconds() + seconds_needed >= limit:
        raise OutOfPatience
