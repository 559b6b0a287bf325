"""One query's view of the window: its accounts, its rules, and the payments on its routes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from msgspec import structs

from conan_stream.engine.coverage import CoverageOf, describe_window, scope_of
from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.trace import Stops
from conan_stream.errors import CapacityError, QueryError, quoted
from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.messages.alert import Notice, WindowSeen
from conan_stream.messages.query import Query
from conan_stream.network.hubs import USUAL_LIMIT
from conan_stream.network.reduce import Reduced, tabulate
from conan_stream.network.walker import (
    NO_ACCOUNTS,
    Routes,
)
from conan_stream.partial.own import OwnPayments
from conan_stream.partial.reading import Reader
from conan_stream.payments.batch import Texts
from conan_stream.payments.spelling import are_same_bytes, loosely
from conan_stream.payments.time import LATEST
from conan_stream.window.accounts import find_accounts
from conan_stream.window.state import WindowState
from conan_stream.window.table import ABSENT
from conan_stream.window.window import SlidingWindow

_MOST_HINTS = 5
BYTES_PER_REDUCED_PAYMENT = 400  # the network, its residual graph and the evidence, at worst


@dataclass
class View:
    """Valid while the window is pinned. `names` are the reduced network's first accounts."""

    state: WindowState
    routes: Routes
    sources: list[str]
    sinks: list[str]
    excluded: list[str]
    unknown: list[str]
    seen: WindowSeen
    warnings: list[Notice]
    capacity: int  # the payments that one network may hold
    reduced: Reduced = field(init=False)
    # With `own`, the network is left unread, and `reduced` gets only what shows the answer.
    own: OwnPayments | None = None
    reader: Reader = field(init=False)
    may_read_whole: bool = False
    flow_of_another: Callable[[Bools], int | None] = field(init=False)
    skipped: int = 0  # the amount of the direct payments that were left out
    stops: Stops | None = None  # a trace finds them on its way
    passing_ends: Int64s = field(default_factory=NO_ACCOUNTS.copy)  # of a trace: they paid some on
    # What the answer rests on, so that a watch knows when to look again: the time of the oldest
    # such payment, and the accounts that would change it by becoming hubs, or ends no longer.
    oldest: int = LATEST
    relays: Int64s = field(default_factory=NO_ACCOUNTS.copy)

    @property
    def names(self) -> list[str]:
        return self.sources + self.sinks

    @property
    def counts(self) -> tuple[int, int]:
        return len(self.sources), len(self.sinks)

    def k_of(self, query: Query) -> int:
        everyone = len(self.names)
        return min(query.k or everyone, everyone) if query.is_trace else query.k or everyone

    def oldest_time(self) -> int:
        return min([LATEST, *self.state.payments["time"][self.reduced.slots[:1]].tolist()])

    def names_of(self, numbers: Int32s | Int64s) -> list[str]:
        return self.state.texts.view(self.state.accounts["name"][numbers]).strings()

    def tabulate(self, slots: Int32s, named: Int64s) -> Reduced:
        return tabulate(self.state, slots, named, self.routes.scope.ignore_time)


def open_view(
    window: SlidingWindow, query: Query, settings: EngineSettings, coverage_of: CoverageOf | None
) -> View:
    sources, sinks = map(settings.spelt, (query.sources or query.suspects, query.sinks))
    if shared := set(sources).intersection(sinks):
        raise QueryError("invalid_query", f"{quoted(min(shared))} is in both `sources` and `sinks`")
    names = sources + sinks
    if not query.is_trace and (query.k or 0) > max(2, len(names)):
        message = f"`k` is more than the {len(names)} different accounts named"
        raise QueryError("invalid_query", message)
    excluded = sorted(set(settings.spelt(query.exclude + settings.exclude)).difference(names))
    texts = Texts.of(names + excluded)
    with window.lock:
        state, frozen = window.state, window.freeze()
        numbers, similar = find_accounts(state, texts, frozen.sight)
        seen, warnings = describe_window(window, query, coverage_of)
    alike = _spelt_alike(state, names + excluded, np.where(numbers == ABSENT, similar, ABSENT))
    if same := {name: held for name, held in alike.items() if are_same_bytes(name, held)}:
        return open_view(window, *_respelt(query, settings, same), coverage_of)
    named, barred = numbers[: len(names)], numbers[len(names) :]
    routes = Routes(window, frozen, scope_of(query), barred, _hub_limit(query, settings), named)
    if query.skip_direct and not query.is_trace:
        sides = (named, named) if query.suspects else (named[: len(sources)], named[len(sources) :])
        routes = routes._replace(direct=sides)
    unknown = sorted(names[row] for row in (named == ABSENT).nonzero()[0])
    warnings += [_hint(*pair) for pair in alike.items()][:_MOST_HINTS]
    return View(
        state,
        routes,
        sources,
        sinks,
        excluded,
        unknown,
        seen,
        warnings,
        settings.max_network_bytes // BYTES_PER_REDUCED_PAYMENT,
    )


def _hub_limit(query: Query, settings: EngineSettings) -> int:
    if query.max_counterparties is not None:
        return query.max_counterparties
    return settings.max_counterparties or USUAL_LIMIT * query.is_trace


def _spelt_alike(state: WindowState, names: list[str], similar: Int64s) -> dict[str, str]:
    rows = (similar != ABSENT).nonzero()[0]
    if len(rows) == 0:
        return {}
    held = state.texts.view(state.accounts["name"][similar[rows]]).strings()
    pairs = zip(map(names.__getitem__, rows.tolist()), held, strict=True)
    return {name: other for name, other in pairs if loosely(name) == loosely(other)}


def _respelt(
    query: Query, settings: EngineSettings, spellings: dict[str, str]
) -> tuple[Query, EngineSettings]:
    def held(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(spellings.get(name, name) for name in settings.spelt(names))

    lists = {key: held(getattr(query, key)) for key in ("sources", "sinks", "suspects", "exclude")}
    return structs.replace(query, **lists), replace(settings, exclude=held(settings.exclude))


def _hint(name: str, held: str) -> Notice:
    message = f"{quoted(name, 100)} is not in the window, but {quoted(held, 100)} is"
    advice = "; `fold_case` would match them" * (held.lower() == name.lower())
    return Notice("similar_account", message + advice)


def too_large(payments: int | None, capacity: int) -> CapacityError:
    count = "" if payments is None else f"{payments:,} "
    return CapacityError(
        "network_too_large",
        f"the {count}payments on this query's routes are more than the {capacity:,} that "
        "`max_network_mib` allows, and no answer can be had from part of them; narrow the "
        "timespan, or set `max_counterparties`",
    )
