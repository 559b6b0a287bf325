"""Noticing that a jump in the payments' times has emptied a window that has no other guard."""

import time
from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Int64s
from conan_stream.model.time import HOUR, format_time
from conan_stream.rtfn.window import SlidingWindow

_MOST_AHEAD = 24 * HOUR  # of the wall clock, as the daemon allows by default
_LEAST_JUMP = 24 * HOUR  # a shorter silence may be only a night


class _Jump(NamedTuple):
    """More than a span, and more than a day, with no payment."""

    start: int
    end: int
    before: int  # payments that lie behind it
    after: int  # and that have come since


class Jumps:
    """A few payments with a wrong year move the clock on, and every true one expires. A quiet spell
    looks the same at first. It is taken for one once a whole span has been filled after it, with no
    fewer payments than were lost, and they do not lie in the future."""

    def __init__(self, window: SlidingWindow) -> None:
        self._window = window
        self._jump: _Jump | None = None

    def expect(self, times: Int64s) -> None:
        """Before payments of these times are added."""
        window, jump = self._window, self._jump
        if window.span is None:
            return
        newest = [moment for moment, _ in window.clock.newest]
        known = np.concatenate((np.array(newest, np.int64), times))
        known.sort()
        if len(gaps := (known[1:] - known[:-1] > max(window.span, _LEAST_JUMP)).nonzero()[0]):
            start, end = known[gaps[-1] : gaps[-1] + 2].tolist()
            before = int(np.count_nonzero((start - window.span <= times) & (times <= start)))
            before += len(window) * (bool(newest) and newest[0] <= start)
            if jump and self.why_emptied():
                start, before = min(start, jump.start), before + jump.before
            elif jump and jump.start >= window.horizon:  # too few strays so far to move the clock
                before = max(before, len(window))
            jump = _Jump(start, end, before, 0)
        if jump:
            self._jump = jump._replace(after=jump.after + int(np.count_nonzero(times >= jump.end)))

    def why_emptied(self) -> str | None:
        window, jump, now = self._window, self._jump, time.time_ns() // 1000
        if jump is None or jump.start >= window.horizon:
            return None
        is_ahead = jump.start <= now and (window.clock.time or now) > now + _MOST_AHEAD
        has_filled = jump.end <= window.horizon and jump.after >= jump.before and not is_ahead
        if has_filled or jump.before <= window.left_out.allowed_share * len(window):
            return None
        return (
            f"the payments' times jump from {format_time(jump.start)} to {format_time(jump.end)}, "
            "so all earlier ones have left the window. If the later times are wrong, make a new "
            "window without them"
        )
