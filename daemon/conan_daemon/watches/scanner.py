"""The thread that nominates suspects on a schedule, on the leading instance."""

import threading
import time
from collections.abc import Callable
from functools import partial

from conan_daemon import logs
from conan_daemon.config.tables import Scan, seconds
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.watches.records import ScanRecord
from conan_daemon.watches.store import WatchStore
from conan_stream.engine.settings import EngineSettings
from conan_stream.suspects.scan import dense_blocks

_MOST_REMEMBERED = 10_000


class Scanner:
    def __init__(
        self,
        table: Scan,
        settings: EngineSettings,
        live: LiveWindow,
        store: WatchStore,
        post_query: Callable[[str, bytes], None],
        problems: Problems,
        metrics: Metrics,
    ) -> None:
        self._table, self._settings, self._live, self._store = table, settings, live, store
        self._post_query, self._problems, self._metrics = post_query, problems, metrics

    def run(self, stopping: threading.Event, leading: threading.Event) -> None:
        every, due = seconds(self._table.every), 0.0
        while not stopping.wait(0.1):
            if leading.is_set() and time.monotonic() >= due:
                due = time.monotonic() + every
                self._live.catch_up(time.monotonic())
                self._scan()

    def _scan(self) -> None:
        """A block is asked about again only once it has been absent for a span of wall time."""
        window, now = self._live.window, time.time_ns() // 1000
        try:
            exclude = self._settings.spelt(self._settings.exclude)
            blocks = dense_blocks(window, self._table, exclude, self._settings.max_counterparties)
        except MemoryError:
            return self._problems.report("scan", "there is not enough memory to scan the window")
        self._problems.report("scan", None)
        self._store.sync()
        known, oldest = self._store.records.scan.seen_at, now - (window.span or now)
        seen_at = {query_id: at for query_id, at in known.items() if at >= oldest}
        for query_id, message in map(self._table.query_for, blocks):
            if seen_at.pop(query_id, None) is None:
                self._problems.retry("scan", partial(self._post_query, query_id, message))
                self._metrics.scan_queries.inc()
                logs.info("scan_query", query_id=query_id)
            seen_at[query_id] = now
        if seen_at != known:
            latest = dict(list(seen_at.items())[-_MOST_REMEMBERED:])
            self._store.write(ScanRecord(seen_at=latest), None)
