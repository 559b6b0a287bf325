"""What the daemon's threads share."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

from confluent_kafka import KafkaException

from conan_daemon import logs
from conan_daemon.config import Config, seconds
from conan_daemon.kafka.clients import BrokerError, Clients, describe
from conan_daemon.kafka.cluster import Cluster
from conan_daemon.service.gaps import Gaps
from conan_daemon.service.metrics import Metrics
from conan_daemon.service.progress import Progress
from conan_stream.payments.time import parse_duration
from conan_stream.window.window import SlidingWindow

Result = TypeVar("Result")

_LEAST_LAG_SECONDS = 5.0  # an idle daemon looks at the topics' ends only once a second


class Stopping(Exception):
    """Unwinds a thread that was waiting when the daemon was told to stop."""


class Shared:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.clients = Clients(config)
        self.cluster = Cluster(self.clients)
        self.window = SlidingWindow(parse_duration(config.window.span), config.window.max_payments)
        self.progress = Progress()
        self.gaps = Gaps(parse_duration(config.window.max_future))
        self.metrics = Metrics()
        self.stopping = threading.Event()
        self.started = threading.Event()  # set once it has first been ready
        self.leading = threading.Event()  # set while it holds the first partition of the queries
        self.stage = "starting"
        self.problems: dict[str, str] = {}

    def why_unready(self) -> str | None:
        if self.stopping.is_set():
            return "stopping"
        if problem := self.problems.get("kafka"):
            return problem
        if not self.started.is_set():
            return self.stage
        allowed = max(seconds(self.config.queries.catch_up), _LEAST_LAG_SECONDS)
        if time.monotonic() - self.progress.caught_up_to > allowed:
            return self.progress.why_behind(self.progress.caught_up_to)
        return None

    def report(self, subject: str, problem: str | None) -> None:
        """Show a problem in /healthz until it is reported as None. Only changes are logged."""
        known = self.problems.get(subject)
        if problem is not None:
            self.problems[subject] = problem
            if problem != known:
                logs.error(f"{subject}_failing", reason=problem)
        elif self.problems.pop(subject, None) is not None:
            logs.info(f"{subject}_recovered")

    def persist(self, subject: str, attempt: Callable[[], Result]) -> Result:
        """Try until Kafka does it, with the problem on show meanwhile."""
        pause = 0.1
        while True:
            try:
                result = attempt()
            except (BrokerError, KafkaException) as error:
                if self.stopping.is_set():
                    raise Stopping from None
                reason = describe(error) if isinstance(error, KafkaException) else str(error)
                self.report(subject, reason)
                self.stopping.wait(pause)
                pause = min(2 * pause, 2.0)
            else:
                self.report(subject, None)
                return result
