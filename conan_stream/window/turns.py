"""The window's lock."""

import threading


class TurnTakingLock:
    """Re-entrant. A thread that lets it go cannot take it again ahead of one that is waiting.

    A long walk holds the lock for one short step at a time, which would be no use to ingest if
    the walker won every race for the next step.
    """

    def __init__(self) -> None:
        self._next_in_line, self._held = threading.Lock(), threading.RLock()
        self._owner: int | None = None
        self._depth = 0

    def __enter__(self) -> None:
        if self._owner == threading.get_ident():
            self._held.acquire()
        else:
            with self._next_in_line:
                self._held.acquire()
            self._owner = threading.get_ident()
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._owner = None
        self._held.release()
