"""The sliding window."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple
from weakref import WeakSet

import numpy as np

from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.payments.batch import Batch
from conan_stream.payments.time import EARLIEST
from conan_stream.window.chains import group_entries, link_entries
from conan_stream.window.clock import Clock
from conan_stream.window.expiry import expire, release
from conan_stream.window.frozen import Frozen
from conan_stream.window.insert import Prepared, store_payments
from conan_stream.window.left_out import LeftOut
from conan_stream.window.room import with_room
from conan_stream.window.state import MAX_SLOTS, MOST_LINKED_AT_ONCE, WindowState, grown
from conan_stream.window.turns import TurnTakingLock

_RELEASED_AT_ONCE = 2**16  # of what a long query held back, so that its end stalls no batch
MAX_PAYMENTS = MAX_SLOTS // 2  # the rest is for slots that readers still hold


class Added(NamedTuple):
    kept: int
    duplicate: int
    too_old: int


class SlidingWindow:
    """Every payment at or after `horizon`. With no span, nothing expires by age.

    Chains and tables may be read only under `lock`. The slots, ids and names seen there stay
    valid, without the lock, for as long as the reader has the window `pinned`. Meanwhile the
    chains also keep the payments that expire, so their readers must mind the horizon.
    """

    def __init__(self, span: int | None = None, max_payments: int = MAX_PAYMENTS) -> None:
        self.span = span
        self.max_payments = min(max_payments, MAX_PAYMENTS)
        self.lock = TurnTakingLock()
        self.state = WindowState.empty()
        self.clock = Clock()
        self.left_out = LeftOut(span)
        self.floor = EARLIEST  # earlier payments were dropped to fit `max_payments`
        self.dropped_to_fit = 0
        self.on_insert: Callable[[Int64s], None] | None = None  # given the new slots
        self._retired: deque[tuple[int, Int32s]] = deque()
        self._generation = 0
        self._pins: Counter[int] = Counter()
        self._frozen: WeakSet[Frozen] = WeakSet()

    def __len__(self) -> int:
        return self.state.count("payments")

    @property
    def horizon(self) -> int:
        return max(self.span_start, self.floor)

    @property
    def span_start(self) -> int:
        now = self.clock.time
        return EARLIEST if now is None or self.span is None else max(EARLIEST, now - self.span)

    @property
    def extent(self) -> tuple[int, int] | None:
        """The times of the oldest and the newest payment."""
        oldest, newest = self.state.ages.oldest, self.clock.newest[:1]
        return None if oldest is None else (oldest, newest[0][0])

    def add(self, batch: Batch) -> Added:
        prepared = Prepared.of(batch)
        rows = batch.times.argsort(kind="stable")
        times = batch.times[rows]
        with self.lock:
            self.clock.observe(batch, rows)
            self._expire()
            kept = offered = 0
            for start in range(0, batch.size, MOST_LINKED_AT_ONCE):
                fresh = max(start, int(times.searchsorted(self.horizon)))
                step = rows[fresh : start + MOST_LINKED_AT_ONCE]
                kept += self._insert(prepared, step)
                offered += len(step)
                if len(self) > self.max_payments:
                    self.dropped_to_fit += self._expire()
        return Added(kept, offered - kept, batch.size - offered)

    def leave_out(self, entries: list[tuple[int, str, int]], example: str = "") -> None:
        with self.lock:
            self.left_out.add(entries, self.horizon)
            self.left_out.example = self.left_out.example or example

    @contextmanager
    def pinned(self) -> Iterator[None]:
        with self.lock:
            generation = self._generation
            self._pins[generation] += 1
        try:
            yield
        finally:
            with self.lock:
                self._pins -= Counter([generation])

    def freeze(self) -> Frozen:
        """The caller holds the lock, and keeps the window pinned while it uses the result."""
        counts = map(self.state.count, ("slots_used", "accounts_used"))
        frozen = Frozen(self.horizon, *counts)
        self._frozen.add(frozen)
        return frozen

    def _insert(self, prepared: Prepared, rows: Int64s) -> int:
        batch, ids = prepared.batch, prepared.ids
        stored = ids.spilled, batch.payers, batch.payees
        words = sum(int((t.ends[rows] - t.starts[rows]).sum()) // 8 + len(rows) for t in stored)
        with_ids = int(np.count_nonzero(ids.records["layout"][rows]))
        self.state = with_room(self.state, len(rows), with_ids, words)
        slots = store_payments(self.state, prepared, rows)
        new, space = group_entries(self.state, slots)
        chains = grown(self.state.chains, self.state.count("chains_used"), space)
        self.state = self.state._replace(chains=chains)
        link_entries(self.state, new)
        for frozen in self._frozen:
            frozen.hide(slots)
        if self.on_insert is not None:
            self.on_insert(slots)
        return len(slots)

    def _expire(self) -> int:
        slots, horizon = expire(self.state, self.horizon, self.max_payments)
        if horizon > self.horizon:
            self.floor = horizon
        self.left_out.expire(horizon)
        if len(slots):
            self._retired.append((self._generation, slots))
            self._generation += 1
        oldest_pin = min(self._pins, default=self._generation)
        allowed = len(slots) + _RELEASED_AT_ONCE
        while self._retired and self._retired[0][0] < oldest_pin and allowed > 0:
            allowed -= len(self._retired[0][1])
            release(self.state, self._retired.popleft()[1])
        return len(slots)
