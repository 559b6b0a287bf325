"""A query's accounts as the ledger knows them, and its rules with the config's filled in."""

from itertools import compress
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from conan_stream.densest.network.hubs import USUAL_LIMIT
from conan_stream.densest.network.reach import BACKWARD, FORWARD
from conan_stream.densest.network.walker import RouteRules
from conan_stream.engine.ledger import Ledger
from conan_stream.engine.settings import EngineSettings
from conan_stream.errors import QueryError, quoted
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.model.coverage import Doubt
from conan_stream.model.query import ACCOUNT_LISTS, Query
from conan_stream.model.spelling import are_same_bytes
from conan_stream.rtfn.state import NEVER
from conan_stream.rtfn.table import ABSENT

_MOST_HINTS = 5


class Sides(NamedTuple):
    """The accounts of which groups are made. They are the first accounts of a network."""

    sources: list[str]
    sinks: list[str]
    numbers: Int64s  # in the window, or ABSENT

    @property
    def names(self) -> list[str]:
        return self.sources + self.sinks

    @property
    def counts(self) -> tuple[int, int]:
        return len(self.sources), len(self.sinks)

    @property
    def are_twofold(self) -> bool:
        """Each account is there twice: as a source, and as a sink."""
        return bool(self.sources) and self.sources == self.sinks

    @property
    def account_count(self) -> int:
        return len(self.numbers) // (1 + self.are_twofold)

    @property
    def by_side(self) -> tuple[Int64s, Int64s]:
        return self.numbers[: len(self.sources)], self.numbers[len(self.sources) :]

    def parted(self, members: Bools) -> tuple[Int64s, Int64s]:
        """The places of a group's sources, and those of its sinks."""
        places = members.nonzero()[0]
        return places[places < len(self.sources)], places[places >= len(self.sources)]


class Asked(NamedTuple):
    query: Query  # its lists are spelt as the ledger spells them, and sorted
    named: Sides  # `suspects` are all among the sources
    listed: Sides  # those whose leads are wanted, with the hubs that were set aside
    rules: RouteRules
    unknown: dict[str, list[str]]  # named and not in the ledger, with the names that are like it
    doubts: list[Doubt]
    set_aside: list[str]  # the named accounts that `screen` leaves out as hubs
    hubs_since: int  # those are sure to stay hubs until a payment of this time expires

    @property
    def way(self) -> int:
        """In which the named accounts' money is followed. Only a trace back has no sources."""
        return FORWARD if self.named.sources else BACKWARD

    @property
    def ends(self) -> tuple[Int64s, Int64s]:
        """The accounts at which a route may start, and those at which it may end."""
        return (self.named.numbers,) * 2 if self.query.suspects else self.named.by_side


def resolve(ledger: Ledger, query: Query, settings: EngineSettings) -> Asked:
    query = replace(
        query,
        exclude=query.exclude + settings.exclude,
        hubs=query.hubs + settings.hubs,
        max_counterparties=hub_limit_of(query, settings),
    )
    if query.screen and query.min_score is None:
        query = replace(query, min_score=settings.min_score)
    lists = {key: settings.spelt(getattr(query, key)) for key in ACCOUNT_LISTS}
    return _looked_up(ledger, query, lists)


def _looked_up(ledger: Ledger, query: Query, lists: dict[str, list[str]]) -> Asked:
    sources, sinks = lists["sources"] or lists["suspects"], lists["sinks"]
    names = sources + sinks
    if shared := set(sources).intersection(sinks):
        raise QueryError("invalid_query", f"{quoted(min(shared))} is in both `sources` and `sinks`")
    if not query.is_trace and (query.k or 0) > max(2, len(names)):
        message = f"`k` is more than the {len(names)} different accounts named"
        raise QueryError("invalid_query", message)
    lists["exclude"] = sorted(set(lists["exclude"]).difference(names))
    numbers, alike = ledger.find([*names, *lists["exclude"], *lists["hubs"]])
    same = {name: held for name in alike for held in alike[name] if are_same_bytes(name, held)}
    if same:
        respelt = {key: sorted({same.get(name, name) for name in lists[key]}) for key in lists}
        return _looked_up(ledger, query, respelt)
    hubs_from = len(names) + len(lists["exclude"])
    listed, hubs = Sides(sources, sinks, numbers[: len(names)]), numbers[hubs_from:]
    rules = RouteRules(
        excluded=numbers[len(names) : hubs_from],
        hub_limit=query.max_counterparties or 0,
        hubs=hubs[hubs != ABSENT],
    )
    named, set_aside, hubs_since = (
        _without_hubs(ledger, listed, rules) if query.screen else (listed, [], NEVER)
    )
    rules = rules._replace(named=named.numbers)
    if query.skip_direct and not query.is_trace:
        direct = (named.numbers, named.numbers) if query.suspects else named.by_side
        rules = rules._replace(direct=direct)
    absent = sorted(names[row] for row in np.flatnonzero(numbers[: len(names)] == ABSENT).tolist())
    return Asked(
        replace(query, **{key: tuple(accounts) for key, accounts in lists.items()}),
        named,
        listed,
        rules,
        {name: alike.get(name, []) for name in absent},
        [_hint(name, held[0]) for name, held in alike.items()][:_MOST_HINTS],
        set_aside,
        hubs_since,
    )


def _without_hubs(ledger: Ledger, named: Sides, rules: RouteRules) -> tuple[Sides, list[str], int]:
    """A hub that a query names relays money, and would join almost any list of accounts."""
    found = ledger.hubs_among(rules, named.numbers)
    stays = ~np.isin(named.numbers, found.hubs)
    sources = list(compress(named.sources, stays))
    sinks = list(compress(named.sinks, stays[len(named.sources) :]))
    hubs = sorted(compress(named.names, ~stays))
    return Sides(sources, sinks, named.numbers[stays]), hubs, found.hubs_since


def hub_limit_of(query: Query, settings: EngineSettings) -> int:
    if query.max_counterparties is not None:
        return query.max_counterparties
    return settings.max_counterparties or USUAL_LIMIT * (query.is_trace or query.screen)


def _hint(name: str, held: str) -> Doubt:
    message = f"{quoted(name, 100)} is not in the window, but {quoted(held, 100)} is"
    advice = "; `fold_case` would match them" * (held.lower() == name.lower())
    return Doubt("similar_account", message + advice)
