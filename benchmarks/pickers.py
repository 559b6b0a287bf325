"""The rival ways to pick the guilty out of a query's accounts, and how a pick is scored."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from benchmarks.networks import whole_network
from benchmarks.planting import Traffic
from benchmarks.workloads import HUB_LIMIT
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.model.alert import Alert
from conan_stream.model.query import Query
from conan_stream.rtfn.window import SlidingWindow

_SETTINGS = EngineSettings(effort=0.1)


class Rules(NamedTuple):
    max_counterparties: int
    skip_direct: bool

    def applied_to(self, query: Query) -> Query:
        return replace(query, **self._asdict())


RULES = {
    "paper's routes": Rules(0, False),
    "hub rule": Rules(HUB_LIMIT, False),
    "`skip_direct`": Rules(0, True),
    "both": Rules(HUB_LIMIT, True),
}


def alert_for(window: SlidingWindow, query: Query) -> Alert:
    alert = answer(window, query, _SETTINGS, "detection")
    if alert.status in ("rejected", "failed"):  # it would pass for a poor score
        raise RuntimeError(f"the query was not answered: {alert}")
    return alert


def members(window: SlidingWindow, query: Query) -> set[str]:
    """Padding is left out: the alert does not accuse it."""
    alert = alert_for(window, query)
    return {member.account for member in alert.sources + alert.sinks}


def by_densest_flow(traffic: Traffic, query: Query) -> set[str]:
    return members(traffic.window, query)


def by_volume(traffic: Traffic, query: Query) -> set[str]:
    """What a source paid, what a sink received, or both for a suspect."""
    volumes = Counter({name: traffic.paid[name] for name in query.sources + query.suspects})
    volumes.update({name: traffic.received[name] for name in query.sinks + query.suspects})
    return _largest(volumes, query.k)


def by_volume_on_routes(traffic: Traffic, query: Query) -> set[str]:
    """What a source paid or a sink received on the routes that the query's rules allow."""
    routes, sides = whole_network(traffic.window, query, _SETTINGS)
    count = len(sides.sources)
    paid, received = (
        np.bincount(side, routes.amounts, len(sides.names)).astype(np.int64).tolist()
        for side in (routes.payers, routes.payees)
    )
    volumes = paid[:count] + received[count : len(sides.names)]
    return _largest(Counter(dict(zip(sides.names, volumes, strict=True))), query.k)


def _largest(volumes: Counter[str], count: int | None) -> set[str]:
    return {name for name, volume in volumes.most_common(count) if volume}


class Picker(NamedTuple):
    ranking: Callable[[Traffic, Query], set[str]]
    rules: Rules

    def pick(self, traffic: Traffic, query: Query) -> set[str]:
        return self.ranking(traffic, self.rules.applied_to(query))


PICKERS = {
    "volume": Picker(by_volume, RULES["paper's routes"]),
    "volume, hub rule": Picker(by_volume_on_routes, RULES["hub rule"]),
    "volume, both": Picker(by_volume_on_routes, RULES["both"]),
    **{name: Picker(by_densest_flow, rules) for name, rules in RULES.items()},
}


def suspects_query(suspects: list[str]) -> Query:
    """With the k that a query has by default."""
    return Query(id="suspects", suspects=tuple(suspects), k=max(2, -(-len(suspects) // 5)))


def score(named: set[str], guilty: set[str]) -> tuple[float, float]:
    """Precision and recall. Naming nobody scores 0 for both."""
    return len(named & guilty) / max(1, len(named)), len(named & guilty) / len(guilty)
