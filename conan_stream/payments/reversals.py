"""Change events that take payments back, and which payments those are.

Events count in their order, and the result does not depend on how they were cut into batches.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.payments.batch import Batch

Payment = tuple[str, str, str, int, int]  # as a batch's columns


class Reversals(NamedTuple):
    """They go with the batch that was read from the same events."""

    payments: Batch  # as they were; with the amount 0 where at most the id is known
    places: Int64s  # how many of the batch's payments came before each
    is_keyed: Bools  # the id is known to be the row's key, so all that have it are that row


Events = tuple[Batch, Reversals | None]


class Netted(NamedTuple):
    kept: Bools  # of the batch
    slots: list[int]  # of the held payments that are taken back
    reversed: int
    unmatched: int
    untold: int  # of the unmatched: the event does not say which payment it means


def payments_in(batch: Batch) -> list[Payment]:
    ids, payers, payees = (texts.strings() for texts in batch[:3])
    return list(zip(ids, payers, payees, batch.amounts.tolist(), batch.times.tolist(), strict=True))


def net(batch: Batch, reversals: Reversals, held: Iterable[tuple[Payment, int]] = ()) -> Netted:
    """`held` has every earlier payment that a reversal may mean, with its slot."""
    standing, kept = _Standing(), np.ones(batch.size, np.bool_)
    for payment, slot in held:
        standing.add(payment, slot)
    arriving, arrived, slots = payments_in(batch), 0, []
    unmatched = untold = 0
    places, are_keyed = reversals.places.tolist(), reversals.is_keyed.tolist()
    for old, place, is_keyed in zip(
        payments_in(reversals.payments), places, are_keyed, strict=True
    ):
        for row in range(arrived, place):
            standing.add(arriving[row], ~row)
        arrived, meant = place, standing.meant_by(old)
        if not meant or (len(meant) > 1 and not is_keyed):
            unmatched, untold = unmatched + 1, untold + (meant != [])
            continue
        for copy in chain.from_iterable(map(standing.take, meant)):
            if copy < 0:
                kept[~copy] = False
            else:
                slots.append(copy)
    return Netted(kept, slots, reversals.payments.size - unmatched, unmatched, untold)


def joined(parts: Sequence[Events]) -> Events:
    shifted, before = [], 0
    for part, reversals in parts:
        if reversals is not None:
            shifted.append(reversals._replace(places=reversals.places + before))
        before += part.size
    batch = Batch.join([part for part, _ in parts])
    if not shifted:
        return batch, None
    payments, places, is_keyed = zip(*shifted, strict=True)
    return batch, Reversals(Batch.join(payments), np.concatenate(places), np.concatenate(is_keyed))


class _Standing:
    """Each payment's copies: a slot, or `~row` in the batch."""

    def __init__(self) -> None:
        self._copies: dict[Payment, list[int]] = defaultdict(list)
        self._by_id: dict[str, set[Payment]] = defaultdict(set)

    def add(self, payment: Payment, copy: int) -> None:
        self._copies[payment].append(copy)
        self._by_id[payment[0]].add(payment)

    def meant_by(self, old: Payment) -> list[Payment] | None:
        """None if it could be any."""
        id, _, _, amount, _ = old
        if amount:
            return [old] if self._copies.get(old) else []
        return list(self._by_id[id]) if id else None

    def take(self, payment: Payment) -> list[int]:
        """Copies with an id are redeliveries of one payment. Those with none are one each."""
        if not payment[0]:
            return [self._copies[payment].pop()]
        self._by_id[payment[0]].remove(payment)
        return self._copies.pop(payment)
