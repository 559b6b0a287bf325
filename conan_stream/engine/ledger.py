"""The ledger: all that the engine may ask of the payments, as they stood at one moment.

Accounts go by their numbers in the window, and payments by their slots.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from conan_stream.densest.network import walker
from conan_stream.densest.network.hubs import is_hub_above
from conan_stream.densest.network.reach import BACKWARD, FORWARD
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.turnover import Turnovers, add_up
from conan_stream.densest.network.walker import Routes
from conan_stream.densest.partial.own import all_of
from conan_stream.densest.partial.reading import Reader, distinct, table_in_time
from conan_stream.engine.coverage import CoverageOf, describe_window, scope_of
from conan_stream.jit import patience
from conan_stream.jit.arrays import Bools, Int32s, Int64s, Records
from conan_stream.model.addresses import other_spellings
from conan_stream.model.alert import Hop
from conan_stream.model.batch import Texts, format_times
from conan_stream.model.money import format_amounts
from conan_stream.model.query import Query
from conan_stream.model.spelling import loosely
from conan_stream.model.time import LATEST
from conan_stream.rtfn.accounts import find_accounts, find_twins
from conan_stream.rtfn.fingerprints import fingerprints_of
from conan_stream.rtfn.state import ids_of
from conan_stream.rtfn.table import ABSENT
from conan_stream.rtfn.window import SlidingWindow

_LOOKED_UP_AT_ONCE = 2**13  # accounts, under the lock
_ENCODED_AT_ONCE = 2**9  # addresses; each takes tens of microseconds


class Ledger:
    """For one query's timespan. It is valid while the window is pinned."""

    def __init__(self, window: SlidingWindow, query: Query, coverage_of: CoverageOf | None) -> None:
        with window.lock:
            self._state, self._frozen = window.state, window.freeze()
            self.seen, self.doubts, coverage = describe_window(window, query, coverage_of)
        self.traits, self.local_doubts = coverage.traits, coverage.local_doubts
        self._window = window
        self.routes = Routes(window, self._frozen, scope_of(query))  # with no rule
        self.may_have_twins = bool(
            self._state.count("may_have_twins") or self.traits.mixes_encodings
        )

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
        absent = (numbers == ABSENT).nonzero()[0].tolist()
        rows, others = self._in_other_encodings([names[row] for row in absent])
        for row, other in zip(rows.tolist(), self.names_of(others), strict=True):
            held = alike.setdefault(names[absent[row]], [])
            held += [other] * (other not in held)
        return numbers, alike

    def twins(self, accounts: Int64s) -> Int64s:
        """Pairs of one of these accounts and another whose name is spelt alike, or is the same
        address in another encoding."""
        pairs = self._hashed_alike(accounts)
        loose = list(map(loosely, self.names_of(pairs.ravel())))
        pairs = pairs[np.array(list(map(str.__eq__, loose[::2], loose[1::2])), np.bool_)]
        if not self.traits.mixes_encodings:
            return pairs
        rows, others = self._in_other_encodings(self.names_of(accounts))
        return np.concatenate((pairs, np.stack((accounts[rows], others), axis=1)))

    def _in_other_encodings(self, names: list[str]) -> tuple[Int64s, Int64s]:
        """The rows of these names, each with an account that is the same address."""
        rows, found = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for start in range(0, len(names), _ENCODED_AT_ONCE):
            patience.check()
            some = enumerate(names[start : start + _ENCODED_AT_ONCE], start)
            wanted = [(row, other) for row, name in some for other in other_spellings(name)]
            if wanted:
                texts = Texts.of([other for _, other in wanted])
                with self._window.lock:
                    exact, similar = find_accounts(self._window.state, texts, self._frozen.sight)
                numbers = np.where(exact == ABSENT, similar, exact)  # hex may be in either case
                rows.append(np.array([row for row, _ in wanted])[numbers != ABSENT])
                found.append(numbers[numbers != ABSENT])
        return np.concatenate(rows), np.concatenate(found)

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

    def own(self, routes: Routes, accounts: Int32s, way: int, earlier: int = 0) -> Int32s:
        """Their payouts, or going backward their receipts, from so much before the timespan on."""
        scope = routes.scope._replace(start=routes.scope.start - earlier)
        return all_of(
            Reader(routes._replace(scope=scope)), distinct(accounts).astype(np.int64), way
        )

    def are_hubs_above(self, hubs: Int64s, dust: Int64s, limit: int) -> Bools:
        """Whether each still is one, if its payments of no more than its `dust` do not count."""
        found = np.ones(len(hubs), np.bool_)
        for row in dust.nonzero()[0].tolist():
            patience.check()
            with self._window.lock:
                state, sight = self._window.state, self._frozen.sight
                found[row] = is_hub_above(state, sight, hubs[row], limit, dust[row])
        return found

    def payments(self, slots: Int32s) -> Records:
        """A copy of each one's `time`, `amount`, `payer` and `payee`."""
        return self._state.payments.take(slots)

    def ids_of(self, slots: Int32s) -> list[str]:
        return ids_of(self._state, slots).strings()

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
        ids = [text or None for text in self.ids_of(slots)]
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
