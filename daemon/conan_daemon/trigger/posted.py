"""Answering a posted query once: wait for the window to catch up, solve, publish the alert."""

import time
from collections.abc import Awaitable, Callable
from functools import partial

from conan_daemon import logs
from conan_daemon.alerts.assignment import Job
from conan_daemon.alerts.delivery import Outbox
from conan_daemon.health.metrics import Metrics
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.trigger.history import HistoryQueries
from conan_daemon.trigger.workers import WorkerPool
from conan_daemon.watches.store import WatchStore
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.jit.time_budget import TimeSliceOver, time_slice
from conan_stream.model.alert import Alert, alert_id
from conan_stream.model.query import Query
from conan_stream.model.query_message import BadQuery

# The history is asked after the worker has returned, so that waiting for it holds no worker.
_AskHistory = Callable[[], Awaitable[Alert | None]]


class PostedQueries:
    def __init__(
        self,
        live: LiveWindow,
        settings: EngineSettings,
        workers: WorkerPool,
        history: HistoryQueries | None,
        store: WatchStore,
        outbox: Outbox,
        metrics: Metrics,
    ) -> None:
        self._live, self._settings, self._workers = live, settings, workers
        self._history, self._store, self._outbox, self._metrics = history, store, outbox, metrics

    async def handle(self, job: Job) -> None:
        message = job.query
        alert: Alert | None
        if isinstance(message, BadQuery):
            alert = Alert.of_error(alert_id(job.origin), message.id, message.error, message.labels)
        else:
            assert isinstance(message, Query)
            await self._store.sync_cases(job.read_at)
            outcome = await self._workers.solve(partial(self._solve, job, message))
            alert = await outcome() if callable(outcome) else outcome
        if alert is not None:
            await self._outbox.send(job.assignment, alert, answers=job)

    def _solve(self, job: Job, query: Query, seconds: float) -> Alert | _AskHistory | None:
        if not job.assignment.held:  # its new holder reads it again
            return None
        coverage_of, identity = self._live.catch_up(job.read_at), alert_id(job.origin)
        if self._history and self._history.is_needed_for(query):
            return partial(self._history.answer, job, query, coverage_of)
        job.has_begun, began = True, time.monotonic()
        try:
            with time_slice(seconds):
                alert = answer(self._live.window, query, self._settings, identity, coverage_of)
        except TimeSliceOver:
            job.has_begun = False
            raise
        except Exception as error:  # or the query would crash every instance in turn
            logs.error("query_failed", query_id=query.id, trace=True)
            alert = Alert.of_error(identity, query.id, error, query.labels)
        self._metrics.query_wait.observe(began - job.read_at)
        self._metrics.query_solve.observe(time.monotonic() - began)
        return alert
