"""Reading a query's reduced network from the window, or leaving it unread if it is large."""

import numpy as np

from conan_stream.engine.coverage import CoverageOf
from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.trace import find_ends
from conan_stream.engine.view import View, open_view, too_large
from conan_stream.jit import patience
from conan_stream.jit.arrays import Int64s
from conan_stream.messages.alert import Notice
from conan_stream.messages.query import Query
from conan_stream.network.reach import BACKWARD, FORWARD
from conan_stream.network.trim import fitted
from conan_stream.network.walker import (
    NO_ACCOUNTS,
    Reach,
    between,
    between_if_near,
    reached,
)
from conan_stream.partial.own import OwnPayments, all_of
from conan_stream.partial.reading import NO_SLOTS, Reader
from conan_stream.payments.time import EARLIEST
from conan_stream.search.refine_large import LARGE
from conan_stream.suspects.split import split_suspects
from conan_stream.window.table import ABSENT
from conan_stream.window.window import SlidingWindow

_LEAST_SECONDS_PER_PAYMENT = 1e-6  # to build a network and solve it once
_TABLES_IN_A_NETWORK = 3  # the reduced payments alone take that much less

# `auto` takes the whole network if the sources' money can be in no more payments than this, which
# it then solves in tenths of a second. For a large query, whose bound is closer on the whole
# network, the limit is what it can solve within a default deadline.
NEAR, AFFORDABLE = 100_000, 3_000_000
# Reading on handles about this many payments for each of the accounts' own, so with busy accounts
# the whole network is cheaper.
READ_FOR_EACH_OWN = 200


def take_view(
    window: SlidingWindow, query: Query, settings: EngineSettings, coverage_of: CoverageOf | None
) -> View:
    view = open_view(window, query, settings, coverage_of)
    named, (count, _) = view.routes.named, view.counts
    may_choose = query.method == "auto" and not (view.routes.hub_limit or query.is_trace)
    near = NEAR if len(named) <= LARGE else AFFORDABLE
    if query.is_trace:
        found = reached(view.routes, named, FORWARD if query.sources else BACKWARD)
    elif query.suspects:
        found = between(view.routes, named, named)
    else:
        sides = named[:count], named[count:]
        close_by = between_if_near(view.routes, *sides, near) if may_choose else None
        if (
            may_choose
            and not close_by
            and _leave_unread(view, named, NO_ACCOUNTS, unless_busy=True)
        ):
            return view
        found = close_by or between(view.routes, *sides)
    _read(view, query, found, may_choose, near)
    return view


def _read(view: View, query: Query, found: Reach, may_choose: bool, near: int) -> None:
    named, size = view.routes.named, len(found.slots)
    patience.check(size * _LEAST_SECONDS_PER_PAYMENT)
    # A trace's ends, and the roles of suspects, cannot be told from part of the network.
    if size > view.capacity * (_TABLES_IN_A_NETWORK if query.suspects else 1):
        if query.is_trace or query.suspects:
            raise too_large(size, view.capacity)
        return _leave_unread_for_size(view, query, named, found)
    view.reduced, view.skipped = view.tabulate(found.slots, named), found.skipped
    _note_what_it_rests_on(view, query, found)
    if query.is_trace:
        _take_ends(view, found.hubs, query.skip_direct)
    elif query.suspects:
        _split(view)
        named, size = view.reduced.accounts[: len(named)], len(view.reduced.slots)
        if size > view.capacity:
            return _leave_unread_for_size(view, query, named, found)
        if may_choose and size > near and _leave_unread(view, named, NO_ACCOUNTS, unless_busy=True):
            return None
    view.reduced = fitted(view.reduced, *view.counts)


def _leave_unread(view: View, named: Int64s, hubs: Int64s, unless_busy: bool) -> bool:
    excluded = np.concatenate((view.routes.excluded, hubs))
    reader = Reader(view.routes._replace(excluded=excluded, hub_limit=0))
    most, sides = view.seen.payments / READ_FOR_EACH_OWN, np.split(named, view.counts[:1])
    if unless_busy and sum(len(all_of(reader, sides[way], way, most)) for way in (0, 1)) > most:
        return False
    own = OwnPayments(reader, named, len(view.sources))
    view.reader, view.own, view.may_read_whole = reader, own, unless_busy
    view.reduced, view.skipped = view.tabulate(NO_SLOTS, named), own.skipped
    if view.routes.hub_limit:
        view.oldest = EARLIEST - 1  # any payment may make a hub
    else:
        view.oldest = reader.scope.start  # until the answer shows what it rests on
    return True


def _leave_unread_for_size(view: View, query: Query, named: Int64s, found: Reach) -> None:
    _leave_unread(view, named, found.hubs, unless_busy=False)
    if query.method != "auto":
        message = (
            f"the network does not fit `max_network_mib`, so `auto` answered from part of it, in "
            f"place of `{query.method}`"
        )
        view.warnings.append(Notice("method_replaced", message))


def read_whole_if_near(view: View, most: int) -> bool:
    """For a view that was left unread. Returns whether it now has the whole reduced network."""
    named, (count, _) = view.reduced.accounts[: len(view.names)], view.counts
    found = between_if_near(view.routes, named[:count], named[count:], most)
    if found is None or len(found.slots) > view.capacity:
        return False
    view.reduced, view.own = fitted(view.tabulate(found.slots, named), *view.counts), None
    return True


def _note_what_it_rests_on(view: View, query: Query, found: Reach) -> None:
    view.oldest = min(found.hubs_since, view.oldest_time())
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
