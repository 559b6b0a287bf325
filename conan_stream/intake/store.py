"""The one place that feeds the window.

The store keeps a window in step with what an answer must know about it: the rules' findings, the
payments that were left out, and any jump in time that has emptied it.
"""

import time
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from conan_stream.intake.finding_counts import FindingCounts
from conan_stream.intake.findings import Edge
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.pipeline import Read
from conan_stream.intake.rules import Taken
from conan_stream.jit.arrays import Int64s
from conan_stream.model.alert import Notice
from conan_stream.model.batch import Batch
from conan_stream.model.coverage import Coverage
from conan_stream.model.reversals import Reversals, joined
from conan_stream.model.time import HOUR, format_time
from conan_stream.rtfn.left_out import LeftOut
from conan_stream.rtfn.lookup import batch_in
from conan_stream.rtfn.window import MAX_PAYMENTS, Added, Arrival, SlidingWindow

_MOST_AHEAD = 24 * HOUR  # of the wall clock, as the daemon allows by default
_LEAST_JUMP = 24 * HOUR  # a shorter silence may be only a night


class Store:
    """`notices_jumps` is for a window whose clock nothing else holds back."""

    def __init__(
        self,
        form: PaymentFormat,
        span: int | None = None,
        max_payments: int = MAX_PAYMENTS,
        max_left_out: float = LeftOut.allowed_share,
        notices_jumps: bool = False,
    ) -> None:
        self._form = form
        self.window = SlidingWindow(span, max_payments)
        self.window.left_out.allowed_share = max_left_out
        self.finding_counts = FindingCounts(form, span)
        self._jumps = _Jumps(self.window) if notices_jumps else None

    def add(self, read: Read, at_once: bool = False) -> Counter[str]:
        """Counts its payments by outcome. If `at_once`, no query sees only some of them."""
        outcomes, parts = Counter[str](), read.parts
        with self.window.lock:
            if read.left_out or read.refused:
                self.leave_out(read.left_out, read.first_refusal)
            self.finding_counts.add_read(read)
        for part in [joined(parts)] if at_once and len(parts) > 1 else parts:
            outcomes.update(self.add_payments(*part)._asdict())
        with self.window.lock:
            self.finding_counts.expire(self.window.horizon)
        return outcomes

    def add_payments(self, batch: Batch, reversals: Reversals | None = None) -> Added:
        """For payments whose findings are counted already, or are not wanted."""
        if self._jumps:
            self._jumps.expect(batch.times)
        return self.window.add(batch, reversals)

    def prepare(self, taken: Taken) -> Arrival:
        """What `commit` needs, worked out before the window's sole writer takes the lock."""
        return self.window.prepare(taken.decoded.batch, taken.reversals)

    def commit(self, taken: Taken, arrival: Arrival) -> Added:
        """The caller holds the lock, and dates and reports what was left out itself."""
        added = self.window.take(arrival)
        self.finding_counts.add(taken)
        self.finding_counts.expire(self.window.horizon)
        return added

    def leave_out(self, entries: list[tuple[int, str, int]], example: str = "") -> None:
        """Each entry is a time, a reason and a count. `example` is the text of a refusal."""
        self.window.leave_out(entries, example)

    def coverage(self, edge: Edge) -> Coverage:
        """The caller holds the lock."""
        emptied = self._jumps.why_emptied() if self._jumps else None
        gaps = (Notice("time_jumped", emptied),) if emptied else ()
        return replace(self.finding_counts.coverage(edge), gaps=gaps)

    def payments(self) -> Batch:
        return batch_in(self.window.state, np.sort(self.window.state.held().slots()))

    def for_replay(self, span: int, max_payments: int) -> "Store":
        """An empty store that slides, and has from the start all the doubts that this one has."""
        left_out = self.window.left_out
        store = Store(self._form, span, max_payments, left_out.allowed_share)
        store.finding_counts, store.window.change_doubts = (
            self.finding_counts,
            self.window.change_doubts,
        )
        store.leave_out([], left_out.example)
        return store


class _Jump(NamedTuple):
    """More than a span, and more than a day, with no payment."""

    start: int
    end: int
    before: int  # payments that lie behind it
    after: int  # and that have come since


class _Jumps:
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
