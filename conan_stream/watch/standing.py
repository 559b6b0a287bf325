"""One watch, looked at again only when something can have changed its answer.

That is when one of its payments has expired, or the money of a new or reversed payment can reach
one of its sinks. Under the hub rule, and in a trace, it is also when an account on its routes has
another payment, when a hub that stopped it may have ceased to be one, and after any reversal.

Even then it is solved only if its reduced network has changed, where that is read whole. With
`ignore_time`, that is the only check. A score also depends on the other business of the accounts
on the routes, so a watch with one is solved whenever any of them has another payment, and
whenever a case's dismissal begins or ends.

A followed trace reads its accounts' payments at every look, and is solved if they have changed.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from conan_stream.densest.network.reduce import Reduced
from conan_stream.engine.answer import Answer, carry_out, with_leads
from conan_stream.engine.asked import resolve
from conan_stream.engine.coverage import describe_window
from conan_stream.engine.ledger import ledger_of
from conan_stream.engine.plan import Basis, Plan, plan_for
from conan_stream.engine.search import Rival
from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.trace import MADE_UP
from conan_stream.errors import CapacityError, QueryError
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Int64s
from conan_stream.jit.time_budget import TimeBudget
from conan_stream.model.alert import Alert, Event, Notice
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.coverage import CoverageOf
from conan_stream.model.query import Query
from conan_stream.model.standing import payments_in
from conan_stream.model.time import EARLIEST, parse_time
from conan_stream.rtfn.accounts import find_accounts
from conan_stream.rtfn.lookup import held_among, slots_like
from conan_stream.rtfn.window import SlidingWindow
from conan_stream.watch.changes import ChangeTracker
from conan_stream.watch.events import Published, event_for, with_event
from conan_stream.watch.following import Follower

_AGED_OUT = Notice(
    "aged_out",
    "the watch has cleared, or lost an account, only because payments left the window; a trace "
    "with `follow` keeps them",
)


class WatchContext(NamedTuple):
    """What all the watches of a window share."""

    window: SlidingWindow
    changes: ChangeTracker
    settings: EngineSettings


class _LastLook(NamedTuple):
    revision: int
    basis: Basis
    ends: Int64s  # by the numbers that they had: a reversal may close an account
    reversed: int | None  # the window's count, where a reversal anywhere may unmake a hub or an end
    complete: bool
    digest: tuple[object, ...] | None  # equal digests mean equal answers


class StandingQuery:
    def __init__(
        self, context: WatchContext, query: Query, follower: Follower | None = None
    ) -> None:
        """`follower` has the trail so far, if the query follows one."""
        self._context, self.query = context, query
        self._follower = (follower or Follower()) if query.watch and query.watch.follow else None
        self._trail_solved: int | None = None  # the follower's version
        self._ends = Texts.of(
            context.settings.spelt(query.sinks or query.suspects or query.sources)
        )
        self._last: _LastLook | None = None
        self._dismissals: object = None  # at the last look
        self._shown = ShownEvidence(context.window)
        self.solves = 0
        self.score = 0.0  # at the last look

    def look(
        self,
        published: Published,
        alert_id: Callable[[int], str],
        coverage_of: CoverageOf | None = None,
    ) -> Alert | None:
        """The alert to publish, if any. Propagate the changes first."""
        window, changes, settings = self._context
        query, identity, follower = self.query, alert_id(published.count), self._follower
        if follower:
            follower.advance(window, changes, query, settings, coverage_of)
            if follower.has_payments and follower.version == self._trail_solved:
                return None
            if follower.has_payments or follower.version != self._trail_solved:
                self._last = None
        if query.screen or query.min_score is not None:
            before, self._dismissals = self._dismissals, settings.dismissals()
            self._last = self._last if before == self._dismissals else None
        if self._is_untouched(coverage_of):
            return None
        budget = TimeBudget.from_now(settings.deadline_seconds)
        counts = changes.revision, window.reversed
        time_budget.check()
        with (follower.ledger if follower else ledger_of)(window, query, coverage_of) as ledger:
            try:
                with budget.in_force():
                    asked = (follower.resolve if follower else resolve)(ledger, query, settings)
                    plan = plan_for(ledger, asked, settings)
                    digest = _digest(plan)
                    if self._last and digest is not None and digest == self._last.digest:
                        self._last = self._as_last(plan, plan.basis, *counts, digest)
                        return None
                    answer = carry_out(plan, identity)
            except (QueryError, CapacityError) as error:
                alert, last = Alert.of_error(identity, query.id, error, query.labels), None
                event = event_for(alert, published, query, settings, None)
            else:
                alert, basis, rival = answer.alert, answer.basis, _rival(published, plan, answer)
                scale = 10**settings.decimals
                kept = None if rival.flow is None else Fraction(rival.flow, scale)
                event, last = event_for(alert, published, query, settings, kept), None
                if event or settings.reversals:
                    with budget.in_force():
                        alert = with_leads(plan, alert)
                if basis is not None:  # the watch may go on naming its last group
                    basis = basis._replace(oldest=min(basis.oldest, rival.oldest))
                    last = self._as_last(plan, basis, *counts, digest)
        horizon = EARLIEST if follower and follower.has_payments else window.horizon
        has_aged_out = event and published.has_aged_out(alert, event, horizon)
        if has_aged_out and not self._shown.is_reversed():
            alert = replace(alert, warnings=[*alert.warnings, _AGED_OUT])
        if settings.reversals:
            event = event or self._shown.retraction(alert, published)
            if event and alert.status == "found":
                self._shown.remember(alert)
        if event == "changed":
            alert = replace(alert, changes=published.changes_in(alert))
        self._trail_solved = follower.version if follower and last else None
        self._last, self.score = last, alert.score
        self.solves += 1
        return with_event(alert, event, follower is not None) if event else None

    def _as_last(
        self,
        plan: Plan,
        basis: Basis,
        revision: int,
        reversed: int,
        digest: tuple[object, ...] | None,
    ) -> _LastLook:
        rules, complete = plan.asked.rules, plan.ledger.seen.complete
        is_ruled = rules.hub_limit or len(basis.relays)
        ends = plan.asked.named.by_side[bool(self.query.sinks)]
        return _LastLook(revision, basis, ends, reversed if is_ruled else None, complete, digest)

    def _is_untouched(self, coverage_of: CoverageOf | None) -> bool:
        window, changes, _ = self._context
        if self._last is None or window.on_change is None:
            return False
        with window.lock:
            ends = find_accounts(window.state, self._ends, window.freeze().visible)  # and twins
            # Changes are followed forward in time, which says nothing of a query that ignores it.
            return not (
                self.query.ignore_time
                or window.horizon > self._last.basis.oldest
                or self._last.reversed not in (None, window.reversed)
                or changes.has_reached(
                    np.concatenate((*ends, self._last.ends, self._last.basis.relays)),
                    self._last.revision,
                )
                or describe_window(window, self.query, coverage_of)[0].complete
                != self._last.complete
            )


def _digest(plan: Plan) -> tuple[object, ...] | None:
    network = plan.network
    if not isinstance(network, Reduced) or plan.asked.query.min_score is not None:
        return None
    is_real = network.slots != MADE_UP
    return (
        plan.ledger.digest_of(network.slots[is_real]),
        plan.unsplit and plan.ledger.digest_of(plan.unsplit.slots),
        network.amounts[~is_real].tobytes(),
        plan.trail and (plan.trail.sent, plan.trail.returned),
        any(doubt.forbids_all_clear for doubt in plan.ledger.doubts),
        hash((*plan.sides.sources, None, *plan.sides.sinks)),
    )


def _rival(published: Published, plan: Plan, answer: Answer) -> Rival:
    """What the group that was named last moves now, if another has been found."""
    sources, sinks = set(published.sources), set(published.sinks)
    if not published.names_another_group_than(answer.alert):
        return Rival(None)
    if not (sources <= set(plan.sides.sources) and sinks <= set(plan.sides.sinks)):
        return Rival(None)
    members = [name in sources for name in plan.sides.sources]
    return answer.flow_of(np.array(members + [name in sinks for name in plan.sides.sinks]))


class ShownEvidence:
    """Tells whether a payment that a watch has shown as evidence was reversed since."""

    def __init__(self, window: SlidingWindow) -> None:
        self._window = window
        self._payments: Batch | None = None  # unknown to an instance that has just taken over

    def remember(self, alert: Alert) -> None:
        paths = [*alert.paths, *(path for lead in alert.leads for path in lead.paths)]
        hops = list({hop for path in paths for hop in path.payments})
        self._payments = Batch(
            Texts.of([hop.id or "" for hop in hops]),
            Texts.of([hop.payer for hop in hops]),
            Texts.of([hop.payee for hop in hops]),
            np.array([int(hop.amount.replace(".", "")) for hop in hops], np.int64),
            np.array([parse_time(hop.time) for hop in hops], np.int64),
        )

    def retraction(self, alert: Alert, published: Published) -> Event | None:
        """For a watch that would stay silent: how it must speak all the same."""
        if published.status != "found" or not self._may_be_reversed(alert, published):
            return None
        return "changed" if alert.status in ("found", "inconclusive") else "cleared"

    def _may_be_reversed(self, alert: Alert, published: Published) -> bool:
        if self._payments is None:
            if not published.shows(alert):
                return alert.status != "inconclusive"
            self.remember(alert)
            return False
        return self.is_reversed()

    def is_reversed(self) -> bool:
        window, shown = self._window, self._payments
        if shown is None:
            return False
        with window.lock:
            shown = shown.take(shown.times >= window.horizon)
            held = held_among(
                window.state, slots_like(window.state, window.freeze().visible, shown)
            )
        return not {payment for payment, _ in held}.issuperset(payments_in(shown))
