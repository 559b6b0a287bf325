"""The payments that change events may mean, one Python object each."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import repeat
from typing import NamedTuple

from conan_stream.model.batch import Batch


class StandingPayment(NamedTuple):
    id: str
    payer: str
    payee: str
    amount: int
    time: int


def payments_in(batch: Batch) -> list[StandingPayment]:
    ids, payers, payees = (texts.strings() for texts in batch[:3])
    rows = zip(ids, payers, payees, batch.amounts.tolist(), batch.times.tolist(), strict=True)
    return list(
        map(tuple.__new__, repeat(StandingPayment), rows)
    )  # with no call of Python for each


class Standing:
    """Each payment's copies: a slot of the window, or `~row` in the batch."""

    def __init__(self, held: Iterable[tuple[StandingPayment, int]]) -> None:
        self._kinds: dict[object, dict[StandingPayment, list[int]]] = defaultdict(dict)
        for payment, slot in held:
            self.add(payment, slot)

    def __contains__(self, payment: StandingPayment) -> bool:
        return payment in self._kind(payment)

    def add(self, payment: StandingPayment, copy: int) -> None:
        self._kind(payment).setdefault(payment, []).append(copy)

    def like(self, payment: StandingPayment) -> list[StandingPayment]:
        """Those with its id. If it has none, those with its accounts and its time."""
        return list(self._kind(payment))

    def take(self, payment: StandingPayment) -> list[int]:
        """Copies with an id are redeliveries of one payment. Those with none are one each."""
        kind = self._kind(payment)
        if payment.id or len(kind[payment]) == 1:
            return kind.pop(payment)
        return [kind[payment].pop()]

    def _kind(self, payment: StandingPayment) -> dict[StandingPayment, list[int]]:
        return self._kinds[payment.id or (payment.payer, payment.payee, payment.time)]


Moved = tuple[
    str, StandingPayment | None, int
]  # a key, its row's payment, and the time to keep it for


class MovedRows:
    """The present payment of each row that came by a change of a key that is not its id.

    The old key's events may be read after the new key's, from another partition. They speak of
    the same payment, which the window holds only once, and must not take it back.
    """

    def __init__(self, entries: Iterable[Moved] = ()) -> None:
        self.now = 0  # a row with no payment is remembered as if it had one of this time
        self._restore(entries)

    def __contains__(self, key: str) -> bool:
        return key in self._by_key

    @property
    def entries(self) -> list[Moved]:
        return list(self._by_key.values())

    def note(self, key: str, payment: StandingPayment | None) -> None:
        if key in self._by_key:
            self._rows_with[self._by_key[key][1]] -= 1
        self._by_key[key] = key, payment, payment.time if payment else self.now
        self._rows_with[payment] += 1

    def is_of_another(self, payment: StandingPayment, key: str) -> bool:
        if not (key and payment.id):  # those with no id are held once for each row
            return False
        return self._rows_with[payment] > (key in self and self._by_key[key][1] == payment)

    def expire(self, horizon: int) -> None:
        """Only once they have doubled in number, so that it costs little for each."""
        if len(self._by_key) > 2 * self._last_size:
            self._restore([entry for entry in self._by_key.values() if entry[2] >= horizon])

    def _restore(self, entries: Iterable[Moved]) -> None:
        self._by_key = {entry[0]: entry for entry in entries}
        self._rows_with = Counter(payment for _, payment, _ in self._by_key.values())
        self._last_size = len(self._by_key)
