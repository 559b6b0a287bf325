"""Which accounts the money of newly arrived payments can have reached.

A new payment can change an answer only if a route through it ends at one of the query's sinks.
So one walk forward from all new payments serves every watch, and since new payments are mostly
the latest, that walk is short.

Under the hub rule, and in a trace, a payment off the routes can matter too: it may make a hub of
an account on them, or carry a trace further. So the payers are marked as well.

A payment that is reversed is followed in the same way. Of those reversed on one route, the last
still leads to its end.
"""

from weakref import WeakSet

import numpy as np

from conan_stream.densest.network.reach import FORWARD, Pass
from conan_stream.densest.network.walker import RouteRules, WindowView, walking
from conan_stream.jit.arrays import Int32s, Int64s, Records
from conan_stream.model.time import LATEST
from conan_stream.rtfn.state import grown
from conan_stream.rtfn.table import ABSENT
from conan_stream.rtfn.window import SlidingWindow

_MOST_PENDING = 2**21  # payments; past this they are forgotten, and every account counts as reached
_BATCH_OVERHEAD = 100  # what a batch's arrays cost in memory, in payments


class EarliestChange:
    """The time of the earliest payment that has come or been reversed. Guarded by the window's
    lock."""

    time = LATEST

    def take(self) -> int:
        time, self.time = self.time, LATEST
        return time


class ChangeTracker:
    """Each call of `propagate` makes a new `revision`. An account remembers the last revision in
    which new money reached it, so a watch need only compare that with the one it last saw."""

    def __init__(self, window: SlidingWindow) -> None:
        self._window = window
        self._payments: list[Records] = []
        self._pending = 0
        self._reached_in = np.zeros(0, np.int64)
        self._all_reached_in = 0
        self._earliest: WeakSet[EarliestChange] = WeakSet()
        self.revision = 0

    def track(self, wanted: bool = True) -> None:
        """While nothing is tracked, ingest pays nothing."""
        with self._window.lock:
            if wanted and self._window.on_change is None:
                self._pending = _MOST_PENDING + 1  # anything may have come meanwhile
            self._window.on_change = self._note if wanted else None

    def earliest_change(self) -> EarliestChange:
        """It is kept up to date for as long as the caller holds it."""
        with self._window.lock:
            self._earliest.add(change := EarliestChange())
        return change

    def _note(self, slots: Int32s | Int64s) -> None:
        if self._earliest:
            time = int(self._window.state.payments["time"][slots].min(initial=LATEST))
            for change in self._earliest:
                change.time = min(change.time, time)
        self._pending += len(slots) + _BATCH_OVERHEAD
        if self._pending <= _MOST_PENDING:
            self._payments.append(self._window.state.payments.take(slots))

    def propagate(self) -> None:
        """For one thread at a time."""
        window, revision = self._window, self.revision + 1
        with window.pinned():
            with window.lock:
                frozen, batches, pending = window.freeze(), self._payments, self._pending
                self._payments, self._pending = [], 0
            more = frozen.account_count - len(self._reached_in)
            self._reached_in = grown(self._reached_in, len(self._reached_in), more)
            if pending > _MOST_PENDING:
                self._all_reached_in = revision
            elif batches:
                self._mark(WindowView(window, frozen), np.concatenate(batches), revision)
        self.revision = revision

    def _mark(self, view: WindowView, payments: Records, revision: int) -> None:
        # Payments that have expired since count too: a watch may have seen one, or a hub it made.
        self._reached_in[payments["payer"]] = self._reached_in[payments["payee"]] = revision
        payments = payments[payments["time"] >= view.scope.start]
        with walking(view, RouteRules()) as walker:
            payees, times = payments["payee"].astype(np.int64), payments["time"].copy()
            walker.collect(payees, Pass(FORWARD, 0, False, False), times)
            self._reached_in[walker.touched] = revision

    def has_reached(self, numbers: Int64s, after_revision: int) -> bool:
        """Whether any of these accounts has paid, or can have got new money."""
        reached_in = self._reached_in
        numbers = numbers[(numbers != ABSENT) & (numbers < len(reached_in))]
        return bool(reached_in[numbers].max(initial=self._all_reached_in) > after_revision)
