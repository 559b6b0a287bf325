"""The daemon's window as the newer part of a timespan, whose older part is in the table.

They meet at the *seam*, from which the window is known to be whole. The table is asked only up to
the seam. The window may have some of those payments too, such as late ones. Each counts once.
"""

import dataclasses
from collections import Counter
from collections.abc import Collection

import numpy as np
from msgspec.structs import replace

from conan_stream.densest.network.walker import NO_ACCOUNTS
from conan_stream.engine.ledger import Ledger
from conan_stream.history.fetcher import FetchedPayments
from conan_stream.history.hubs import HubTest
from conan_stream.history.reading import copied, joined
from conan_stream.history.rounds import Fetch
from conan_stream.model.batch import Batch
from conan_stream.model.coverage import CoverageOf
from conan_stream.model.query import Query
from conan_stream.model.time import LATEST, SECOND
from conan_stream.rtfn.window import SlidingWindow


def _oldest(window: SlidingWindow) -> int:
    """The caller holds the lock."""
    return window.extent[0] if window.extent else LATEST


def reaches_back(window: SlidingWindow, query: Query, whole_from: int) -> bool:
    """A query with no `start` is about the window, unless it ends before that."""
    first = query.end if query.start is None else query.start
    with window.lock:
        return first is not None and first < max(_oldest(window), whole_from)


class Recent:
    """The window as it is at this moment. The caller keeps it pinned, and knows from when it was
    fed every payment."""

    def __init__(
        self, window: SlidingWindow, query: Query, coverage_of: CoverageOf | None, whole_from: int
    ) -> None:
        with window.lock:
            oldest = _oldest(window)
            self.seam = max(oldest, whole_from)
            start = oldest if query.start is None else max(oldest, query.start)
            self._ledger = ledger = Ledger(window, replace(query, start=start), coverage_of)
        seen, doubts, coverage = ledger.seen, ledger.doubts, ledger.coverage
        self._fetched = NO_ACCOUNTS
        lacking = [doubt for doubt in doubts if doubt.forbids_all_clear and not seen.complete]
        self.coverage = dataclasses.replace(
            coverage,
            gaps=tuple(doubt.notice for doubt in lacking),
            doubts=tuple(doubt for doubt in doubts if doubt not in lacking),
        )

    def with_older(self, older: Fetch, accounts: Collection[str], test: HubTest) -> FetchedPayments:
        """`older` looks in the table, up to the seam and including it."""
        names, ledger = list(accounts), self._ledger
        numbers = ledger.look_up(names)[0]
        slots = ledger.statements(numbers, NO_ACCOUNTS)
        payments = ledger.payments(slots)
        ends = np.stack((payments["payer"], payments["payee"]), axis=1).astype(np.int64)
        proofs = test.proving_rows(ends, payments["amount"], numbers)
        hubs = {names[place]: copied(ledger.batch_of(slots[rows])) for place, rows in proofs}
        table = older([name for name in names if name not in hubs], test)
        hubs |= table.hubs
        whole = numbers[np.array([name not in hubs for name in names], np.bool_)]
        is_new = np.isin(ends, whole).any(axis=1) & ~np.isin(ends, self._fetched).any(axis=1)
        self._fetched = np.concatenate((self._fetched, whole))
        newer = copied(ledger.batch_of(slots[is_new]))
        return FetchedPayments(joined([self._not_in(newer, table.payments), newer]), hubs)

    def _not_in(self, newer: Batch, older: Batch) -> Batch:
        """Up to the seam and including it, the table adds those that the window lacks. Ids may
        differ between them, or be missing, and a table may drop the fractions of a second."""
        early = newer.take(newer.times // SECOND <= self.seam // SECOND)
        held = Counter(_alike(early))
        is_kept = ~np.isin(older.times // SECOND, early.times // SECOND)
        rows = (~is_kept).nonzero()[0]
        for row, payment in zip(rows, _alike(older.take(rows)), strict=True):
            is_kept[row] = held[payment] <= 0
            held[payment] -= 1
        return older.take(is_kept)


def _alike(batch: Batch) -> list[tuple[str, str, int, int]]:
    ends = batch.payers.strings(), batch.payees.strings()
    return list(zip(*ends, batch.amounts.tolist(), (batch.times // SECOND).tolist(), strict=True))
