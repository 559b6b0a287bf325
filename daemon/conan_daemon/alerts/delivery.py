"""Delivering alerts and watch records. One that Kafka does not take holds up no other."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from conan_daemon import logs
from conan_daemon.alerts.assignment import Assignment, Job
from conan_daemon.alerts.fit import fit
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems
from conan_daemon.kafka.clients import BrokerError
from conan_daemon.kafka.publisher import Publisher, Record, TooLarge
from conan_stream.model.alert import Alert

_SMALLEST_ALERT_BYTES = 1024


class Parcel(NamedTuple):
    """With exactly-once delivery, all of it is committed or none."""

    assignment: Assignment
    alert: Record | None
    watch: Record | None
    answers: Job | None


class Refused(Exception):
    def __init__(self, role: str, error: BrokerError) -> None:
        self.role, self.error = role, error  # "alerts" or "watches"


# Makes one attempt. Returns False if the assignment is lost, and may raise Refused.
Transport = Callable[[Parcel], Awaitable[bool]]


def at_least_once(publisher: Publisher) -> Transport:
    async def send(parcel: Parcel) -> bool:
        for role, record in (("alerts", parcel.alert), ("watches", parcel.watch)):
            if record is not None:
                try:
                    await asyncio.wrap_future(publisher.send(record))
                except BrokerError as error:
                    raise Refused(role, error) from None
        if parcel.answers:
            parcel.assignment.answered(parcel.answers.offset)
        return True

    return send


class Outbox:
    def __init__(
        self,
        topic: str,
        most_bytes: int,
        transport: Transport,
        problems: Problems,
        metrics: Metrics,
    ) -> None:
        self._topic, self._most_bytes, self._transport = topic, most_bytes, transport
        self._problems, self._metrics = problems, metrics
        self._failing: Counter[str] = Counter()

    async def send(
        self,
        assignment: Assignment,
        alert: Alert | None = None,
        watch: Record | None = None,
        answers: Job | None = None,
    ) -> bool:
        """Try until the broker has it all. Returns False if the partition has moved on first.

        An alert is cut to what the broker takes. A watch record that is too large raises TooLarge.
        """
        most, pause, failed = self._most_bytes, 0.1, set[str]()
        record = self._record(alert, most) if alert else None
        try:
            while assignment.held:
                try:
                    if not await self._transport(Parcel(assignment, record, watch, answers)):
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
        else:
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
