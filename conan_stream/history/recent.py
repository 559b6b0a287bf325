"""The daemon's window as the newer part of a timespan, whose older part is in the table.

They meet at the *seam*, the time of the window's oldest payment. Whatever both hold, the table is
asked only for what lies before the seam, and the window only for the rest.
"""

import dataclasses
from collections import Counter
from collections.abc import Collection

import numpy as np
from msgspec.structs import replace

from conan_stream.engine.coverage import CoverageOf, describe_window
from conan_stream.history.hubs import HubTest, Proofs
from conan_stream.history.reading import copied, joined
from conan_stream.history.rounds import Look
from conan_stream.history.visit import Looked
from conan_stream.jit.arrays import Int32s
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.query import Query
from conan_stream.model.time import LATEST
from conan_stream.rtfn.accounts import find_accounts
from conan_stream.rtfn.lookup import batch_in
from conan_stream.rtfn.table import ABSENT
from conan_stream.rtfn.window import SlidingWindow


def seam_of(window: SlidingWindow) -> int:
    """The caller holds the lock. A topic may begin later than the window's span does."""
    return window.extent[0] if window.extent else LATEST


def reaches_back(window: SlidingWindow, query: Query) -> bool:
    """A query with no `start` is about the window, unless it ends before that."""
    first = query.end if query.start is None else query.start
    with window.lock:
        return first is not None and first < seam_of(window)


class Recent:
    """The window as it is at this moment. The caller keeps it pinned."""

    def __init__(self, window: SlidingWindow, query: Query, coverage_of: CoverageOf | None) -> None:
        self._window, self._fetched = window, set[int]()
        self._end = LATEST if query.end is None else query.end
        with window.lock:
            self.seam, self._frozen = seam_of(window), window.freeze()
            newer = replace(query, start=self.seam, end=None)
            seen, doubts, coverage = describe_window(window, newer, coverage_of)
        lacking = [doubt for doubt in doubts if doubt.forbids_all_clear and not seen.complete]
        self.coverage = dataclasses.replace(
            coverage,
            gaps=tuple(doubt.notice for doubt in lacking),
            doubts=tuple(doubt for doubt in doubts if doubt not in lacking),
        )

    def with_older(self, older: Look, accounts: Collection[str], test: HubTest) -> Looked:
        """`older` looks in the table, up to the seam and including it."""
        numbers = self._numbers(accounts)
        slots = {name: self._slots(number) for name, number in numbers.items()}
        hubs: Proofs = {}
        for name, its_slots in slots.items():
            if 0 < test.limit < len(its_slots):
                some = self._one_for_each_other(its_slots, numbers[name], test)
                hubs |= test.proofs_in(self._payments(some), {name})
        table = older([name for name in accounts if name not in hubs], test)
        hubs |= table.hubs
        newer = self._take({numbers[name]: slots[name] for name in slots.keys() - hubs.keys()})
        return Looked(joined([self._not_in(newer, table.payments), newer]), hubs)

    def _numbers(self, accounts: Collection[str]) -> dict[str, int]:
        names = Texts.of(list(accounts))
        with self._window.lock:
            numbers, _ = find_accounts(self._window.state, names, self._frozen.sight)
        return {a: n for a, n in zip(accounts, numbers.tolist(), strict=True) if n != ABSENT}

    def _slots(self, number: int) -> Int32s:
        with self._window.lock:
            state, sight = self._window.state, self._frozen.sight
            account = state.accounts[number]
            block = int(account["block"])
            slots = state.chains[block + int(account["first"]) : block + int(account["last"])] >> 1
        slots = slots[slots < sight.slot_count]
        if len(sight.hidden):
            slots = slots[sight.hidden[slots >> 3] >> (slots & 7) & 1 == 0]
        times = state.payments["time"][slots]
        visible: Int32s = slots[(self.seam <= times) & (times <= self._end)]
        return visible

    def _one_for_each_other(self, slots: Int32s, number: int, test: HubTest) -> Int32s:
        """As far as a proof needs them."""
        slots = slots[self._window.state.payments["amount"][slots] > test.dust]
        payments = self._window.state.payments.take(slots)
        others = np.where(payments["payer"] == number, payments["payee"], payments["payer"])
        return slots[np.unique(others, return_index=True)[1][: test.limit + 1]]

    def _take(self, slots_of: dict[int, Int32s]) -> Batch:
        slots = np.unique(np.concatenate([np.zeros(0, np.int32), *slots_of.values()]))
        payments, before = self._window.state.payments.take(slots), list(self._fetched)
        self._fetched.update(slots_of)
        is_old = np.isin(payments["payer"], before) | np.isin(payments["payee"], before)
        return self._payments(slots[~is_old])

    def _payments(self, slots: Int32s) -> Batch:
        return copied(batch_in(self._window.state, slots))

    def _not_in(self, newer: Batch, older: Batch) -> Batch:
        """A topic may begin among payments of one time, so at the seam itself both are asked, and
        the table adds those that the window lacks. Ids may differ between them, or be missing."""
        held = Counter(_alike(newer.take(newer.times == self.seam)))
        is_kept = older.times != self.seam
        rows = (~is_kept).nonzero()[0]
        for row, payment in zip(rows, _alike(older.take(rows)), strict=True):
            is_kept[row] = held[payment] <= 0
            held[payment] -= 1
        return older.take(is_kept)


def _alike(batch: Batch) -> list[tuple[str, str, int]]:
    ends = batch.payers.strings(), batch.payees.strings()
    return list(zip(*ends, batch.amounts.tolist(), strict=True))
