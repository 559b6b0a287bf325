"""Going out from a query's accounts in rounds, until nothing new is reached.

What is gathered has every payment of each account that the money can pass through, and the proof
of each hub that stops it. All of it is from the timespan, and nothing is there twice. So a window
of it gives the answer that a window of the whole timespan would.

What to fetch next is decided by the engine's own rules and walker, on what has come so far.
"""

import dataclasses
import functools
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from conan_stream.densest.network.reach import BACKWARD, FORWARD
from conan_stream.densest.network.walker import RouteRules, levels_of, times_at
from conan_stream.engine.asked import hub_limit_of, resolve
from conan_stream.engine.checks.dust import dust_of
from conan_stream.engine.checks.spellings import twin_key
from conan_stream.engine.ledger import Ledger
from conan_stream.engine.settings import EngineSettings
from conan_stream.history.fetcher import FetchedPayments
from conan_stream.history.hubs import HubTest, Proofs
from conan_stream.history.reading import joined
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.store import Store
from conan_stream.jit.arrays import Bools, Int64s, Records
from conan_stream.model.addresses import other_spellings
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.coarse import DAY, MINUTE, REPEATED_HOUR, WHOLE_SECOND, Coarse
from conan_stream.model.query import Query

_HEX = re.compile("(?:0x)?([0-9a-f]{40,})")
_SMALL_HUB = 500  # counterparties

Fetch = Callable[[Collection[str], HubTest], FetchedPayments]


class Round(NamedTuple):
    """How far a query has got, once a round is over."""

    number: int
    accounts: int  # asked about in this round
    hubs: int  # so far
    payments: int  # so far


