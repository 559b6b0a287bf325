"""The Prometheus metrics. No label ever holds an account or a query id."""

from collections.abc import Callable, Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from conan_daemon.kafka.clients import Partition
from conan_stream.model.alert import Alert, CaseEvent, Event, Status
from conan_stream.model.summary import is_trace, min_score_of, warns
from conan_stream.version import VERSION

PAYMENT_OUTCOMES = (
    "kept",
    "duplicate",
    "too_old",
    "zero_amount",
    "self_payment",
    "tombstone",
    "filtered",
    "below_min_amount",
    "failed",
    "delegated",
    "approval",
    "removed",
    "update",
    "delete",
    "reversed",
    "unmatched_reversal",
    "refused",
)
_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 60, 300)
_SCORES = (0, 1, 2, 3, 4, 6, 8, 12, 20, 50)


class _Lag(Collector):
    def __init__(self, read: Callable[[], Mapping[Partition, int]]) -> None:
        self._read = read

    def collect(self) -> Iterator[Metric]:
        lag = GaugeMetricFamily(
            "conan_consumer_lag_messages", "Offsets not yet read.", labels=["topic", "partition"]
        )
        for (topic, number), behind in self._read().items():
            lag.add_metric([topic, str(number)], behind)
        yield lag


class Metrics:
    def __init__(self, min_score: float) -> None:
        self._min_score = min_score
        self.registry = CollectorRegistry()
        ProcessCollector(namespace="conan", registry=self.registry)
        self.payments = self._counter("payments", "Payments read.", outcome=PAYMENT_OUTCOMES)
        self.rounded = self._counter("payments_rounded", "Amounts finer than `decimals`.")
        self.dead_letters = self._counter("dead_letters", "Dead letters published.")
        self.queries = self._counter("queries", "Alerts published.", status=get_args(Status))
        self.events = self._counter("alert_events", "Alerts published.", event=get_args(Event))
        self.optimal = self._counter("queries_optimal", "`found` alerts that are proven best.")
        self.leads = self._counter("leads", "Leads in alerts.", score=("over", "under"))
        self.scores = Histogram(
            "conan_alert_score", "Of alerts with a flow.", buckets=_SCORES, registry=self.registry
        )
        self.deadlines = self._counter("queries_deadline", "Searches stopped by the deadline.")
        self.incomplete = self._counter("queries_incomplete", "Answers from an incomplete window.")
        self.delivery_failures = self._counter(
            "delivery_failures",
            "Writes that Kafka did not take.",
            topic=("alerts", "dead_letters", "watches"),
        )
        self.snapshot_failures = self._counter("snapshot_failures", "Snapshots not written.")
        self.watch_looks = self._counter(
            "watch_looks", "Looks at watches.", outcome=("solved", "skipped")
        )
        self.scan_queries = self._counter("scan_queries", "Queries that the scan has asked.")
        self.cases = self._counter("case_events", "Alerts of cases.", event=get_args(CaseEvent))
        self.history_queries = self._counter(
            "history_queries", "Queries that needed the history.", outcome=("answered", "failed")
        )
        self.query_wait = self._histogram("query_wait", "From reading a query to solving it.")
        self.query_solve = self._histogram("query_solve", "Solving a query, with its evidence.")
        build = Gauge(
            "conan_build_info", "The running version.", ["version"], registry=self.registry
        )
        build.labels(VERSION).set(1)

    def gauge(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        """Each scrape calls `read`, which must take no lock, or it would wait for queries."""
        Gauge(f"conan_{name}", meaning, registry=self.registry).set_function(read)

    def lag_gauge(self, read: Callable[[], Mapping[Partition, int]]) -> None:
        self.registry.register(_Lag(read))

    def count_payments(self, outcomes: Mapping[str, int], rounded: int) -> None:
        for outcome, count in outcomes.items():
            self.payments.labels(outcome).inc(count)
        self.rounded.inc(rounded)

    def count_alert(self, alert: Alert) -> None:
        self.queries.labels(alert.status).inc()
        self.events.labels(alert.event).inc()
        if alert.case:
            self.cases.labels(alert.case.event).inc()
        self.optimal.inc(alert.status == "found" and alert.optimal)
        least = min_score_of(alert)
        for lead in alert.leads:
            is_over = lead.score > (self._min_score if least is None else least)
            self.leads.labels("over" if is_over else "under").inc()
        if alert.density and not is_trace(alert):
            self.scores.observe(alert.score)
        self.deadlines.inc(warns(alert, "deadline"))
        self.incomplete.inc(alert.flow is not None and not alert.window.complete)

    def _counter(self, name: str, meaning: str, **label: tuple[str, ...]) -> Counter:
        counter = Counter(f"conan_{name}_total", meaning, list(label), registry=self.registry)
        for values in label.values():
            for value in values:
                counter.labels(value)
        return counter

    def _histogram(self, name: str, meaning: str) -> Histogram:
        return Histogram(f"conan_{name}_seconds", meaning, buckets=_SECONDS, registry=self.registry)
