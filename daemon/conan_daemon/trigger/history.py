"""Queries that start before the window. They wait for the history on threads of their own."""

import threading
from functools import partial

from conan_daemon import logs
from conan_daemon.alerts.assignment import Job
from conan_daemon.config.tables import Config
from conan_daemon.health.metrics import Metrics
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.trigger.workers import WorkerPool
from conan_stream.engine.settings import EngineSettings
from conan_stream.errors import CapacityError, InputError, QueryError
from conan_stream.history.settings import needing_the_extra
from conan_stream.jit.time_budget import TimeBudget
from conan_stream.model.alert import Alert, alert_id
from conan_stream.model.coverage import CoverageOf
from conan_stream.model.query import Query


class HistoryQueries:
    def __init__(
        self,
        config: Config,
        settings: EngineSettings,
        live: LiveWindow,
        stopping: threading.Event,
        metrics: Metrics,
    ) -> None:
        with needing_the_extra():
            from conan_stream.history.archive import Archive

        self._archive = Archive(
            config.history, config.payments, config.files, config.window.max_left_out, "config"
        )
        self._archive.stopping = self._stopping = stopping
        self._live, self._settings, self._metrics = live, settings, metrics
        self.workers = WorkerPool(stopping)
        # More would fill `max_waiting`, and keep the window's own queries in Kafka.
        self._waiting, self._most_waiting = 0, max(1, config.queries.max_waiting // 2)

    def is_needed_for(self, query: Query) -> bool:
        from conan_stream.history.recent import reaches_back

        return reaches_back(self._live.window, query, self._live.whole_from())

    async def answer(self, job: Job, query: Query, coverage_of: CoverageOf) -> Alert | None:
        """None if the query is left for whoever reads it next."""
        if self._waiting >= self._most_waiting:
            message = f"{self._waiting:,} queries are waiting for the history; post it again later"
            return self._failed(job, query, CapacityError("history_busy", message))
        budget = TimeBudget.from_now(self._settings.deadline_seconds)  # waiting counts against it
        self._waiting += 1
        try:
            return await self.workers.solve(partial(self._solve, job, query, coverage_of, budget))
        finally:
            self._waiting -= 1

    def _solve(
        self, job: Job, query: Query, coverage_of: CoverageOf, budget: TimeBudget, _: float
    ) -> Alert | None:
        from conan_stream.history.recent import Recent

        if not job.assignment.held:
            return None
        job.has_begun, identity = True, alert_id(job.origin)
        try:
            with self._live.window.pinned():
                recent = Recent(self._live.window, query, coverage_of, self._live.whole_from())
                alert = self._archive.answer(query, self._settings, identity, budget, recent)
        except QueryError as error:
            return Alert.of_error(identity, query.id, error, query.labels)
        except InputError as error:
            return self._failed(job, query, CapacityError("history_unavailable", str(error)))
        except CapacityError as error:
            return None if self._stopping.is_set() else self._failed(job, query, error)
        except Exception as error:  # or the query would crash every instance in turn
            logs.error("query_failed", query_id=query.id, trace=True)
            return self._failed(job, query, error)
        self._metrics.history_queries.labels("answered").inc()
        return alert

    def _failed(self, job: Job, query: Query, error: Exception) -> Alert:
        logs.warning("history_query_failed", query_id=query.id, reason=error)
        self._metrics.history_queries.labels("failed").inc()
        return Alert.of_error(alert_id(job.origin), query.id, error, query.labels)