class Rounds:
    def __init__(
        self,
        fetch: Fetch,
        query: Query,
        settings: EngineSettings,
        form: PaymentFormat,
        on_round: Callable[[Round], None],
    ) -> None:
        self._fetch, self._on_round, self._query = fetch, on_round, query
        self._limit, self._twin_key = hub_limit_of(query, settings), functools.cache(twin_key)
        self._excluded = set(settings.spelt(query.exclude + settings.exclude))
        self._known_hubs = set(settings.spelt(query.hubs + settings.hubs))
        self._settings = dataclasses.replace(settings, exclude=(), hubs=())
        self._coarse = Coarse(frozenset((DAY, MINUTE, WHOLE_SECOND, REPEATED_HOUR)), form.zone)
        self.fetched, self._batches = set[str](), list[Batch]()
        self._hubs: Proofs = {}
        self._tried_whole = set[str]()
        self._walked = Store(form)  # all that has come so far; a repeat changes no walk
        self.count = 0

    def payments(self) -> Batch:
        return joined([*self._batches, *_without_repeats(self._hubs, self.fetched)])

    def run(
        self, past_dust: bool = False, for_rings: Callable[[], list[str]] | None = None
    ) -> None:
        """Before an all-clear, the engine also looks `past_dust`: through each hub that is one only
        by payments that are tiny beside what it stops.

        `for_rings` names the accounts whose statements the search for rings wants by now. That
        reads a small hub too, so then every account is asked for as if hubs were larger.
        """
        usual = HubTest(self._limit)
        larger = HubTest(self._limit and max(self._limit, _SMALL_HUB))
        while True:
            wanted = self._wanted(past_dust) if self.count else {usual: self._named()}
            if for_rings:
                accounts = set(for_rings() if self.count else ()) - self.fetched - self._known_hubs
                accounts = accounts - self._tried_whole | wanted.pop(usual, set())
                self._tried_whole |= accounts
                wanted[larger] = accounts | wanted.get(larger, set())
            if not (wanted := {test: accounts for test, accounts in wanted.items() if accounts}):
                return
            self._round(wanted)

    def _round(self, wanted: dict[HubTest, set[str]]) -> None:
        for test, accounts in wanted.items():
            payments, hubs = self._fetch(accounts, test)
            self._hubs |= hubs
            self.fetched |= accounts - hubs.keys()
            self._batches.append(payments)
            batch = joined([payments, *hubs.values()])
            self._walked.add_payments(batch._replace(ids=Texts.of([""] * batch.size)))
        self.count += 1
        asked, size = sum(map(len, wanted.values())), sum(b.size for b in self._batches)
        self._on_round(Round(self.count, asked, len(self._hubs), size))

    def _named(self) -> set[str]:
        """The far side is asked about too, to learn which of it are unknown, or hubs. So are some
        other spellings of the names, which the alert points out."""
        query, spelt = self._query, self._settings.spelt
        named = _with_addresses(spelt(query.sources + query.sinks + query.suspects))
        others = ((name.lower(), name.upper(), *other_spellings(name)) for name in named)
        return named.union(spelt(chain.from_iterable(others)))

    def _wanted(self, past_dust: bool) -> dict[HubTest, set[str]]:
        """The accounts that the money has reached, and of which too little is known."""
        window = self._walked.window
        ledger = Ledger(window, self._query, None)  # it needs no pin, as nothing expires
        slots = window.state.held().slots()
        payments, accounts = ledger.payments(slots), ledger.accounts_in(slots)
        names = ledger.names_of(accounts)
        rules = self._rules(ledger, names)
        is_fetched = np.array([name in self.fetched for name in names], np.bool_)
        # Money waits at an account, even a named one, until all its payments have been fetched.
        waiting = accounts[~is_fetched]
        walked = rules._replace(
            hubs=np.union1d(rules.hubs, waiting), named=np.setdiff1d(rules.named, waiting)
        )
        is_barred = np.isin(accounts, rules.known_stops)
        while True:
            is_reached, is_usable = self._walk(ledger, walked, accounts, names, payments)
            dust = dust_of(accounts, payments[is_usable & past_dust])
            # A fetched hub relays if only dust makes it one, and may bring later hubs larger sums.
            suspected = np.setdiff1d(accounts[is_fetched & ~is_barred & (dust > 0)], walked.named)
            hubs = ledger.hubs_among(rules, suspected).hubs
            are_real = ledger.are_hubs_above(hubs, dust[accounts.searchsorted(hubs)], self._limit)
            if are_real.all():
                break
            walked = walked._replace(named=np.concatenate((walked.named, hubs[~are_real])))
        wanted, is_named = defaultdict(set), np.isin(accounts, rules.named)
        for row in np.flatnonzero(is_reached & ~is_fetched & ~is_barred).tolist():
            if (name := names[row]) not in self._hubs:
                wanted[HubTest(self._limit)].add(name)
            elif is_named[row]:
                wanted[HubTest(0)].add(name)
            elif self._hubs[name].amounts.min() <= dust[row]:
                wanted[HubTest(self._limit, int(dust[row]))].add(name)
        return wanted

    def _rules(self, ledger: Ledger, held: list[str]) -> RouteRules:
        """The engine's own, with lists cut to the names held, since seeking others is slow."""
        exclude, hubs = (tuple(s.intersection(held)) for s in (self._excluded, self._known_hubs))
        query = replace(self._query, exclude=exclude, hubs=hubs, skip_direct=False)
        return resolve(ledger, query, self._settings).rules

    def _walk(
        self,
        ledger: Ledger,
        rules: RouteRules,
        accounts: Int64s,
        names: list[str],
        payments: Records,
    ) -> tuple[Bools, Bools]:
        """Which of the accounts the money can reach, and which of the payments it can be in.

        Before an all-clear, the engine's checks also follow routes that it does not count. So
        whatever reaches an account here reaches its twins, and a time that may be coarse stands
        for any moment that it can. That may reach more than the engine will, but never less.
        """
        query, keys = self._query, list(map(self._twin_key, names))
        way = FORWARD if query.sources or query.suspects else BACKWARD
        starts = self._settings.spelt(query.sources or query.suspects or query.sinks)
        row_of = {key: row for row, key in enumerate(keys)}  # one row stands for all its twins
        twins = np.array([row_of[key] for key in keys], np.int64)
        ends = accounts.searchsorted(payments["payer"]), accounts.searchsorted(payments["payee"])
        near, far, times = ends[way], ends[1 - way], payments["time"].copy()
        # As levels: the worst at which money can use each payment, and the best that it gives.
        worst, best = np.sort(levels_of(way, np.stack((times, self._coarse.latest(times)))), axis=0)
        is_allowed = ~np.isin(accounts, rules.excluded)
        levels, is_usable = np.zeros(len(accounts), np.int64), np.zeros(len(payments), np.bool_)
        with ledger.walking(rules) as walker:
            rows = [row_of[key] for key in map(self._twin_key, starts) if key in row_of]
            levels[rows] = levels_of(way, np.array(walker.scope[way]))
            while True:
                np.maximum.at(levels, twins, levels.copy())
                levels = levels[twins] * is_allowed
                gains = (levels > walker.levels(accounts, way)) & ~walker.are_stops(accounts)
                if not gains.any():
                    return levels > 0, is_usable
                how = rules.outward(way, collects=False)
                walker.collect(accounts[gains], how, times_at(way, levels[gains]))
                levels = np.maximum(levels, walker.levels(accounts, way))
                # The walker took each time at its word, so coarse ones may lead further.
                relayed = (levels * ~walker.are_stops(accounts))[near]
                is_usable = (relayed >= worst) & is_allowed[far]
                np.maximum.at(levels, far[is_usable], np.minimum(relayed, best)[is_usable])


def _with_addresses(names: list[str]) -> set[str]:
    """The engine takes an address in hex for the same with `0x` as without."""
    addresses = [match[1] for match in map(_HEX.fullmatch, names) if match]
    return {*names, *addresses, *(f"0x{digits}" for digits in addresses)}


def _without_repeats(hubs: Proofs, fetched: set[str]) -> Iterator[Batch]:
    """A payment may be in two proofs, or among those of an account that was fetched."""
    seen: set[tuple[str, str, int, int]] = set()
    for proof in hubs.values():
        ends, is_new = (proof.payers.strings(), proof.payees.strings()), []
        for payment in zip(*ends, proof.amounts.tolist(), proof.times.tolist(), strict=True):
            is_new.append(payment not in seen and fetched.isdisjoint(payment[:2]))
            seen.add(payment)
        yield proof.take(np.array(is_new, np.bool_))
