"""Change events that bear on earlier payments, and what becomes of those payments.

Events count in their order, and the result does not depend on how they were cut into batches.
Only the events of one row are sure to be in order: those of others may be on other partitions.

An event without its whole old row finds its payment by the id, as far as `Trust` allows:

- The id is the message's key. The payment with that id is the row's.
- The message has no key, as in a file. An update or a delete takes a payment back if only one has
  the id. With `reversals`, a read replaces that one if it has the same accounts. Otherwise both
  count, and are doubted as repeats.
- The id is not the key, or is a number and there are several topics. Nothing is taken back, and
  that is doubted. A payment with the id and two more fields in common is doubted as a repeat.
- There is no id. A read counts, and is doubted as a repeat if a payment has its accounts and time.
  An update is refused.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.jit.kernels import kernel
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.standing import MovedRows, Standing, StandingPayment, payments_in

# Why the payments that stand may not be the table's. A snapshot stores these words.
# UNREAD is only a hint. It can stay although nothing is wrong: after a rebuild, when partitions are
# read far out of step, or beside other topics' payments. It is not raised by a snapshot that finds
# none of the window's payments, and can miss a row that was the only payment on its partition.
UNTOLD, REPEATED, STALE, UNREAD = "untold", "repeated", "stale", "unread"
_SPREAD = 0x2545F4914F6CDD1D  # an odd number with its bits well mixed


class Action(IntEnum):
    TAKE_BACK = auto()  # the row as it was no longer counts
    RESTATE = auto()  # a snapshot's read, which is all that is left of the row's past
    ENTER = auto()  # an update that is a payment only if the row has none yet
    QUESTION = auto()  # the row may have changed, but its payment has to stay
    MOVE_IN = auto()  # the row has a new key
    NOTHING = auto()


class Trust(IntEnum):
    """How far an id can be trusted to name one row."""

    NONE = auto()
    ASSUMED = auto()  # nothing shows it, or speaks against it
    KEY = auto()  # the message's key has shown it, so all that have the id are that row


class Intent(NamedTuple):
    action: Action
    trust: Trust
    key: str  # of the row, where that is something other than the id
    follows_gap: bool  # a read by a snapshot that may stand in for events never sent
    is_payment: bool  # the event's new row is in the batch


class Intents(NamedTuple):
    """A column for each field of `Intent`."""

    actions: Int64s
    trusts: Int64s
    keys: NDArray[Any]
    follow_gaps: Bools
    are_payments: Bools

    @classmethod
    def of(cls, size: int, action: Action = Action.TAKE_BACK) -> "Intents":
        codes = np.full(size, int(action)), np.full(size, int(Trust.ASSUMED))
        return cls(*codes, np.full(size, "", object), *np.zeros((2, size), np.bool_))

    def are(self, action: Action) -> Bools:
        found: Bools = self.actions == int(action)
        return found

    def take(self, rows: Int64s) -> "Intents":
        return Intents._make(column[rows] for column in self)

    def each(self) -> Iterable[Intent]:
        actions, trusts, *rest = (column.tolist() for column in self)
        members = map(_ACTIONS.__getitem__, actions), map(_TRUSTS.__getitem__, trusts)
        return map(Intent._make, zip(*members, *rest, strict=True))


_ACTIONS, _TRUSTS = {one.value: one for one in Action}, {one.value: one for one in Trust}


class Reversals(NamedTuple):
    """The events that bear on earlier payments. They go with the batch read from the same ones."""

    payments: Batch  # that the events mean; the amount is 0 in one to be found by its id
    places: Int64s  # how many of the batch's payments came before each
    intents: Intents

    @property
    def by_id(self) -> Bools:
        """The reversals whose payments can be found only by their id."""
        idle = self.intents.are(Action.MOVE_IN) | self.intents.are(Action.NOTHING)
        found: Bools = ~idle & (self.payments.amounts == 0) & self.payments.ids.filled
        return found


Events = tuple[Batch, Reversals | None]
Reread = tuple[StandingPayment, StandingPayment | None]  # what a read found, and what it left


@dataclass
class Netted:
    kept: Bools  # of the batch
    slots: list[int] = field(default_factory=list)  # of the held payments that are taken back
    reversed: int = 0
    unmatched: int = 0
    repeats: int = 0  # of those not kept: their row has a payment already
    doubts: Counter[str] = field(default_factory=Counter)
    reread: list[Reread] = field(default_factory=list)  # by reads that follow a gap


def net(
    batch: Batch,
    reversals: Reversals,
    held: Sequence[tuple[StandingPayment, int]] = (),
    moved: MovedRows | None = None,
) -> Netted:
    """Applies the reversals in order. `held` has every earlier payment that one may mean, with its
    slot. `moved` is brought up to date."""
    netting = _Netting(batch.size, held, moved or MovedRows())
    acting, rows = _interacting(batch, reversals, Texts.of([payment.id for payment, _ in held]))
    intents, places = reversals.intents.take(acting), reversals.places[acting]
    unmatched = reversals.intents.are(Action.TAKE_BACK).sum() - intents.are(Action.TAKE_BACK).sum()
    netting.netted.unmatched = int(unmatched)
    arriving = dict(zip(rows.tolist(), payments_in(batch.take(rows)), strict=True))
    waiting = rows[::-1].tolist()
    olds = payments_in(reversals.payments.take(acting))
    for old, place, intent in zip(olds, places.tolist(), intents.each(), strict=True):
        while waiting and waiting[-1] < place:
            if netting.netted.kept[row := waiting.pop()]:
                netting.standing.add(arriving[row], ~row)
        netting.apply(intent, old, arriving[place] if intent.is_payment else None, place)
    return netting.netted


def _interacting(batch: Batch, reversals: Reversals, held: Texts) -> tuple[Int64s, Int64s]:
    """The reversals that may find a payment, and the rows of the batch that they bear on. Most of
    a first snapshot's reads, and of the updates that settle a row, find none."""
    places, intents = reversals.places, reversals.intents
    size = min(64 * (batch.size + len(places)), 2**22) + 2
    new, old = _buckets(batch.ids, size), _buckets(reversals.payments.ids, size)
    own = old.copy()  # the id of each one's new row, if it has one
    own[intents.are_payments] = new[places[intents.are_payments]]
    firsts = np.full(size, batch.size, np.int32)  # the row in which each id is first seen
    np.minimum.at(firsts, new, np.arange(batch.size, dtype=np.int32))
    firsts[_buckets(held, size)] = firsts[0] = -1
    acts = np.minimum(firsts[old], firsts[own]) < places
    acts |= (intents.keys != "") | intents.are(Action.MOVE_IN)
    is_meant = np.zeros(size, np.bool_)
    is_meant[old[acts]] = is_meant[own[acts]] = True
    return acts.nonzero()[0], is_meant[new].nonzero()[0]


