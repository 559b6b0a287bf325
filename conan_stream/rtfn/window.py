"""The sliding window: it takes batches in, lets old payments expire, and lets queries read."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple
from weakref import WeakSet

import numpy as np

from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.model.batch import Batch
from conan_stream.model.expiring import ExpiringCounts
from conan_stream.model.reversals import Netted, Reversals, net
from conan_stream.model.standing import MovedRows
from conan_stream.model.time import EARLIEST, LATEST
from conan_stream.rtfn.clock import Clock
from conan_stream.rtfn.copy_chains import group_entries, link_entries
from conan_stream.rtfn.expiry import expire, release, withdraw
from conan_stream.rtfn.fair_lock import FairLock
from conan_stream.rtfn.frozen import Frozen
from conan_stream.rtfn.insert import Prepared, store_payments, with_capacity
from conan_stream.rtfn.left_out import LeftOut
from conan_stream.rtfn.lookup import held_among, slots_like, slots_with_ids
from conan_stream.rtfn.rereading import note_rereading
from conan_stream.rtfn.sample import PaymentSample
from conan_stream.rtfn.state import MAX_SLOTS, MOST_LINKED_AT_ONCE, WindowState, grown
from conan_stream.rtfn.texts import words_for

_RELEASED_AT_ONCE = 2**16  # of what a long query held back, so that its end stalls no batch
MAX_PAYMENTS = MAX_SLOTS // 2  # the rest is for slots that readers still hold


class Added(NamedTuple):
    kept: int
    duplicate: int
    too_old: int
    reversed: int = 0
    unmatched_reversal: int = 0


class Arrival(NamedTuple):
    """A batch and its reversals, with all that can be worked out before taking the lock."""

    prepared: Prepared
    rows: Int64s  # in time order
    reversals: Reversals | None
    with_ids: Int32s  # the slots that reversals by id alone may mean


class _Retired(NamedTuple):
    generation: int
    slots: Int32s
    have_expired: bool  # or were reversed


class SlidingWindow:
    """Every payment at or after `horizon`. With no span, nothing expires by age.

    Chains and tables may be read only under `lock`. The slots, ids and names seen there stay
    valid, without the lock, for as long as the reader has the window `pinned`. Meanwhile the
    chains also keep the payments that expire or are reversed, so their readers `freeze` it.
    """

    def __init__(self, span: int | None = None, max_payments: int = MAX_PAYMENTS) -> None:
        self.span = span
        self.max_payments = min(max_payments, MAX_PAYMENTS)
        self.lock = FairLock()
        self.state = WindowState.empty()
        self.clock = Clock()
        self.sample = PaymentSample()
        self.left_out = LeftOut(span)
        self.change_doubts = ExpiringCounts[str](span)  # what change events have left in doubt
        self.moved = MovedRows()
        self.floor = EARLIEST  # earlier payments were dropped to fit `max_payments`
        self.dropped_to_fit = 0
        self.reversed = 0  # payments so far
        # Given the slots of payments that are new, or are being reversed.
        self.on_change: Callable[[Int32s | Int64s], None] | None = None
        self._retired: deque[_Retired] = deque()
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

    def add(self, batch: Batch, reversals: Reversals | None = None) -> Added:
        return self.take(self.prepare(batch, reversals))

    def prepare(self, batch: Batch, reversals: Reversals | None = None) -> Arrival:
        """The first half of `add`, for a sole writer that must hold the lock around `take`."""
        with_ids = np.zeros(0, np.int32)
        if reversals is not None:
            with self.pinned():
                with_ids = slots_with_ids(self.state, reversals.payments.ids.take(reversals.by_id))
        return Arrival(Prepared.of(batch), batch.times.argsort(kind="stable"), reversals, with_ids)

    def take(self, arrival: Arrival) -> Added:
        batch, reversals = arrival.prepared.batch, arrival.reversals
        if reversals is None or reversals.payments.size == 0:
            return self._add(arrival)
        old = reversals.payments
        with self.lock:
            alike = slots_like(self.state, self.freeze().visible, old.take(old.amounts > 0))
            held = held_among(self.state, np.concatenate((arrival.with_ids, alike)))
            times = [time for time, _ in self.clock.newest] + batch.times.tolist()
            self.moved.now = newest = max(times, default=LATEST)
            netted = net(batch, reversals, held, self.moved)
            if len(self) or batch.size:
                self.change_doubts.add(
                    [(newest, *doubt) for doubt in netted.doubts.items()], self.horizon
                )
            self._take_back(netted)
            kept, duplicate, too_old, *_ = self._add(arrival, netted.kept)
            self.moved.expire(self.horizon)
            note_rereading(self.change_doubts, self.state, netted.reread, self.horizon)
        kept, duplicate = kept - netted.repeats, duplicate + netted.repeats
        return Added(kept, duplicate, too_old, netted.reversed, netted.unmatched)

    def _add(self, arrival: Arrival, standing: Bools | None = None) -> Added:
        prepared, all_rows, batch = arrival.prepared, arrival.rows, arrival.prepared.batch
        rows = all_rows if standing is None else all_rows[standing[all_rows]]
        times = batch.times[rows]
        with self.lock:
            # Also those taken back at once: in a later batch they would have moved it too.
            self.clock.observe(batch, all_rows)
            self._expire()
            kept = offered = 0
            for start in range(0, len(rows), MOST_LINKED_AT_ONCE):
                fresh = max(start, int(times.searchsorted(self.horizon)))
                step = rows[fresh : start + MOST_LINKED_AT_ONCE]
                kept += self._insert(prepared, step)
                offered += len(step)
                if len(self) > self.max_payments:
                    self.dropped_to_fit += self._expire()
        return Added(kept + batch.size - len(rows), offered - kept, len(rows) - offered)

    def _take_back(self, netted: Netted) -> None:
        if netted.slots:
            slots = np.array(netted.slots, np.int32)
            if self.on_change is not None:
                self.on_change(slots)
            withdraw(self.state, slots)
            self.reversed += len(slots)
            self._retire(slots, have_expired=False)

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
        if self.reversed:
            for retired in self._retired:
                if not retired.have_expired:
                    frozen.hide(retired.slots)
        return frozen

    def _insert(self, prepared: Prepared, rows: Int64s) -> int:
        batch, ids = prepared.batch, prepared.ids
        stored = ids.spilled, batch.payers, batch.payees
        words = sum([words_for(texts.starts, texts.ends, rows) for texts in stored])
        with_ids = int(np.count_nonzero(ids.records["layout"][rows]))
        self.state = with_capacity(self.state, len(rows), with_ids, words)
        slots = store_payments(self.state, prepared, rows)
        new, space = group_entries(self.state, slots)
        chains = grown(self.state.chains, self.state.count("chains_used"), space)
        if chains is not self.state.chains:
            self.state = self.state._replace(chains=chains)
        link_entries(self.state, new)
        self.sample.note(self.state, slots)
        for frozen in self._frozen or ():
            frozen.hide(slots)
        if self.on_change is not None:
            self.on_change(slots)
        return len(slots)

    def _expire(self) -> int:
        slots, horizon = expire(self.state, asked := self.horizon, self.max_payments)
        if horizon > asked:
            self.floor = horizon
        self.left_out.expire(horizon)
        self.change_doubts.expire(horizon)
        self._retire(slots, have_expired=True)
        return len(slots)

    def _retire(self, slots: Int32s, have_expired: bool) -> None:
        if len(slots):
            self._retired.append(_Retired(self._generation, slots, have_expired))
            self._generation += 1
        oldest_pin = min(self._pins, default=self._generation)
        allowed = len(slots) + _RELEASED_AT_ONCE
        while self._retired and self._retired[0].generation < oldest_pin and allowed > 0:
            retired = self._retired.popleft()
            allowed -= len(retired.slots)
            release(self.state, retired.slots, retired.have_expired)
