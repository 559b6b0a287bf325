"""One query's view of the window: the only step that holds the window's lock."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from conan_stream.engine.settings import Coverage, EngineSettings
from conan_stream.errors import CapacityError, QueryError, quoted
from conan_stream.jit.arrays import Int64s
from conan_stream.messages.alert import Notice, WindowSeen
from conan_stream.messages.query import Query
from conan_stream.network.reach import Scope
from conan_stream.network.reduce import Reduced, slots_on_routes, tabulate
from conan_stream.payments.batch import Texts
from conan_stream.payments.time import EARLIEST, LATEST, format_time
from conan_stream.suspects.split import split_suspects
from conan_stream.window.accounts import find_accounts
from conan_stream.window.state import WindowState
from conan_stream.window.table import ABSENT
from conan_stream.window.window import SlidingWindow

# Called under the window's lock, with the earliest time that the query can see.
CoverageOf = Callable[[int], Coverage]

_MOST_HINTS = 5
BYTES_PER_REDUCED_PAYMENT = 400  # the network, its residual graph and the evidence, at worst


@dataclass(frozen=True)
class View:
    """Valid while the window is pinned. `names` are the reduced network's first accounts."""

    state: WindowState
    sources: list[str]
    sinks: list[str]
    excluded: list[str]
    unknown: list[str]
    reduced: Reduced
    oldest: int  # the time of the oldest payment on a route, or between the suspects
    seen: WindowSeen
    warnings: list[Notice]

    @property
    def names(self) -> list[str]:
        return self.sources + self.sinks


def take_view(
    window: SlidingWindow, query: Query, settings: EngineSettings, coverage_of: CoverageOf | None
) -> View:
    sources, sinks = (
        settings.spelt(side) for side in (query.sources or query.suspects, query.sinks)
    )
    if shared := set(sources).intersection(sinks):
        raise QueryError("invalid_query", f"{quoted(min(shared))} is in both `sources` and `sinks`")
    names = sources + sinks
    if query.k > max(2, len(names)):
        message = f"`k` is more than the {len(names)} different accounts named"
        raise QueryError("invalid_query", message)
    excluded = sorted(set(settings.spelt(query.exclude + settings.exclude)).difference(names))
    texts = Texts.of(names + excluded)
    with window.lock:
        state = window.state
        numbers, similar = find_accounts(state, texts)
        named, barred = numbers[: len(names)], numbers[len(names) :]
        ends = (named, named) if query.suspects else (named[: len(sources)], named[len(sources) :])
        slots = slots_on_routes(window, *ends, barred, scope_of(query))
        seen, warnings = describe_window(window, query, coverage_of)
    _check_memory(len(slots), settings.max_network_bytes)
    unknown = sorted(names[row] for row in (named == ABSENT).nonzero()[0])
    warnings += _hints(state, names + excluded, similar)
    reduced = tabulate(state, slots, named, query.ignore_time)
    oldest = int(state.payments["time"][reduced.slots[0]]) if len(slots) else LATEST
    if query.suspects:
        is_source, slots = split_suspects(reduced, len(names))
        sources = [names[row] for row in is_source.nonzero()[0]]
        sinks = [names[row] for row in (~is_source).nonzero()[0]]
        named = np.concatenate((named[is_source], named[~is_source]))
        reduced = tabulate(state, slots, named, query.ignore_time)
    return View(state, sources, sinks, excluded, unknown, reduced, oldest, seen, warnings)


def _hints(state: WindowState, names: list[str], similar: Int64s) -> list[Notice]:
    hints = []
    for row in (similar != ABSENT).nonzero()[0][:_MOST_HINTS].tolist():
        [held] = state.texts.view(state.accounts["name"][similar[row : row + 1]]).strings()
        if "".join(held.lower().split()) == "".join(names[row].lower().split()):
            message = f"{quoted(names[row], 100)} is not in the window, but {quoted(held, 100)} is"
            advice = "; `fold_case` would match them" * (held.lower() == names[row].lower())
            hints.append(Notice("similar_account", message + advice))
    return hints


def scope_of(query: Query) -> Scope:
    start = EARLIEST if query.start is None else query.start
    return Scope(start, LATEST if query.end is None else query.end, query.ignore_time)


def describe_window(
    window: SlidingWindow, query: Query, coverage_of: CoverageOf | None
) -> tuple[WindowSeen, list[Notice]]:
    """What the window holds, and every reason why payments of the timespan may be missing."""
    start, end, _ = scope_of(query)
    coverage = coverage_of(max(start, window.horizon)) if coverage_of else Coverage()
    gaps = list(coverage.gaps)
    if start < window.span_start and (query.start is not None or end < window.span_start):
        since = format_time(window.span_start)
        message = f"the timespan starts before the window, which holds payments from {since} on"
        gaps.append(Notice("starts_before_window", message))
    if window.floor > max(start, window.span_start):
        message = (
            f"payments before {format_time(window.floor)} were dropped, because the window may "
            f"hold only {window.max_payments:,}"
        )
        gaps.append(Notice("window_cut_short", message))
    oldest, newest = map(format_time, window.extent) if window.extent else (None, None)
    return WindowSeen(oldest, newest, len(window), not gaps, coverage.offsets), gaps


def _check_memory(payments: int, allowed: int) -> None:
    needed = payments * BYTES_PER_REDUCED_PAYMENT
    if needed > allowed:
        raise CapacityError(
            "network_too_large",
            f"the {payments:,} payments on this query's routes need about {needed / 2**20:,.1f} "
            f"MiB, and `max_network_mib` allows {allowed / 2**20:,.0f}; narrow the timespan or "
            "exclude the hubs",
        )
