"""Going out from a query's accounts in rounds, until nothing new is reached.

What is gathered has every payment of each account that the money can pass through, and the proof
of each hub that stops it. All of it is from the timespan, and nothing is there twice. So a window
of it gives the answer that a window of the whole timespan would.
"""

import re
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from conan_stream.engine.settings import EngineSettings
from conan_stream.history.hubs import Proofs
from conan_stream.history.reading import joined
from conan_stream.history.trail import Trail
from conan_stream.history.visit import Looked
from conan_stream.messages.query import Query
from conan_stream.payments.batch import Batch

_HEX = re.compile("(?:0x)?([0-9a-f]{40,})")

# Given accounts and the limit of counterparties, which is 0 to fetch even a hub.
Look = Callable[[Collection[str], int], Looked]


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


def gather(
    look: Look, query: Query, settings: EngineSettings, on_round: Callable[[Round], None]
) -> Batch:
    rules = _Rules.of(query, settings)
    # The far side is asked about too, to learn which of it are unknown, or hubs. So are the names
    # in another case, which the alert points out.
    recased = settings.spelt(case(n) for n in rules.named for case in (str.lower, str.upper))
    new, relaying_hubs = rules.named.union(recased), set[str]()
    trail = Trail(bool(query.sources or query.suspects), query.ignore_time, new)
    trail.start_at(settings.spelt(query.sources or query.suspects or query.sinks))
    fetched, batches, number = set[str](), list[Batch](), 0
    hubs: Proofs = {}
    while new or relaying_hubs:
        for accounts, limit in ((new, rules.limit), (relaying_hubs, 0)):
            if accounts:
                looked = look(accounts, limit)
                hubs |= looked.hubs
                fetched |= accounts - looked.hubs.keys()
                batches.append(looked.payments)
                trail.add(looked.payments)
        number += 1
        on_round(Round(number, len(new | relaying_hubs), len(hubs), sum(b.size for b in batches)))
        # One that was fetched may be a hub after all, by the table and the live window together.
        trail.pass_through(n for n in fetched if rules.relays(n, trail.counterparties(n)))
        reached = trail.reached() - fetched - rules.never_relay
        new, relaying_hubs = reached - hubs.keys(), reached & hubs.keys() & rules.always_relay
    return joined([*batches, *_without_repeats(hubs, fetched)])


def _with_addresses(names: list[str]) -> set[str]:
    """The engine takes an address in hex for the same with `0x` as without."""
    addresses = [match[1] for match in map(_HEX.fullmatch, names) if match]
    return {*names, *addresses, *(f"0x{digits}" for digits in addresses)}


def _without_repeats(hubs: Proofs, fetched: set[str]) -> Iterator[Batch]:
    """One payment for each pair of accounts, unless the pair's payments were fetched."""
    pairs: set[frozenset[str]] = set()
    for proof in hubs.values():
        is_new = []
        for pair in map(
            frozenset, zip(proof.payers.strings(), proof.payees.strings(), strict=True)
        ):
            is_new.append(pair not in pairs and pair.isdisjoint(fetched))
            pairs.add(pair)
        yield proof.take(np.array(is_new, np.bool_))
