"""Going out from a query's accounts in rounds, until nothing new is reached.

What is gathered has every payment of each account that the money can pass through, and the proof
of each hub that stops it. All of it is from the timespan, and nothing is there twice. So a window
of it gives the answer that a window of the whole timespan would.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from datetime import tzinfo
from itertools import chain
from typing import NamedTuple

import numpy as np

from conan_stream.engine.checks.dust import DUST_PARTS
from conan_stream.engine.settings import EngineSettings
from conan_stream.history.hubs import HubTest, Proofs
from conan_stream.history.reading import joined
from conan_stream.history.trail import Trail
from conan_stream.history.visit import Looked
from conan_stream.model.addresses import other_spellings
from conan_stream.model.batch import Batch
from conan_stream.model.query import Query

_HEX = re.compile("(?:0x)?([0-9a-f]{40,})")

Look = Callable[[Collection[str], HubTest], Looked]


class Round(NamedTuple):
    """How far a query has got, once a round is over."""

    number: int
    accounts: int  # asked about in this round
    hubs: int  # so far
    payments: int  # so far


class _Rules(NamedTuple):
    """What the engine will make of a query's accounts, as far as that bears on what it reads."""

    limit: int
    named: set[str]
    always_relay: set[str]  # even if they are hubs
    never_relay: set[str]

    @classmethod
    def of(cls, query: Query, settings: EngineSettings) -> "_Rules":
        named = _with_addresses(settings.spelt(query.sources + query.sinks + query.suspects))
        always = set() if query.screen else named
        excluded = set(settings.spelt(query.exclude + settings.exclude)) - named
        never = excluded | set(settings.spelt(query.hubs + settings.hubs)) - always
        limit = query.max_counterparties
        return cls(settings.max_counterparties if limit is None else limit, named, always, never)

    def relays(self, account: str, counterparties: int) -> bool:
        is_hub = account in self.never_relay or 0 < self.limit < counterparties
        return account in self.always_relay or not is_hub


class Rounds:
    def __init__(
        self,
        look: Look,
        query: Query,
        settings: EngineSettings,
        zone: tzinfo,
        on_round: Callable[[Round], None],
    ) -> None:
        self._look, self._on_round, self._rules = look, on_round, _Rules.of(query, settings)
        self._trail = Trail(bool(query.sources or query.suspects), query.ignore_time, zone)
        self._trail.start_at(settings.spelt(query.sources or query.suspects or query.sinks))
        self._fetched, self._batches = set[str](), list[Batch]()
        self._hubs: Proofs = {}
        self.count = 0
        # The far side is asked about too, to learn which of it are unknown, or hubs. So are some
        # other spellings of the names, which the alert points out.
        named = self._rules.named
        others = ((name.lower(), name.upper(), *other_spellings(name)) for name in named)
        self._first = named.union(settings.spelt(chain.from_iterable(others)))
        for name in self._first:
            self._trail.know(name)

    def payments(self) -> Batch:
        return joined([*self._batches, *_without_repeats(self._hubs, self._fetched)])

    def run(self, past_dust: bool = False) -> None:
        """Before an all-clear, the engine also looks `past_dust`: through each hub that is one only
        by payments that are tiny beside what it stops."""
        wanted = (
            self._wanted(past_dust) if self.count else {HubTest(self._rules.limit): self._first}
        )
        while wanted:
            for test, accounts in wanted.items():
                looked = self._look(accounts, test)
                self._hubs |= looked.hubs
                self._fetched |= accounts - looked.hubs.keys()
                self._batches.append(looked.payments)
                self._trail.add(looked.payments)
            self.count += 1
            asked, payments = sum(map(len, wanted.values())), sum(b.size for b in self._batches)
            self._on_round(Round(self.count, asked, len(self._hubs), payments))
            wanted = self._wanted(past_dust)

    def _wanted(self, past_dust: bool) -> dict[HubTest, set[str]]:
        rules, trail = self._rules, self._trail

        def dust(name: str) -> int:
            return trail.largest_arrival(name) // DUST_PARTS if past_dust else 0

        # One that was fetched may be a hub after all. Passing through one makes dust of more.
        while relays := {
            name
            for name in self._fetched - trail.relays
            if rules.relays(name, trail.counterparties(name, dust(name)))
        }:
            trail.pass_through(relays)
        wanted = defaultdict(set)
        for name in sorted(trail.reached() - self._fetched - rules.never_relay):
            if name not in self._hubs:
                wanted[HubTest(rules.limit)].add(name)
            elif name in rules.always_relay:
                wanted[HubTest(0)].add(name)
            elif self._hubs[name].amounts.min() <= dust(name):
                wanted[HubTest(rules.limit, dust(name))].add(name)
        return wanted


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
