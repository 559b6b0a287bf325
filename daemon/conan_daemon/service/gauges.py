"""The metrics that are read off the daemon's state when Prometheus asks."""

import time
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from conan_daemon.service.intake import Intake
from conan_daemon.service.shared import Shared
from conan_daemon.service.snapshots import Snapshots
from conan_daemon.watches.rounds import Rounds
from conan_stream.payments.time import SECOND
from conan_stream.version import VERSION


class Gauges(Collector):
    """It takes no lock, so that a scrape never waits for a query."""

    def __init__(
        self, shared: Shared, intake: Intake, snapshots: Snapshots, rounds: Rounds
    ) -> None:
        self._shared, self._intake, self._snapshots = shared, intake, snapshots
        self._rounds = rounds

    def collect(self) -> Iterator[Metric]:
        shared, window = self._shared, self._shared.window
        oldest, newest = window.extent or (0, 0)
        age = time.time() - newest / SECOND if len(window) else float("nan")
        unsaved = time.time() - self._snapshots.saved_at
        for name, meaning, value in (
            ("ready", "1 while /readyz is true.", shared.why_unready() is None),
            ("window_payments", "Payments in the window.", len(window)),
            ("window_accounts", "Accounts in the window.", window.state.count("accounts")),
            (
                "window_seconds",
                "From its oldest payment to its newest.",
                (newest - oldest) / SECOND,
            ),
            ("window_bytes", "Memory that the window's arrays use.", window.state.bytes_used),
            ("window_cut_short", "1 while it is cut to fit.", window.floor > window.span_start),
            ("newest_payment_age_seconds", "By the wall clock.", age),
            ("snapshot_age_seconds", "Since it was last up to date.", unsaved),
            ("watches", "Watches that this instance holds.", len(self._rounds.held)),
            ("queries_waiting", "Queries read and not yet answered.", self._intake.waiting),
        ):
            yield GaugeMetricFamily(f"conan_{name}", meaning, float(value))
        lag = GaugeMetricFamily(
            "conan_consumer_lag_messages", "Offsets not yet read.", labels=["topic", "partition"]
        )
        for (topic, number), behind in shared.progress.lag().items():
            lag.add_metric([topic, str(number)], behind)
        yield lag
        build = GaugeMetricFamily("conan_build_info", "The running version.", labels=["version"])
        build.add_metric([VERSION], 1)
        yield build
