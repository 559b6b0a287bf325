"""The ledger: all that the engine may ask of the payments, as they stood at one moment.

It is the engine's one way into the window. Accounts go by their numbers there, and payments by
their slots.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from conan_stream.densest.network import walker
from conan_stream.densest.network.hubs import is_hub_above
from conan_stream.densest.network.reach import BACKWARD, FORWARD
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.walker import RETRACE, Reach, RouteRules, Walker, WindowView
from conan_stream.densest.partial.reading import NO_SLOTS, Reader, distinct, table_in_time
from conan_stream.engine.coverage import describe_window, scope_of
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Bools, Int32s, Int64s, Records
from conan_stream.model.addresses import other_spellings
from conan_stream.model.alert import Hop
from conan_stream.model.batch import Batch, Texts, format_times
from conan_stream.model.coverage import CoverageOf
from conan_stream.model.money import format_amounts
from conan_stream.model.query import Query
from conan_stream.model.spelling import loosely
from conan_stream.model.time import LATEST
from conan_stream.rings.search import RingSearch
from conan_stream.rings.statements import LONGEST
from conan_stream.rtfn.accounts import find_accounts, find_twins
from conan_stream.rtfn.fingerprints import fingerprints_of
from conan_stream.rtfn.lookup import batch_in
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
            self._sample = NO_SLOTS if query.is_trace else window.sample.take(window.state)
            self.seen, self.doubts, self.coverage = describe_window(window, query, coverage_of)
        self._window, self._view = window, WindowView(window, self._frozen, scope_of(query))
        self.traits = self.coverage.traits
        self.may_have_twins = bool(
            self._state.count("may_have_twins") or self.traits.mixes_encodings
        )

    def walking(self, rules: RouteRules) -> AbstractContextManager[Walker]:
        """For a walk of several passes that none of the methods below makes."""
        return walker.walking(self._view, rules)

    def between(self, rules: RouteRules, sources: Int64s, sinks: Int64s) -> Reach:
        """The payments that lie between their payer's earliest arrival and their payee's latest
        departure."""
        with self.walking(rules) as walk:
            walk.collect(sources, rules.outward(collects=False))
            return walk.result(walk.collect(sinks, RETRACE))

    def between_if_near(
        self, rules: RouteRules, sources: Int64s, sinks: Int64s, most: float
    ) -> Reach | None:
        """None if the sources' money can be in more payments than that."""
        with self.walking(rules) as walk:
            if walk.collect_at_most(most, sources, rules.outward()) is None:
                return None
            return walk.result(walk.collect(sinks, RETRACE))

    def reached(self, rules: RouteRules, seeds: Int64s, way: int) -> Reach:
        """Every payment that their money can be in, or that can have brought them money."""
        with self.walking(rules) as walk:
            return walk.result(walk.collect(seeds, rules.outward(way)))

    def up_to_hubs(self, rules: RouteRules, sources: Int64s) -> Reach:
        """The payments on routes from the sources to the hubs that stop their money."""
        with self.walking(rules) as walk:
            ahead = walk.result(walk.collect(sources, rules.outward(collects=False)))
            return walk.result(walk.collect(ahead.hubs, RETRACE))

    def hubs_among(self, rules: RouteRules, accounts: Int64s) -> Reach:
        return walker.hubs_among(self._view, accounts, rules)

    def reader(self, rules: RouteRules, earlier: int = 0) -> Reader:
        """It reads from so much before the timespan on."""
        timespan = self._view.timespan._replace(start=self._view.timespan.start - earlier)
        return Reader(self._view._replace(timespan=timespan), rules)

    def look_up(self, names: list[str]) -> tuple[Int64s, Int64s]:
        """Each name's number, and that of the busiest account that may be spelt like it. Either
        may be ABSENT."""
        texts = Texts.of(names)
        with self._window.lock:
            return find_accounts(self._window.state, texts, self._frozen.visible)

    def find(self, names: list[str]) -> tuple[Int64s, dict[str, list[str]]]:
        """Each name's number, or ABSENT; and for an absent one, the held names that are spelt
        like it, busiest first."""
        numbers, similar = self.look_up(names)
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
            time_budget.check()
            some = enumerate(names[start : start + _ENCODED_AT_ONCE], start)
            wanted = [(row, other) for row, name in some for other in other_spellings(name)]
            if wanted:
                exact, similar = self.look_up([other for _, other in wanted])
                numbers = np.where(exact == ABSENT, similar, exact)  # hex may be in either case
                rows.append(np.array([row for row, _ in wanted])[numbers != ABSENT])
                found.append(numbers[numbers != ABSENT])
        return np.concatenate(rows), np.concatenate(found)

    def _hashed_alike(self, accounts: Int64s) -> Int64s:
        parts = [np.zeros((0, 2), np.int64)]
        for start in range(0, len(accounts), _LOOKED_UP_AT_ONCE):
            time_budget.check()
            some, pairs, count = accounts[start : start + _LOOKED_UP_AT_ONCE], parts[0], 64
            while count > len(pairs):
                pairs = np.empty((count, 2), np.int64)
                with self._window.lock:
                    count = find_twins(self._window.state, self._frozen.visible, some, pairs)
            parts.append(pairs[:count])
        return np.concatenate(parts)

    def names_of(self, accounts: Int32s | Int64s) -> list[str]:
        return self._state.texts.view(self._state.accounts["name"][accounts]).strings()

    def table(self, slots: Int32s, named: Int64s) -> Reduced:
        """`named` become the table's first accounts."""
        return table_in_time(self._state, slots, named, self._view.scope.ignore_time)

    def statements(self, accounts: Int64s, excluded: Int64s) -> Int32s:
        """All that these accounts paid and received in the timespan, except with the excluded."""
        reader = self.reader(RouteRules(excluded))
        return distinct(reader.all_of(accounts, FORWARD), reader.all_of(accounts, BACKWARD))

    def ring_search(self, rules: RouteRules, most_work: int, longest: int = LONGEST) -> RingSearch:
        partly_held = self.look_up(list(self.coverage.partly_held))[0]
        return RingSearch(self._view, rules, self._sample, partly_held, longest, most_work)

    def own(self, rules: RouteRules, accounts: Int32s, way: int, earlier: int = 0) -> Int32s:
        """Their payouts, or going backward their receipts, from so much before the timespan on."""
        return self.reader(rules, earlier).all_of(distinct(accounts).astype(np.int64), way)

    def are_hubs_above(self, hubs: Int64s, dust: Int64s, limit: int) -> Bools:
        """Whether each still is one, if its payments of no more than its `dust` do not count."""
        found = np.ones(len(hubs), np.bool_)
        for row in dust.nonzero()[0].tolist():
            time_budget.check()
            with self._window.lock:
                state, visible = self._window.state, self._frozen.visible
                found[row] = is_hub_above(state, visible, hubs[row], limit, dust[row])
        return found

    def payments(self, slots: Int32s) -> Records:
        """A copy of each one's `time`, `amount`, `payer` and `payee`."""
        return self._state.payments.take(slots)

    def batch_of(self, slots: Int32s) -> Batch:
        return batch_in(self._state, slots)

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
