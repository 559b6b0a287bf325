"""Whether the daemon can give complete answers now, and if not, why."""

import threading
from collections.abc import Callable

from conan_daemon.health.problems import Problems


class Readiness:
    def __init__(
        self, problems: Problems, stopping: threading.Event, why_lagging: Callable[[], str | None]
    ) -> None:
        self._problems, self._stopping, self._why_lagging = problems, stopping, why_lagging
        self.startup_step: str | None = "starting"  # None once it has first been ready

    def why_not(self) -> str | None:
        if self._stopping.is_set():
            return "stopping"
        return self._problems.by_subject.get("kafka") or self.startup_step or self._why_lagging()
