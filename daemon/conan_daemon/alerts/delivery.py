"""Delivering alerts and watch records. One that Kafka does not take holds up no other."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from msgspec.structs import replace

from conan_daemon import logs
from conan_daemon.alerts.assignment import Assignment, Job
from conan_daemon.config.tables import Config
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems
from conan_daemon.kafka.clients import BrokerError
from conan_daemon.kafka.publisher import Publisher, Record, TooLarge
from conan_stream.model.alert import Alert, ColumnsSeen, Notice, encode_json

_SMALLEST_ALERT_BYTES = 1024
# The least important come first. `summary.py` counts on the three that come before `stopped_at`.
_CUT_IN_ORDER = (
    "paths",
    "intermediaries",
    "curve",
    "stopped_at",
    "unknown_accounts",
    "window",  # only its `columns`
    "query",
    "changes",
    "padding",
    "rings",
    "labels",
    "sinks",
    "sources",
    "set_aside",
    "leads",
)


class Delivery(NamedTuple):
    """An alert, a watch's record and the query that they answer. Any of them may be absent.
    With exactly-once delivery, all of it is committed or none."""

    assignment: Assignment
    alert: Record | None
    watch: Record | None
    answers: Job | None

    @property
    def records(self) -> dict[str, Record]:
        """By the role of their topic, in the order of writing."""
        records = {"alerts": self.alert, "watches": self.watch}
        return {role: record for role, record in records.items() if record is not None}


class Refused(Exception):
    def __init__(self, role: str, error: BrokerError) -> None:
        self.role, self.error = role, error  # "alerts" or "watches"


# Makes one attempt. Returns False if the assignment is lost, and may raise Refused.
Transport = Callable[[Delivery], Awaitable[bool]]


def at_least_once(publisher: Publisher) -> Transport:
    async def send(delivery: Delivery) -> bool:
        for role, record in delivery.records.items():
            try:
                await asyncio.wrap_future(publisher.send(record))
            except BrokerError as error:
                raise Refused(role, error) from None
        if delivery.answers:
            delivery.assignment.answered(delivery.answers.offset)
        return True

    return send


class Outbox:
    def __init__(
        self, config: Config, transport: Transport, problems: Problems, metrics: Metrics
    ) -> None:
        self._topic, self._most_bytes = config.topics.alerts, config.queries.max_alert_bytes
        self._transport = transport
        self._problems, self._metrics = problems, metrics
        self._failing: Counter[str] = Counter()  # deliveries being retried, by their topic's role

    async def send(
        self,
        assignment: Assignment,
        alert: Alert | None = None,
        watch: Record | None = None,
        answers: Job | None = None,
    ) -> bool:
        """Try until the broker has it all. Returns False if the query's partition is lost first.

        An alert is cut to what the broker takes. A watch record that is too large raises TooLarge.
        """
        most, pause, failed = self._most_bytes, 0.1, set[str]()
        record = self._record(alert, most) if alert else None
        try:
            while assignment.held:
                try:
                    if not await self._transport(Delivery(assignment, record, watch, answers)):
                        return False
                except Refused as refused:
                    role, error = refused.role, refused.error
                else:
                    if alert:
                        self._count(alert)
                    return True
                if isinstance(error, TooLarge) and role == "alerts" and alert and record:
                    most = min(most, len(record.value or b"")) * 2 // 3
                    if most >= _SMALLEST_ALERT_BYTES:
                        record = self._record(alert, most)
                        continue
                    most, record = self._most_bytes, self._record(alert, self._most_bytes)
                self._metrics.delivery_failures.labels(role).inc()
                if isinstance(error, TooLarge) and role == "watches":
                    raise error
                self._failing[role] += role not in failed
                failed.add(role)
                self._report(role, str(error))
                await asyncio.sleep(pause)
                pause = min(2 * pause, 2.0)
            return False
        finally:
            for role in failed:
                self._failing[role] -= 1
                if not self._failing[role]:
                    self._report(role, None)

    def _report(self, role: str, problem: str | None) -> None:
        if role == "alerts":
            self._problems.report("alerts", problem)
        else:  # reading the watches reports under this subject too
            self._problems.report("watches", problem, by="writing")

    def _record(self, alert: Alert, most_bytes: int) -> Record:
        value = alert.to_json()
        value = value if len(value) <= most_bytes else fit(alert, most_bytes).to_json()
        return Record(self._topic, alert.query_id.encode(), value, {"status": alert.status})

    def _count(self, alert: Alert) -> None:
        self._metrics.count_alert(alert)
        logs.info(
            "alert",
            query_id=alert.query_id,
            status=alert.status,
            kind=alert.event,
            seconds=alert.stats.seconds,
        )


def fit(alert: Alert, most_bytes: int) -> Alert:
    """The alert itself, or a cut one with a warning that names what was cut."""
    cut: list[str] = []
    warnings = alert.warnings
    for name in _CUT_IN_ORDER:
        value = getattr(alert, name)
        if not value:
            continue
        if len(alert.to_json()) <= most_bytes:
            break
        cut.append("window.columns" if name == "window" else name)
        message = f"cut to fit a message of {most_bytes:,} bytes: {', '.join(cut)}"
        alert = replace(
            alert,
            warnings=[*warnings, Notice("alert_truncated", message)],
            paths_truncated=alert.paths_truncated or name == "paths",
        )
        if name == "window":
            alert = replace(alert, window=replace(alert.window, columns=ColumnsSeen()))
            continue
        if not isinstance(value, list):
            alert = replace(alert, **{name: {} if name == "labels" else None})
            continue
        if name == "leads":  # a lead is worth more than another lead's paths
            value = [replace(lead, paths=lead.paths[:1]) for lead in value]
            alert = replace(alert, leads=value)
        excess, kept = len(alert.to_json()) - most_bytes, list(value)
        while kept and excess > 0:
            excess -= len(encode_json(kept.pop())) + 1
        alert = replace(alert, **{name: kept})
    if cut and len(alert.to_json()) > most_bytes:  # even the names of what was cut are too long
        alert = replace(alert, warnings=[*warnings, Notice("alert_truncated", "all was cut")])
    return alert