@kernel
def _buckets(ids: Texts, count: int) -> Int64s:
    """Hashes each id, and gives 0 for none. Two ids that collide only cost time."""
    buckets = np.zeros(len(ids.starts), np.int64)
    for row in range(len(buckets)):
        for at in range(ids.starts[row], ids.ends[row]):
            buckets[row] = (buckets[row] ^ ids.data[at]) * _SPREAD
        buckets[row] = (buckets[row] >> 32) % count
    return buckets


class _Netting:
    def __init__(
        self, size: int, held: Iterable[tuple[StandingPayment, int]], moved: MovedRows
    ) -> None:
        self.netted, self.standing = Netted(np.ones(size, np.bool_)), Standing(held)
        self._moved = moved

    def apply(
        self, intent: Intent, old: StandingPayment, new: StandingPayment | None, place: int
    ) -> None:
        if intent.action is Action.TAKE_BACK:
            self._take_back(intent, old)
        elif intent.action is Action.RESTATE:
            self._restate(intent, old, new)
        elif intent.action is Action.ENTER and new:
            self._enter(intent, new, place)
        elif intent.action is Action.QUESTION and self._of_row(intent, old):
            self.netted.doubts[STALE] += 1
        if intent.action is Action.MOVE_IN or intent.key in self._moved:
            self._moved.note(intent.key, new)

    def _take_back(self, intent: Intent, old: StandingPayment) -> None:
        if self._moved.is_of_another(old, intent.key):
            return
        meant = self.standing.like(old) if old.id else None  # None if it could be any
        if old.amount:
            meant = [old] * (old in self.standing)
        if meant and (len(meant) == 1 or intent.trust is Trust.KEY):
            self._take(meant)
        else:
            self.netted.unmatched += 1
            self.netted.doubts[UNTOLD] += meant != []

    def _restate(self, intent: Intent, old: StandingPayment, new: StandingPayment | None) -> None:
        found = self._of_row(intent, new or old)
        is_assumed = intent.trust is Trust.ASSUMED and [p[1:3] for p in found] == [old[1:3]]
        if intent.trust is Trust.KEY or is_assumed:
            self._take([payment for payment in found if payment != new])
        elif new and new.id and new in found:
            found = [new]
        elif found:
            self.netted.doubts[REPEATED if new else STALE] += 1
            return
        if intent.follows_gap:
            self.netted.reread += [(payment, new) for payment in found]

    def _enter(self, intent: Intent, new: StandingPayment, place: int) -> None:
        found = self._of_row(intent, new)
        if found and not (new.id and new in found):  # or it is dropped as a redelivery
            if intent.trust is Trust.KEY:
                self.netted.kept[place] = False
                self.netted.repeats += 1
            else:
                self.netted.doubts[REPEATED] += 1

    def _of_row(self, intent: Intent, row: StandingPayment) -> list[StandingPayment]:
        """The payments that are the row's, or may be. Rows of two tables can share an id by
        chance, but then seldom two more fields."""
        alike = [p for p in self.standing.like(row) if not self._moved.is_of_another(p, intent.key)]
        if intent.trust is not Trust.NONE:
            return alike
        return [p for p in alike if sum(a == b for a, b in zip(p[1:], row[1:], strict=True)) >= 2]

    def _take(self, payments: list[StandingPayment]) -> None:
        self.netted.reversed += bool(payments)
        for payment in payments:
            for copy in self.standing.take(payment):
                if copy < 0:
                    self.netted.kept[~copy] = False
                else:
                    self.netted.slots.append(copy)


def joined(parts: Sequence[Events]) -> Events:
    shifted, before = [], 0
    for part, reversals in parts:
        if reversals is not None:
            shifted.append(reversals._replace(places=reversals.places + before))
        before += part.size
    batch = Batch.join([part for part, _ in parts])
    if not shifted:
        return batch, None
    payments, places, of_parts = zip(*shifted, strict=True)
    intents = Intents._make(map(np.concatenate, zip(*of_parts, strict=True)))
    return batch, Reversals(Batch.join(payments), np.concatenate(places), intents)
