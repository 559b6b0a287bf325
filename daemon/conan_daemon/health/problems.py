"""What is wrong with the daemon: its lasting problems, which it retries, and why it is unready."""

import threading
from collections import defaultdict
from collections.abc import Callable
from typing import TypeVar

from confluent_kafka import KafkaException

from conan_daemon import logs
from conan_daemon.kafka.clients import BrokerError, describe

Result = TypeVar("Result")


class Stopping(Exception):
    """Unwinds a thread that was waiting when the daemon was told to stop."""


class Problems:
    def __init__(self, stopping: threading.Event) -> None:
        self._stopping = stopping
        self.by_subject: dict[str, str] = {}
        self._reporters: defaultdict[str, set[str]] = defaultdict(set)

    def report(self, subject: str, problem: str | None, by: str = "") -> None:
        """Show a problem in /healthz until each reporter (`by`) that had one has reported None.
        Only changes are logged."""
        reporters, known = self._reporters[subject], self.by_subject.get(subject)
        (reporters.discard if problem is None else reporters.add)(by)
        if problem is not None:
            self.by_subject[subject] = problem
            if problem != known:
                logs.error(f"{subject}_failing", reason=problem)
        elif not reporters and self.by_subject.pop(subject, None) is not None:
            logs.info(f"{subject}_recovered")

    def retry(self, subject: str, attempt: Callable[[], Result]) -> Result:
        """Try until Kafka does it, with the problem on show meanwhile."""
        pause = 0.1
        while True:
            try:
                result = attempt()
            except (BrokerError, KafkaException) as error:
                if self._stopping.is_set():
                    raise Stopping from None
                self.report(subject, describe(error))
                self._stopping.wait(pause)
                pause = min(2 * pause, 2.0)
            else:
                self.report(subject, None)
                return result


class Readiness:
    """Whether the daemon can give complete answers now."""

    def __init__(
        self, problems: Problems, stopping: threading.Event, why_lagging: Callable[[], str | None]
    ) -> None:
        self._problems, self._stopping, self._why_lagging = problems, stopping, why_lagging
        self.startup_step: str | None = "starting"  # None once it has first been ready

    def why_not(self) -> str | None:
        if self._stopping.is_set():
            return "stopping"
        found = self._problems.by_subject
        return found.get("kafka") or found.get("group") or self.startup_step or self._why_lagging()
