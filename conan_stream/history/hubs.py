"""Proof that an account is a hub: a payment with each of more counterparties than the limit.

These payments go into the answer's window, where the engine's own count then finds the hub.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from conan_stream.history.reading import Timespan, copied, joined
from conan_stream.jit.arrays import Int64s
from conan_stream.model.batch import Batch

Proofs = dict[str, Batch]

_MOST_REMEMBERED = 2000
# New rows cannot undo a proof, but rows may be deleted from a database, and nothing tells of it.
_REMEMBERED_SECONDS = 300


class HubTest(NamedTuple):
    """A hub has more than `limit` counterparties, by payments of more than `dust`."""

    limit: int  # 0 for no hub at all
    dust: int = 0

    def proving_rows(
        self, ends: Int64s, amounts: Int64s, accounts: Int64s
    ) -> Iterator[tuple[int, Int64s]]:
        """The places of the hubs among `accounts`, each with the rows of its proof. `ends` has each
        row's payer and payee. The largest payments are taken, so that they may pass a later test.
        """
        rows = (-amounts).argsort(kind="stable")[: np.count_nonzero(amounts > self.dust)]
        own, others = ends[rows].ravel(), ends[rows, ::-1].ravel()
        largest = np.unique(own << 32 | others, return_index=True)[1]  # of each pair of accounts
        largest = largest[np.lexsort((largest, own[largest]))]
        firsts = own[largest].searchsorted(accounts)
        counts = own[largest].searchsorted(accounts, "right") - firsts
        for place in np.flatnonzero(counts > self.limit).tolist() if self.limit else ():
            yield place, rows[largest[firsts[place] :][: self.limit + 1] // 2]

    def proofs_in(self, payments: Batch, accounts: Collection[str]) -> Proofs:
        names, numbers = list(accounts), defaultdict[str, int](count().__next__)
        payers, payees, wanted = (
            np.array([numbers[name] for name in some], np.int64)
            for some in (payments.payers.strings(), payments.payees.strings(), names)
        )
        proofs = self.proving_rows(np.stack((payers, payees), axis=1), payments.amounts, wanted)
        return {names[place]: copied(payments.take(rows)) for place, rows in proofs}


class RememberedHubs:
    """A proof serves every later query whose timespan holds it. Safe to share between threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._proofs: dict[str, tuple[float, Batch]] = {}

    def among(self, accounts: Collection[str], timespan: Timespan, test: HubTest) -> Proofs:
        oldest = time.monotonic() - _REMEMBERED_SECONDS
        with self._lock:
            known = {name: self._proofs[name] for name in accounts if name in self._proofs}
        inside = {name: timespan.of(proof) for name, (at, proof) in known.items() if at > oldest}
        return test.proofs_in(joined(list(inside.values())), inside)

    def add(self, proofs: Proofs) -> None:
        with self._lock:
            for name, proof in proofs.items():
                self._proofs.pop(name, None)
                self._proofs[name] = time.monotonic(), proof
            for name in list(self._proofs)[:-_MOST_REMEMBERED]:
                del self._proofs[name]
