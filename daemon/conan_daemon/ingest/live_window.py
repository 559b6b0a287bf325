"""The window, with the offsets that it has read to and the payments that it is known to lack."""

import threading
import time

from conan_daemon.config.tables import WindowTable, seconds
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Stopping
from conan_daemon.ingest.gaps import Gaps
from conan_daemon.ingest.positions import Positions
from conan_stream.engine.coverage import Coverage, CoverageOf
from conan_stream.messages.alert import Notice
from conan_stream.payments.time import SECOND, parse_duration
from conan_stream.window.window import SlidingWindow

_LEAST_LAG_SECONDS = 5.0  # an idle daemon looks at the topics' ends only once a second


class LiveWindow:
    """All three change together, under the window's lock."""

    def __init__(self, table: WindowTable, catch_up: str, stopping: threading.Event) -> None:
        self.window = SlidingWindow(parse_duration(table.span), table.max_payments)
        self.positions = Positions()
        self.gaps = Gaps(parse_duration(table.max_future))
        self._catch_up, self._stopping = catch_up, stopping
        self._allowed_lag = max(seconds(catch_up), _LEAST_LAG_SECONDS)

    def catch_up(self, moment: float) -> CoverageOf:
        """Wait, for at most `catch_up`, until the window holds all that was there at `moment`."""
        deadline = moment + seconds(self._catch_up)
        while not self.positions.wait_for(moment, min(deadline, time.monotonic() + 0.5)):
            if self._stopping.is_set():
                raise Stopping
            if time.monotonic() >= deadline:
                break
        return lambda start: self._coverage(moment, start)

    def read_backlog(self) -> None:
        """Wait until it is nearly up to date. The topics grow meanwhile, so the end that counts
        is a recent one."""
        recent = self._allowed_lag / 2
        while not self.positions.wait_for(time.monotonic() - recent, time.monotonic() + 0.5):
            if self._stopping.is_set():
                raise Stopping

    def why_lagging(self) -> str | None:
        caught_up_to = self.positions.caught_up_to
        is_late = time.monotonic() - caught_up_to > self._allowed_lag
        return self.positions.why_behind(caught_up_to) if is_late else None

    def add_gauges(self, metrics: Metrics) -> None:
        window = self.window

        def extent() -> float:
            oldest, newest = window.extent or (0, 0)
            return (newest - oldest) / SECOND

        def age() -> float:
            return time.time() - held[1] / SECOND if (held := window.extent) else float("nan")

        for name, meaning, read in (
            ("payments", "Payments in the window.", lambda: len(window)),
            ("accounts", "Accounts in the window.", lambda: window.state.count("accounts")),
            ("seconds", "From its oldest payment to its newest.", extent),
            ("bytes", "Memory that the window's arrays use.", lambda: window.state.bytes_used),
            ("cut_short", "1 while it is cut to fit.", lambda: window.floor > window.span_start),
        ):
            metrics.gauge(f"window_{name}", meaning, read)
        metrics.gauge("newest_payment_age_seconds", "By the wall clock.", age)
        metrics.lag_gauge(self.positions.lag)

    def _coverage(self, moment: float, start: int) -> Coverage:
        offsets: dict[str, dict[str, int]] = {}
        for (topic, number), offset in sorted(self.positions.offsets.items()):
            offsets.setdefault(topic, {})[str(number)] = offset
        gaps = self.gaps.since(start)
        if self.positions.caught_up_to < moment:
            why = self.positions.why_behind(moment)
            gaps.append(Notice("not_caught_up", f"within {self._catch_up}, {why}"))
        return Coverage(offsets, tuple(gaps))
