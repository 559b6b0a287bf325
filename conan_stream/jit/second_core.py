"""Doing two things at once where a core is spare.

Neither may change what the other reads, so that the results are the same either way.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from typing import TypeVar

First = TypeVar("First")
Second = TypeVar("Second")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


SPARE_CORES = threading.Semaphore(_cores() // 2)


def both(first: Callable[[], First], second: Callable[[], Second]) -> tuple[First, Second]:
    """The second sees the caller's time budget, and has ended when this returns."""
    if not SPARE_CORES.acquire(blocking=False):
        return first(), second()
    outcome: Future[Second] = Future()

    def run_second() -> None:
        try:
            outcome.set_result(second())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        thread = threading.Thread(target=copy_context().run, args=[run_second], name="second-core")
        thread.start()
        try:
            return first(), outcome.result()
        finally:
            thread.join()
    finally:
        SPARE_CORES.release()
