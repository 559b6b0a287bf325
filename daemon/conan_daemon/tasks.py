"""The event loop, on which each query and each watch is a task that mostly waits."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")


class Tasks:
    """A task must never block: workers solve, and other threads call Kafka."""

    def __init__(self, on_crash: Callable[[BaseException], None]) -> None:
        self._loop, self._on_crash = asyncio.new_event_loop(), on_crash
        self._running: set[asyncio.Task[None]] = set()  # the loop itself holds them only weakly

    def run(self) -> None:
        self._loop.run_forever()

    def close(self) -> None:
        if not self._loop.is_running():
            self._loop.close()

    def start(self, coroutine: Coroutine[Any, Any, None]) -> None:
        """From any thread. Tasks begin in the order in which they were started."""
        self._loop.call_soon_threadsafe(self._create, coroutine)

    def _create(self, coroutine: Coroutine[Any, Any, None]) -> None:
        task = self._loop.create_task(coroutine)
        self._running.add(task)
        task.add_done_callback(self._finish)

    def _finish(self, task: asyncio.Task[None]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self._on_crash(error)


class Coalesced(Generic[Result]):
    """Lets the tasks that need a fresh result of the same work share one run of it."""

    def __init__(self, work: Callable[[], Awaitable[Result]]) -> None:
        self._work, self._lock = work, asyncio.Lock()
        self._began = -math.inf
        self._result: Result

    async def since(self, moment: float) -> Result:
        """The result of a run that began at this moment of the monotonic clock, or later."""
        if self._began < moment:
            async with self._lock:
                if self._began < moment:
                    began = time.monotonic()
                    self._result = await self._work()
                    self._began = began
        return self._result
