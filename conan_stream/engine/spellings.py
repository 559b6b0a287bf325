"""Noticing one account under two spellings, on a route or breaking one.

Accounts whose names are spelt alike are *twins*. They are never taken for one account, but the
routes are walked once more as if they were, and the alert names the twins on those routes.
"""

import math
from collections import defaultdict

import numpy as np

from conan_stream.engine.reading import NEAR
from conan_stream.engine.view import View
from conan_stream.errors import quoted
from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.messages.alert import Notice
from conan_stream.messages.query import Query
from conan_stream.network import reach
from conan_stream.network.reach import BACKWARD, FORWARD, Pass
from conan_stream.network.walker import Walker, walking
from conan_stream.payments.spelling import loosely
from conan_stream.window.accounts import find_twins
from conan_stream.window.table import ABSENT

TWO_SPELLINGS = "two_spellings"
_LOOKED_UP_AT_ONCE = 2**13  # accounts, under the lock
_SHOWN = 3


def doubt_spellings(view: View, query: Query, passed: Int64s, is_found: bool) -> list[Notice]:
    """`passed` are the flow's intermediaries. An all-clear is worth a walk of any length, but
    beside a flow that was found, a long walk gives way to the accounts that carry it."""
    if not view.routes.window.state.count("may_have_twins"):
        return []
    named = view.reduced.accounts[: len(view.names)]
    sides = [named, named] if query.suspects else np.split(named, view.counts[:1])
    on_routes = _on_joined_routes(view, sides, NEAR if is_found else math.inf)
    accounts = passed if on_routes is None else on_routes
    if on_routes is None or query.is_trace:  # a trace's twin needs no route to matter
        accounts = np.concatenate((named, accounts))
    spellings = defaultdict(set)
    for name in view.names_of(_twins(view, accounts[accounts != ABSENT]).ravel()):
        spellings[loosely(name)].add(name)
    return [_warning(sorted(map(sorted, spellings.values())))] if spellings else []


def _on_joined_routes(view: View, sides: list[Int64s], most: float) -> Int64s | None:
    with walking(view.routes) as walker:
        ahead = Pass(FORWARD, view.routes.hub_limit, False, True)
        if _spread(view, walker, sides[0], ahead, most) is None:
            return None
        slots = _spread(view, walker, sides[1], Pass(BACKWARD, 0, True, True), math.inf)
    assert slots is not None
    payments = view.state.payments.take(slots)
    return np.unique(np.concatenate((payments["payer"], payments["payee"]))).astype(np.int64)


def _spread(view: View, walker: Walker, seeds: Int64s, how: Pass, most: float) -> Int32s | None:
    """A walk in which whatever reaches an account also reaches its twins."""
    marks, parts, times = walker.marks.of, [], None
    pairs, looked_up = np.zeros((0, 2), np.int64), 0
    while len(seeds):
        slots = walker.collect_at_most(most, seeds, how, times)
        if slots is None:
            return None
        parts.append(slots)
        most -= len(slots)
        fresh, looked_up = walker.touched[looked_up:].astype(np.int64), len(walker.touched)
        pairs = np.concatenate((pairs, _twins(view, fresh)))
        levels, twin_levels = marks[pairs.T, how.way]
        has_hub = (marks[pairs.T, reach.FLAGS] & reach.STOPS).any(axis=0)
        gains = (levels > twin_levels) & ~has_hub
        seeds, times = pairs[gains, 1], (2 * how.way - 1) * (levels[gains] - reach.ORIGIN)
    return np.concatenate([np.zeros(0, np.int32), *parts])


def _twins(view: View, accounts: Int64s) -> Int64s:
    window, frozen = view.routes[:2]
    parts = [np.zeros((0, 2), np.int64)]
    for start in range(0, len(accounts), _LOOKED_UP_AT_ONCE):
        some, pairs, count = accounts[start : start + _LOOKED_UP_AT_ONCE], parts[0], 64
        while count > len(pairs):
            pairs = np.empty((count, 2), np.int64)
            with window.lock:
                count = find_twins(window.state, frozen.sight, some, pairs)
        parts.append(pairs[:count])
    pairs = np.concatenate(parts)
    pairs = pairs[~np.isin(pairs, view.routes.excluded).any(axis=1)]
    loose = list(map(loosely, view.names_of(pairs.ravel())))
    return pairs[np.array(list(map(str.__eq__, loose[::2], loose[1::2])), np.bool_)]


def _warning(groups: list[list[str]]) -> Notice:
    shown = "; ".join(
        " and ".join(quoted(name, 100) for name in names[:_SHOWN]) for names in groups[:_SHOWN]
    )
    more = f"; and {len(groups) - _SHOWN:,} more" * (len(groups) > _SHOWN)
    is_case = any(len({name.lower() for name in names}) < len(names) for names in groups)
    advice = "set `fold_case` (`--fold-case`)" if is_case else "spell them alike in the payments"
    message = (
        f"names on this query's routes may be one account under two spellings, and were taken for "
        f"different accounts, so money may have been missed: {shown}{more}. If they are one, "
        f"{advice}"
    )
    return Notice(TWO_SPELLINGS, message)
