"""The window's lock."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class FairLock:
    """Re-entrant. A thread that lets it go cannot take it again ahead of one that is waiting.

    A long walk holds the lock for one short step at a time, which would be no use to ingest if
    the walker won every race for the next step.
    """

    def __init__(self) -> None:
        self._next_in_line, self._held = threading.Lock(), threading.Lock()
        self._owner: int | None = None
        self._depth = 0
        self._counting, self._sharers = threading.Lock(), 0

    @property
    def is_mine(self) -> bool:
        return self._owner == threading.get_ident()

    def __enter__(self) -> None:
        if not self.is_mine:
            with self._next_in_line:
                self._held.acquire()
            self._owner = threading.get_ident()
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._owner = None
            self._held.release()

    @contextmanager
    def shared(self) -> Iterator[None]:
        """For one step that only reads, and takes the lock in no other way meanwhile."""
        if self.is_mine:
            yield
            return
        with self._next_in_line, self._counting:
            if self._sharers == 0:
                self._held.acquire()
            self._sharers += 1
        try:
            yield
        finally:
            with self._counting:
                self._sharers -= 1
                if self._sharers == 0:
                    self._held.release()
