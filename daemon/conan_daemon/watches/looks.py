"""Looking at watches, in lanes of their own."""

import asyncio
import time
from functools import partial

from conan_daemon import logs
from conan_daemon.alerts.assignment import Assignment
from conan_daemon.health.metrics import Metrics
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.tasks import Coalesced
from conan_daemon.trigger.lanes import Lanes
from conan_daemon.watches.records import WatchRecord
from conan_stream.engine.coverage import CoverageOf
from conan_stream.jit.patience import OutOfPatience, patience
from conan_stream.model.alert import Alert, Event, alert_id
from conan_stream.model.query import Query
from conan_stream.watch.events import Published, with_event
from conan_stream.watch.standing import StandingQuery, WatchContext


class HeldWatch:
    """A watch that this instance holds, and what it remembers of its last look."""

    def __init__(self, record: WatchRecord, query: Query, assignment: Assignment) -> None:
        self.origin, self.query, self.assignment = record.origin, query, assignment
        self.solve_seconds = record.solve_seconds
        self.looked_at: float | None = None  # on the monotonic clock
        self.due_at: float | None = None  # while a look is due and not yet done
        self.is_over = asyncio.Event()
        self.standing: StandingQuery | None = None
        self.expected = Published()  # what `standing` takes to have been published


class Looks:
    def __init__(
        self, context: WatchContext, live: LiveWindow, lanes: Lanes, metrics: Metrics
    ) -> None:
        self._context, self._live, self._lanes, self._metrics = context, live, lanes, metrics
        self._coverage = Coalesced(partial(asyncio.to_thread, self._catch_up))

    def _catch_up(self) -> CoverageOf:
        self._context.changes.track()
        coverage_of = self._live.catch_up(time.monotonic())
        self._context.changes.propagate()
        return coverage_of

    async def rest(self) -> None:
        """While there is no watch, ingest need not note what is new."""
        if self._context.window.on_change is not None:
            await asyncio.to_thread(self._context.changes.track, False)

    async def look(self, watch: HeldWatch, published: Published, due_at: float) -> Alert | None:
        watch.due_at = due_at
        try:
            coverage_of = await self._coverage.since(due_at)
            look = partial(self._look, watch, published, coverage_of)
            return await self._lanes.solve(look, watch.solve_seconds)
        finally:
            watch.due_at = None

    def _look(
        self, watch: HeldWatch, published: Published, coverage_of: CoverageOf, seconds: float
    ) -> Alert | None:
        if watch.is_over.is_set() or not watch.assignment.held:
            return None
        # Otherwise an alert was not delivered, or another instance has spoken meanwhile.
        if watch.standing is None or published not in (watch.expected, watch.expected.abridged()):
            watch.standing, watch.expected = StandingQuery(self._context, watch.query), published
        standing, query, identity = watch.standing, watch.query, partial(alert_id, watch.origin)
        solves, began, began_working = standing.solves, time.monotonic(), time.thread_time()
        try:
            with patience(seconds):
                alert = standing.look(published, identity, coverage_of)
        except OutOfPatience:
            raise
        except Exception as error:  # or the watch would crash every instance in turn
            logs.error("query_failed", query_id=query.id, trace=True)
            failed = Alert.of_error(identity(published.count), query.id, error, query.labels)
            event: Event = "changed" if published.count else "answered"
            alert = None if published.status == "failed" else with_event(failed, event)
            watch.standing = None
        watch.looked_at, watch.expected = began, published.after(alert) if alert else published
        if standing.solves > solves:
            watch.solve_seconds = round(time.thread_time() - began_working, 3)
        self._metrics.watch_looks.labels("solved" if standing.solves > solves else "skipped").inc()
        return alert
