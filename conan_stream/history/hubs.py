"""Proof that an account is a hub: a payment with each of more counterparties than the limit.

These payments go into the answer's window, where the engine's own count then finds the hub.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from conan_stream.history.reading import Timespan, copied, joined
from conan_stream.model.batch import Batch

Proofs = dict[str, Batch]

_MOST_REMEMBERED = 2000
# New rows cannot undo a proof, but rows may be deleted from a database, and nothing tells of it.
_REMEMBERED_SECONDS = 300


class HubTest(NamedTuple):
    """A hub has more than `limit` counterparties, by payments of more than `dust`."""

    limit: int  # 0 for no hub at all
    dust: int = 0

    def proofs_in(self, payments: Batch, accounts: Collection[str]) -> Proofs:
        """Of the largest payments, so that they may pass a later test too."""
        order = (-payments.amounts).argsort(kind="stable")
        payments = payments.take(order[payments.amounts[order] > self.dust])
        row_with: dict[str, dict[str, int]] = defaultdict(dict)
        pairs = zip(payments.payers.strings(), payments.payees.strings(), strict=True)
        for row, (payer, payee) in enumerate(pairs):
            for account, other in ((payer, payee), (payee, payer)):
                if account in accounts and len(row_with[account]) <= self.limit:
                    row_with[account].setdefault(other, row)
        return {
            account: copied(payments.take(np.array(list(rows.values()))))
            for account, rows in row_with.items()
            if 0 < self.limit < len(rows)
        }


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
