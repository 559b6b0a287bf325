"""One watch, looked at again only when something can have changed its answer."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from conan_stream.engine.answer import answer_view
from conan_stream.engine.coverage import CoverageOf, describe_window
from conan_stream.engine.reading import take_view
from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.spellings import TWO_SPELLINGS
from conan_stream.engine.view import View
from conan_stream.errors import CapacityError, QueryError
from conan_stream.flow.pseudoflow import new_meter
from conan_stream.flow.solvable import flow_of_group
from conan_stream.jit import patience, stopwatch
from conan_stream.jit.arrays import Int64s
from conan_stream.messages.alert import Alert
from conan_stream.messages.query import Query
from conan_stream.network.components import IDLE
from conan_stream.network.routes import ring_labels
from conan_stream.payments.batch import Texts
from conan_stream.watch.changes import ChangeTracker
from conan_stream.watch.events import Published, event_for, with_event
from conan_stream.watch.shown import ShownEvidence
from conan_stream.window.accounts import find_accounts
from conan_stream.window.fingerprints import fingerprints_of
from conan_stream.window.window import SlidingWindow


class WatchContext(NamedTuple):
    """What all the watches of a window share."""

    window: SlidingWindow
    changes: ChangeTracker
    settings: EngineSettings


class _LastLook(NamedTuple):
    revision: int
    oldest: int  # the time of the oldest payment that bore on the answer
    relays: Int64s  # the accounts whose other payments bear on it
    ends: Int64s  # by the numbers that they had: a reversal may close an account
    reversed: int | None  # the window's count, where a reversal anywhere may unmake a hub or an end
    complete: bool
    digest: tuple[object, ...] | None  # equal digests mean equal answers


class StandingQuery:
    def __init__(self, context: WatchContext, query: Query) -> None:
        self._context, self.query = context, query
        self._ends = Texts.of(
            context.settings.spelt(query.sinks or query.suspects or query.sources)
        )
        self._last: _LastLook | None = None
        self._shown = ShownEvidence(context.window)
        self.solves = 0

    def look(
        self,
        published: Published,
        alert_id: Callable[[int], str],
        coverage_of: CoverageOf | None = None,
    ) -> Alert | None:
        """The alert to publish, if any. Propagate the changes first."""
        window, changes, settings = self._context
        if self._is_untouched(coverage_of):
            return None
        query, began, last = self.query, stopwatch.seconds(), self._last
        counts = changes.revision, window.reversed
        patience.check()
        with window.pinned():
            try:
                view = take_view(window, query, settings, coverage_of)
                digest = _digest(view)
                if last is not None and digest is not None and digest == last.digest:
                    self._last = self._as_last(view, *counts, digest)
                    return None
                alert = answer_view(view, query, settings, alert_id(published.count), began)
            except (QueryError, CapacityError) as error:
                alert = Alert.of_error(alert_id(published.count), query.id, error, query.labels)
            event = event_for(
                alert, published, query, settings, lambda: _flow_of(published, view, settings)
            )
        if settings.reversals:
            event = event or self._shown.retraction(alert, published)
            if event and alert.status == "found":
                self._shown.remember(alert)
        codes = {notice.code for notice in alert.warnings}
        # Twins lie on routes that the changes are not followed along.
        rests_on_twins = TWO_SPELLINGS in codes and alert.status != "found"
        is_final = not (alert.error or "deadline" in codes or rests_on_twins)
        self._last = self._as_last(view, *counts, digest) if is_final else None
        self.solves += 1
        return with_event(alert, event) if event else None

    def _as_last(
        self, view: View, revision: int, reversed: int, digest: tuple[object, ...] | None
    ) -> _LastLook:
        ends = view.routes.named[-len(self._ends.starts) :]
        is_ruled = view.routes.hub_limit or self.query.is_trace
        seen = view.oldest, view.relays, ends, reversed if is_ruled else None
        return _LastLook(revision, *seen, view.seen.complete, digest)

    def _is_untouched(self, coverage_of: CoverageOf | None) -> bool:
        window, changes, _ = self._context
        if self._last is None or window.on_change is None:
            return False
        with window.lock:
            ends = find_accounts(window.state, self._ends, window.freeze().sight)  # and twins
            # Changes are followed forward in time, which says nothing of a query that ignores it.
            return not (
                self.query.ignore_time
                or window.horizon > self._last.oldest
                or self._last.reversed not in (None, window.reversed)
                or changes.has_reached(
                    np.concatenate((*ends, self._last.ends, self._last.relays)), self._last.revision
                )
                or describe_window(window, self.query, coverage_of)[0].complete
                != self._last.complete
            )


def _digest(view: View) -> tuple[object, ...] | None:
    if view.own is not None:
        return None
    prints = fingerprints_of(view.state, view.reduced.slots)
    return (
        len(prints),
        int(prints.sum()),
        view.seen.complete,
        hash((*view.sources, None, *view.sinks)),
    )


def _flow_of(published: Published, view: View, settings: EngineSettings) -> Fraction | None:
    if not (
        set(published.sources) <= set(view.sources) and set(published.sinks) <= set(view.sinks)
    ):
        return None
    named = {*published.sources, *published.sinks}
    members = np.array([name in named for name in view.names])
    if view.own is not None:
        value = view.flow_of_another(members)
    elif IDLE in ring_labels(view.reduced, members, len(view.sources))[members]:
        value = None
    else:
        value = flow_of_group(view.reduced, view.counts, members, new_meter())
    return None if value is None else Fraction(value, 10**settings.decimals)
