"""Delivering an alert, cut to what the broker takes."""

from conan_daemon import logs
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems
from conan_daemon.kafka.clients import BrokerError
from conan_daemon.kafka.publisher import Publisher, Record, TooLarge
from conan_daemon.queries.fit import fit
from conan_stream.messages.alert import Alert

_SMALLEST_ALERT_BYTES = 1024


class AlertPublisher:
    def __init__(
        self,
        topic: str,
        most_bytes: int,
        publisher: Publisher,
        problems: Problems,
        metrics: Metrics,
    ) -> None:
        self._topic, self._most_bytes, self._publisher = topic, most_bytes, publisher
        self._problems, self._metrics = problems, metrics

    def publish(self, alert: Alert) -> None:
        """Returns only once the broker has the alert."""
        self._problems.retry("alerts", lambda: self._deliver(alert))
        self._metrics.count_alert(alert)
        logs.info(
            "alert",
            query_id=alert.query_id,
            status=alert.status,
            kind=alert.event,
            seconds=alert.stats.seconds,
        )

    def _deliver(self, alert: Alert) -> None:
        headers = {"status": alert.status}
        most, value = self._most_bytes, alert.to_json()
        while True:
            value = value if len(value) <= most else fit(alert, most).to_json()
            try:
                record = Record(self._topic, alert.query_id.encode(), value, headers)
                return self._publisher.deliver(record)
            except BrokerError as error:
                most = min(most, len(value)) * 2 // 3
                if not isinstance(error, TooLarge) or most < _SMALLEST_ALERT_BYTES:
                    self._metrics.delivery_failures.labels("alerts").inc()
                    raise
