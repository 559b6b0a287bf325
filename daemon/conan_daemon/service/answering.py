"""Answering a query once the window has reached it, and delivering its alert."""

import time

from conan_daemon import logs
from conan_daemon.config import seconds
from conan_daemon.kafka.clients import BrokerError
from conan_daemon.kafka.publisher import Publisher, Record, TooLarge
from conan_daemon.service.fit import fit
from conan_daemon.service.shared import Shared, Stopping
from conan_stream.alert import Alert, Notice
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import Coverage
from conan_stream.engine.view import CoverageOf
from conan_stream.query import Query

_SMALLEST_ALERT_BYTES = 1024


class Answering:
    def __init__(self, shared: Shared, publisher: Publisher) -> None:
        self._shared, self._publisher = shared, publisher
        self._settings = shared.config.engine
        self._catch_up = seconds(shared.config.queries.catch_up)

    def catch_up(self, moment: float) -> CoverageOf:
        """Wait, for at most `catch_up`, until the window holds all that was there at `moment`."""
        shared, deadline = self._shared, moment + self._catch_up
        while not shared.progress.wait_for(moment, min(deadline, time.monotonic() + 0.5)):
            if shared.stopping.is_set():
                raise Stopping
            if time.monotonic() >= deadline:
                break
        return lambda start: self._coverage(moment, start)

    def solve(self, query: Query, alert_id: str, read_at: float) -> Alert:
        shared = self._shared
        coverage_of = self.catch_up(read_at)
        shared.metrics.query_wait.observe(time.monotonic() - read_at)
        try:
            with shared.metrics.query_solve.time():
                return answer(shared.window, query, self._settings, alert_id, coverage_of)
        except Exception as error:  # or the query would crash every instance in turn
            logs.error("query_failed", query_id=query.id, trace=True)
            return Alert.of_error(alert_id, query.id, error, query.labels)

    def publish(self, alert: Alert) -> None:
        """Returns only once the broker has the alert."""
        self._shared.persist("alerts", lambda: self._deliver(alert))
        self._shared.metrics.count_alert(alert)
        logs.info(
            "alert",
            query_id=alert.query_id,
            status=alert.status,
            kind=alert.event,
            seconds=alert.stats.seconds,
        )

    def _deliver(self, alert: Alert) -> None:
        config, headers = self._shared.config, {"status": alert.status}
        most, value = config.queries.max_alert_bytes, alert.to_json()
        while True:
            value = value if len(value) <= most else fit(alert, most).to_json()
            try:
                record = Record(config.topics.alerts, alert.query_id.encode(), value, headers)
                return self._publisher.deliver(record)
            except BrokerError as error:
                most = min(most, len(value)) * 2 // 3
                if not isinstance(error, TooLarge) or most < _SMALLEST_ALERT_BYTES:
                    self._shared.metrics.delivery_failures.labels("alerts").inc()
                    raise

    def _coverage(self, moment: float, start: int) -> Coverage:
        progress = self._shared.progress
        offsets: dict[str, dict[str, int]] = {}
        for (topic, number), offset in sorted(progress.positions.items()):
            offsets.setdefault(topic, {})[str(number)] = offset
        gaps = self._shared.gaps.since(start)
        if progress.caught_up_to < moment:
            waited = self._shared.config.queries.catch_up
            gaps.append(Notice("not_caught_up", f"within {waited}, {progress.why_behind(moment)}"))
        return Coverage(offsets, tuple(gaps))
