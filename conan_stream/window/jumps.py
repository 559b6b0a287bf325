"""Noticing that a jump in the payments' times has emptied a window that has no other guard."""

import time

import numpy as np

from conan_stream.jit.arrays import Int64s
from conan_stream.payments.time import EARLIEST, HOUR, format_time
from conan_stream.window.window import SlidingWindow

_MOST_AHEAD = 24 * HOUR  # of the wall clock, as the daemon allows by default


class Jumps:
    """A few payments with a wrong year move the clock on, and every true one expires. What is left
    then lies more than a span after all that was dropped, or lies in the future."""

    def __init__(self, window: SlidingWindow) -> None:
        self._window = window
        self._dropped = 0
        self._first_dropped: int | None = None
        self._last_dropped = EARLIEST

    def landmarks(self) -> tuple[list[int], int]:
        """Before an addition: the oldest and the newest times, and the number of payments."""
        window = self._window
        times = [moment for moment, _ in window.clock.newest]
        return [*times, *(window.extent or ())], len(window)

    def observe(self, landmarks: tuple[list[int], int], added: Int64s, offered: int) -> None:
        """After it. `offered` counts the payments that were new to the window."""
        window = self._window
        if window.span is None:
            return
        times = np.concatenate((np.array(landmarks[0], np.int64), added))
        gone = times[times < window.horizon]
        if len(gone):
            first = int(gone.min())
            self._first_dropped = min(first, self._first_dropped or first)
            self._last_dropped = max(self._last_dropped, int(gone.max()))
            self._dropped += max(0, landmarks[1] + offered - len(window))

    def why_emptied(self) -> str | None:
        window, extent, now = self._window, self._window.extent, time.time_ns() // 1000
        if window.span is None or extent is None or self._first_dropped is None:
            return None
        if self._dropped <= window.left_out.allowed_share * len(window):
            return None
        is_ahead = self._first_dropped <= now and (window.clock.time or now) > now + _MOST_AHEAD
        if not is_ahead and extent[0] - self._last_dropped <= window.span:
            return None
        return (
            f"the payments' times jump ahead, to {format_time(extent[1])}, so all that is dated "
            f"before {format_time(window.horizon)} has left the window. If those times are wrong, "
            "make a new window without them"
        )
