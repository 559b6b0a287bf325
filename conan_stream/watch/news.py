"""Which accounts the money of newly arrived payments can have reached.

A new payment can change an answer only if a route through it ends at one of the query's sinks.
So one walk forward from all new payments serves every watch, and since new payments are mostly
the latest, that walk is short.
"""

import numpy as np

from conan_stream.arrays import Int32s, Int64s
from conan_stream.kernels import kernel
from conan_stream.network.reach import Scope, Walk, arrive, clear, walk_forward
from conan_stream.network.reduce import walk_of
from conan_stream.payments.batch import Texts
from conan_stream.payments.time import EARLIEST, LATEST
from conan_stream.window.accounts import find_accounts
from conan_stream.window.state import WindowState, grown
from conan_stream.window.table import ABSENT
from conan_stream.window.window import SlidingWindow

_MOST_UNSPREAD = 2**22  # past this, every account counts as reached


class News:
    """`edition` counts the spreadings, and each account remembers the last that reached it."""

    def __init__(self, window: SlidingWindow) -> None:
        self._window = window
        self._receipts: list[tuple[Int32s, Int64s]] = []
        self._unspread = 0
        self._reached_in = np.zeros(0, np.int64)
        self._all_reached_in = 0
        self.edition = 0

    def listen(self, wanted: bool = True) -> None:
        """While nobody listens, ingest pays nothing."""
        with self._window.lock:
            if wanted and self._window.on_insert is None:
                self._unspread = _MOST_UNSPREAD + 1
            self._window.on_insert = self._note if wanted else None

    def _note(self, slots: Int64s) -> None:
        self._unspread += len(slots) + 100
        if self._unspread <= _MOST_UNSPREAD:
            payments = self._window.state.payments
            self._receipts.append((payments["payee"][slots], payments["time"][slots]))

    def spread(self) -> None:
        with self._window.lock:
            state, reached_in = self._window.state, self._reached_in
            more = len(state.accounts) - len(reached_in)
            self._reached_in = grown(reached_in, len(reached_in), more)
            self.edition += 1
            if self._unspread > _MOST_UNSPREAD:
                self._all_reached_in = self.edition
            elif self._receipts:
                payees, times = map(np.concatenate, zip(*self._receipts, strict=True))
                walk = walk_of(self._window)
                _spread(state, walk, payees, times, self._reached_in, self.edition)
            self._receipts, self._unspread = [], 0

    def has_reached(self, names: Texts, after_edition: int) -> bool:
        """The caller holds the window's lock."""
        numbers = find_accounts(self._window.state, names)[0]
        numbers = numbers[(numbers != ABSENT) & (numbers < len(self._reached_in))]
        return bool(self._reached_in[numbers].max(initial=self._all_reached_in) > after_edition)


@kernel
def _spread(
    state: WindowState, walk: Walk, payees: Int32s, times: Int64s, reached_in: Int64s, edition: int
) -> None:
    for row, payee in enumerate(payees):
        arrive(walk, payee, times[row])
    walk_forward(state, walk, Scope(EARLIEST, LATEST, False))
    for number in walk.touched[: walk.ends[2]]:
        reached_in[number] = edition
    clear(walk)
