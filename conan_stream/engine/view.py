"""One query's view of the window: its accounts, its rules, and the payments on its routes."""

from dataclasses import dataclass, field

import numpy as np

from conan_stream.engine.coverage import CoverageOf, describe_window, scope_of
from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.trace import Stops, find_ends
from conan_stream.errors import CapacityError, QueryError, quoted
from conan_stream.jit import patience
from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.messages.alert import Notice, WindowSeen
from conan_stream.messages.query import Query
from conan_stream.network.hubs import USUAL_LIMIT
from conan_stream.network.reach import BACKWARD, FORWARD
from conan_stream.network.reduce import Reduced, tabulate
from conan_stream.network.trim import fitted
from conan_stream.network.walker import NO_ACCOUNTS, Reach, Routes, between, reached
from conan_stream.payments.batch import Texts
from conan_stream.payments.time import LATEST
from conan_stream.suspects.split import split_suspects
from conan_stream.window.accounts import find_accounts
from conan_stream.window.state import WindowState
from conan_stream.window.table import ABSENT
from conan_stream.window.window import SlidingWindow

_MOST_HINTS = 5
_LEAST_SECONDS_PER_PAYMENT = 1e-6  # to build a network and solve it once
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
    reduced: Reduced = field(init=False)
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

    def names_of(self, numbers: Int32s | Int64s) -> list[str]:
        return self.state.texts.view(self.state.accounts["name"][numbers]).strings()

    def tabulate(self, slots: Int32s, named: Int64s) -> Reduced:
        return tabulate(self.state, slots, named, self.routes.scope.ignore_time)


def take_view(
    window: SlidingWindow, query: Query, settings: EngineSettings, coverage_of: CoverageOf | None
) -> View:
    view = _open_view(window, query, settings, coverage_of)
    named, count = view.routes.named, len(view.sources)
    if query.is_trace:
        found = reached(view.routes, named, FORWARD if query.sources else BACKWARD)
    elif query.suspects:
        found = between(view.routes, named, named)
    else:
        found = between(view.routes, named[:count], named[count:])
    patience.check(len(found.slots) * _LEAST_SECONDS_PER_PAYMENT)
    _check_memory(len(found.slots), settings.max_network_bytes)
    view.reduced, view.skipped = view.tabulate(found.slots, named), found.skipped
    _note_what_it_rests_on(view, query, found)
    if query.is_trace:
        _take_ends(view, found.hubs, query.skip_direct)
    elif query.suspects:
        _split(view)
    view.reduced = fitted(view.reduced, *view.counts)
    return view


def _open_view(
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
        numbers, similar = find_accounts(state, texts, frozen.sight.horizon)
        seen, warnings = describe_window(window, query, coverage_of)
    named, barred = numbers[: len(names)], numbers[len(names) :]
    routes = Routes(window, frozen, scope_of(query), barred, _hub_limit(query, settings), named)
    if query.skip_direct and not query.is_trace:
        sides = (named, named) if query.suspects else (named[: len(sources)], named[len(sources) :])
        routes = routes._replace(direct=sides)
    unknown = sorted(names[row] for row in (named == ABSENT).nonzero()[0])
    warnings += _hints(state, names + excluded, similar)
    return View(state, routes, sources, sinks, excluded, unknown, seen, warnings)


def _hub_limit(query: Query, settings: EngineSettings) -> int:
    if query.max_counterparties is not None:
        return query.max_counterparties
    return settings.max_counterparties or USUAL_LIMIT * query.is_trace


def _note_what_it_rests_on(view: View, query: Query, found: Reach) -> None:
    first = view.state.payments["time"][view.reduced.slots[:1]]
    view.oldest = min([found.hubs_since, LATEST, *first.tolist()])
    if view.routes.hub_limit or query.is_trace:
        accounts = view.reduced.accounts
        view.relays = accounts[(accounts != ABSENT) & ~np.isin(accounts, found.hubs)]


def _split(view: View) -> None:
    names, named = view.names, view.routes.named
    is_source, slots = split_suspects(view.reduced, len(names))
    view.sources = [names[row] for row in is_source.nonzero()[0]]
    view.sinks = [names[row] for row in (~is_source).nonzero()[0]]
    view.reduced = view.tabulate(slots, np.concatenate((named[is_source], named[~is_source])))


def _take_ends(view: View, hubs: Int64s, skip_direct: bool) -> None:
    is_forward, starts = bool(view.sources), view.routes.named
    trail = view.reduced if is_forward else view.reduced.mirrored()
    ends = find_ends(trail, len(starts), hubs, skip_direct)
    names = view.names_of(trail.accounts[ends.accounts])
    order = np.array(sorted(range(len(names)), key=names.__getitem__), np.int64)
    numbers = trail.accounts[ends.accounts[order]]
    sides = (starts, numbers) if is_forward else (numbers, starts)
    (view.sinks if is_forward else view.sources).extend(sorted(names))
    view.passing_ends = ends.pays_on[order].nonzero()[0] + len(starts) * is_forward
    view.reduced = view.tabulate(trail.slots[ends.rows], np.concatenate(sides))
    view.skipped, view.stops = ends.skipped, ends.stops
    view.warnings += ends.warnings
    if skip_direct:
        view.routes = view.routes._replace(direct=sides)


def _hints(state: WindowState, names: list[str], similar: Int64s) -> list[Notice]:
    hints = []
    for row in (similar != ABSENT).nonzero()[0][:_MOST_HINTS].tolist():
        [held] = state.texts.view(state.accounts["name"][similar[row : row + 1]]).strings()
        if "".join(held.lower().split()) == "".join(names[row].lower().split()):
            message = f"{quoted(names[row], 100)} is not in the window, but {quoted(held, 100)} is"
            advice = "; `fold_case` would match them" * (held.lower() == names[row].lower())
            hints.append(Notice("similar_account", message + advice))
    return hints


def _check_memory(payments: int, allowed: int) -> None:
    needed = payments * BYTES_PER_REDUCED_PAYMENT
    if needed > allowed:
        raise CapacityError(
            "network_too_large",
            f"the {payments:,} payments on this query's routes need about {needed / 2**20:,.1f} "
            f"MiB, and `max_network_mib` allows {allowed / 2**20:,.0f}; narrow the timespan, "
            "or set `max_counterparties`",
        )
