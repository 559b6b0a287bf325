"""Which accounts the money of newly arrived payments can have reached.

A new payment can change an answer only if a route through it ends at one of the query's sinks.
So one walk forward from all new payments serves every watch, and since new payments are mostly
the latest, that walk is short.
"""

import numpy as np

from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.jit.kernels import kernel
from conan_stream.network.reach import Scope, Walk, arrive, clear, walk_forward
from conan_stream.network.reduce import walk_of
from conan_stream.payments.batch import Texts
from conan_stream.payments.time import EARLIEST, LATEST
from conan_stream.window.accounts import find_accounts
from conan_stream.window.state import WindowState, grown
from conan_stream.window.table import ABSENT
from conan_stream.window.window import SlidingWindow

_MOST_PENDING = 2**22  # payments; past this they are forgotten, and every account counts as reached
_BATCH_OVERHEAD = 100  # what a batch's arrays cost in memory, in payments


class ChangeTracker:
    """Each call of `propagate` makes a new `revision`. An account remembers the last revision in
    which new money reached it, so a watch need only compare that with the one it last saw."""

    def __init__(self, window: SlidingWindow) -> None:
        self._window = window
        self._receipts: list[tuple[Int32s, Int64s]] = []
        self._pending = 0
        self._reached_in = np.zeros(0, np.int64)
        self._all_reached_in = 0
        self.revision = 0

    def track(self, wanted: bool = True) -> None:
        """While nothing is tracked, ingest pays nothing."""
        with self._window.lock:
            if wanted and self._window.on_insert is None:
                self._pending = _MOST_PENDING + 1  # anything may have come meanwhile
            self._window.on_insert = self._note if wanted else None

    def _note(self, slots: Int64s) -> None:
        self._pending += len(slots) + _BATCH_OVERHEAD
        if self._pending <= _MOST_PENDING:
            payments = self._window.state.payments
            self._receipts.append((payments["payee"][slots], payments["time"][slots]))

    def propagate(self) -> None:
        with self._window.lock:
            state, reached_in = self._window.state, self._reached_in
            more = len(state.accounts) - len(reached_in)
            self._reached_in = grown(reached_in, len(reached_in), more)
            self.revision += 1
            if self._pending > _MOST_PENDING:
                self._all_reached_in = self.revision
            elif self._receipts:
                payees, times = map(np.concatenate, zip(*self._receipts, strict=True))
                walk = walk_of(self._window)
                _mark_reached(state, walk, payees, times, self._reached_in, self.revision)
            self._receipts, self._pending = [], 0

    def has_reached(self, names: Texts, after_revision: int) -> bool:
        """The caller holds the window's lock."""
        numbers = find_accounts(self._window.state, names)[0]
        numbers = numbers[(numbers != ABSENT) & (numbers < len(self._reached_in))]
        return bool(self._reached_in[numbers].max(initial=self._all_reached_in) > after_revision)


@kernel
def _mark_reached(
    state: WindowState, walk: Walk, payees: Int32s, times: Int64s, reached_in: Int64s, revision: int
) -> None:
    for row, payee in enumerate(payees):
        arrive(walk, payee, times[row])
    walk_forward(state, walk, Scope(EARLIEST, LATEST, False))
    for number in walk.touched[: walk.ends[2]]:
        reached_in[number] = revision
    clear(walk)
