"""The threads that take jobs from the consumer of queries, and see each through to its alert."""

import queue
import threading
import time
from collections.abc import Callable

from conan_daemon import logs
from conan_daemon.health.metrics import Metrics
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.queries.consumer import Job, QueryConsumer
from conan_daemon.queries.delivery import AlertPublisher
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.messages.alert import Alert, alert_id
from conan_stream.messages.query import Query
from conan_stream.messages.query_message import BadQuery


def work(
    consumer: QueryConsumer,
    jobs: queue.SimpleQueue[Job],
    handle: Callable[[Job], None],
    stopping: threading.Event,
) -> None:
    while not stopping.is_set():
        try:
            job = jobs.get(timeout=0.2)
        except queue.Empty:
            continue
        answered = False
        try:
            if job.assignment.held:  # otherwise its new holder reads it again
                handle(job)
                answered = True
        finally:
            consumer.finish(job, answered)


class OneOffQueries:
    def __init__(
        self, live: LiveWindow, settings: EngineSettings, alerts: AlertPublisher, metrics: Metrics
    ) -> None:
        self._live, self._settings, self._alerts, self._metrics = live, settings, alerts, metrics

    def handle(self, job: Job) -> None:
        message, identity = job.query, alert_id(job.origin)
        if isinstance(message, BadQuery):
            self._alerts.publish(
                Alert.of_error(identity, message.id, message.error, message.labels)
            )
        else:
            assert isinstance(message, Query)
            self._alerts.publish(self._solve(message, identity, job.read_at))

    def _solve(self, query: Query, identity: str, read_at: float) -> Alert:
        coverage_of = self._live.catch_up(read_at)
        self._metrics.query_wait.observe(time.monotonic() - read_at)
        try:
            with self._metrics.query_solve.time():
                return answer(self._live.window, query, self._settings, identity, coverage_of)
        except Exception as error:  # or the query would crash every instance in turn
            logs.error("query_failed", query_id=query.id, trace=True)
            return Alert.of_error(identity, query.id, error, query.labels)
