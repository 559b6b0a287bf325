"""The ledger: all that the engine may ask of the payments, as they stood at one moment.

Accounts go by their numbers in the window, and payments by their slots.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from conan_stream.engine.coverage import CoverageOf, describe_window, scope_of
from conan_stream.jit import patience
from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.messages.alert import Hop
from conan_stream.messages.query import Query
from conan_stream.network import walker
from conan_stream.network.reach import BACKWARD, FORWARD
from conan_stream.network.reduce import Reduced
from conan_stream.network.turnover import Turnovers, add_up
from conan_stream.network.walker import Routes
from conan_stream.partial.own import all_of
from conan_stream.partial.reading import Reader, distinct, table_in_time
from conan_stream.payments.batch import Texts, format_times
from conan_stream.payments.money import format_amounts
from conan_stream.payments.spelling import loosely
from conan_stream.payments.time import LATEST
from conan_stream.window.accounts import find_accounts, find_twins
from conan_stream.window.fingerprints import fingerprints_of
from conan_stream.window.state import ids_of
from conan_stream.window.table import ABSENT
from conan_stream.window.window import SlidingWindow

_LOOKED_UP_AT_ONCE = 2**13  # accounts, under the lock


class Ledger:
    """For one query's timespan. It is valid while the window is pinned."""

    def __init__(self, window: SlidingWindow, query: Query, coverage_of: CoverageOf | None) -> None:
        with window.lock:
            self._state, self._frozen = window.state, window.freeze()
            self.seen, self.doubts = describe_window(window, query, coverage_of)
        self._window = window
        self.routes = Routes(window, self._frozen, scope_of(query))  # with no rule
        self.may_have_twins = bool(self._state.count("may_have_twins"))

    def find(self, names: list[str]) -> tuple[Int64s, dict[str, list[str]]]:
        """Each name's number, or ABSENT; and for an absent one, the held names that are spelt
        like it, busiest first."""
        texts = Texts.of(names)
        with self._window.lock:
            numbers, similar = find_accounts(self._window.state, texts, self._frozen.sight)
        alike = {}
        for row in ((numbers == ABSENT) & (similar != ABSENT)).nonzero()[0].tolist():
            busiest = similar[row : row + 1]
            held = self.names_of(busiest) + sorted(self.names_of(self._hashed_alike(busiest)[:, 1]))
            if held := [name for name in held if loosely(name) == loosely(names[row])]:
                alike[names[row]] = held
        return numbers, alike

    def twins(self, accounts: Int64s) -> Int64s:
        """Pairs of one of these accounts and another whose name is spelt alike."""
        pairs = self._hashed_alike(accounts)
        loose = list(map(loosely, self.names_of(pairs.ravel())))
        return pairs[np.array(list(map(str.__eq__, loose[::2], loose[1::2])), np.bool_)]

    def _hashed_alike(self, accounts: Int64s) -> Int64s:
        parts = [np.zeros((0, 2), np.int64)]
        for start in range(0, len(accounts), _LOOKED_UP_AT_ONCE):
            patience.check()
            some, pairs, count = accounts[start : start + _LOOKED_UP_AT_ONCE], parts[0], 64
            while count > len(pairs):
                pairs = np.empty((count, 2), np.int64)
                with self._window.lock:
                    count = find_twins(self._window.state, self._frozen.sight, some, pairs)
            parts.append(pairs[:count])
        return np.concatenate(parts)

    def names_of(self, accounts: Int32s | Int64s) -> list[str]:
        return self._state.texts.view(self._state.accounts["name"][accounts]).strings()

    def table(self, slots: Int32s, named: Int64s) -> Reduced:
        """`named` become the table's first accounts."""
        return table_in_time(self._state, slots, named, self.routes.scope.ignore_time)

    def statements(self, accounts: Int64s, excluded: Int64s) -> Int32s:
        """All that these accounts paid and received in the timespan, except with the excluded."""
        reader = Reader(self.routes._replace(excluded=excluded))
        return distinct(all_of(reader, accounts, FORWARD), all_of(reader, accounts, BACKWARD))

    def turnovers(self, accounts: Int64s, most: Int64s) -> Turnovers:
        start, end, _ = self.routes.scope
        sums, done = Turnovers.unread(accounts, most, max(start, self._frozen.sight.horizon)), 0
        while done < len(accounts):
            patience.check()
            with self._window.lock:
                state, sight = self._window.state, self._frozen.sight
                done = add_up(state, sight, sums, end, done, walker.STEP_WORK)
        return sums

    def accounts_in(self, slots: Int32s) -> Int64s:
        payments = self._state.payments
        return distinct(payments["payer"][slots], payments["payee"][slots]).astype(np.int64)

    def times_of(self, slots: Int32s) -> Int64s:
        times: Int64s = self._state.payments["time"][slots]
        return times

    def oldest_of(self, slots: Int32s) -> int:
        return int(self.times_of(slots).min(initial=LATEST))

    def digest_of(self, slots: Int32s) -> tuple[int, int]:
        """Equal for the same payments, in whatever order and slots."""
        return len(slots), int(fingerprints_of(self._state, slots).sum())

    def hops(self, slots: Int32s, decimals: int) -> list[Hop]:
        payments = self._state.payments.take(slots)
        ids = [text or None for text in ids_of(self._state, slots).strings()]
        names = self.names_of(np.concatenate((payments["payer"], payments["payee"])))
        amounts = format_amounts(payments["amount"].tolist(), decimals)
        times = format_times(payments["time"].copy())
        return list(map(Hop, ids, names, names[len(slots) :], amounts, times))


@contextmanager
def ledger_of(
    window: SlidingWindow, query: Query, coverage_of: CoverageOf | None = None
) -> Iterator[Ledger]:
    with window.pinned():
        yield Ledger(window, query, coverage_of)
