"""Noticing one account under two spellings, on a route or breaking one.

Accounts whose names are spelt alike, or are one address in two encodings, are *twins*. They are
never taken for one account, but the routes are walked once more as if they were, and the alert
names the twins on those routes.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from conan_stream.densest.network.reach import Pass
from conan_stream.densest.network.walker import RETRACE, Walker, times_at
from conan_stream.engine.plan import NEAR, Plan
from conan_stream.engine.verdict import Draft
from conan_stream.errors import quoted
from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.model.addresses import spellings_of
from conan_stream.model.coverage import Doubt
from conan_stream.model.spelling import loosely
from conan_stream.rtfn.table import ABSENT

_SHOWN = 3


def check_spellings(draft: Draft) -> Iterator[Doubt]:
    plan, spellings = draft.plan, defaultdict(set)
    names = [] if draft.measures.is_found else _twins_of_the_unknown(plan)
    if plan.ledger.may_have_twins:
        names += plan.ledger.names_of(_twins_that_matter(draft).ravel())
    for name in names:
        spellings[twin_key(name)].add(name)
    if spellings:
        yield _doubt(sorted(map(sorted, spellings.values())))


def twin_key(name: str) -> str:
    """Equal for twins."""
    return loosely((spellings_of(name) or [name])[0])


def _twins_of_the_unknown(plan: Plan) -> list[str]:
    """An exclusion settles the doubt, and so does naming the twin on the same side."""
    asked, names = plan.asked, []
    for side in map(set, asked.named[:2]) if any(asked.unknown.values()) else ():
        for name in side.intersection(asked.unknown):
            if twins := set(asked.unknown[name]).difference(side, asked.query.exclude):
                names += [name, *twins]
    return names


def _twins_that_matter(draft: Draft) -> Int64s:
    """Where nothing was found, a named account's twin needs no route to matter."""
    plan = draft.plan
    parts = [_twins(plan, _on_routes(draft))]
    set_aside = (plan.ledger.find(plan.asked.set_aside)[0],) if plan.asked.set_aside else ()
    for side in () if draft.measures.is_found else plan.asked.named.by_side + set_aside:
        pairs = _twins(plan, side)
        parts.append(pairs[~np.isin(pairs[:, 1], side)])
    return np.concatenate(parts)


def _on_routes(draft: Draft) -> Int64s:
    """An all-clear is worth a walk of any length, but beside a flow that was found, a long walk
    gives way to the accounts that carry it."""
    plan, named = draft.plan, draft.plan.asked.named
    if plan.trail:  # wherever it goes, a twin could take it further
        return np.concatenate((plan.basis.relays, plan.trail.stops.hubs))
    sides = plan.asked.ends
    joined = _on_joined_routes(plan, sides, NEAR if draft.measures.is_found else math.inf)
    return np.concatenate((named.numbers, draft.evidence.passed)) if joined is None else joined


def _on_joined_routes(plan: Plan, sides: tuple[Int64s, Int64s], most: float) -> Int64s | None:
    with plan.ledger.walking(plan.asked.rules) as walker:
        ahead = plan.asked.rules.outward()
        if _spread(plan, walker, sides[0], ahead, most) is None:
            return None
        slots = _spread(plan, walker, sides[1], RETRACE, math.inf)
    assert slots is not None
    return plan.ledger.accounts_in(slots)


def _spread(plan: Plan, walker: Walker, seeds: Int64s, how: Pass, most: float) -> Int32s | None:
    """A walk in which whatever reaches an account also reaches its twins, and a hub that has a
    twin relays, since either of the two may have been meant."""
    parts, times = [], None
    pairs, looked_up = np.zeros((0, 2), np.int64), 0
    while len(seeds):
        slots = walker.collect_at_most(most, seeds, how, times)
        if slots is None:
            return None
        parts.append(slots)
        most -= len(slots)
        fresh, looked_up = walker.touched[looked_up:].astype(np.int64), len(walker.touched)
        found = _twins(plan, fresh)
        pairs = np.concatenate((pairs, found, found[:, :1].repeat(2, axis=1)))
        levels = walker.levels(pairs[:, 0], how.way)
        walker.let_relay(pairs[:, 1], how.way)
        gains = levels > walker.levels(pairs[:, 1], how.way)
        seeds, times = pairs[gains, 1], times_at(how.way, levels[gains])
    return np.concatenate([np.zeros(0, np.int32), *parts])


def _twins(plan: Plan, accounts: Int64s) -> Int64s:
    pairs = plan.ledger.twins(accounts[accounts != ABSENT])
    return pairs[~np.isin(pairs, plan.asked.rules.excluded).any(axis=1)]


def _doubt(groups: list[list[str]]) -> Doubt:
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
    return Doubt("two_spellings", message, forbids_all_clear=True)
