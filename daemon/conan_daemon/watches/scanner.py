"""Nominating suspects on a schedule, on the leading instance."""

import asyncio
import time
from collections.abc import Callable
from functools import partial

from conan_daemon import logs
from conan_daemon.alerts.assignment import Assignment
from conan_daemon.config.tables import Scan, seconds
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.trigger.consumer import QueryConsumer
from conan_daemon.watches.records import ScanRecord
from conan_daemon.watches.store import WatchStore
from conan_stream.engine.settings import EngineSettings
from conan_stream.rings.scan import nominate
from conan_stream.rings.scan_settings import Nomination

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

    async def run(self, consumer: QueryConsumer) -> None:
        every, due = seconds(self._table.every), 0.0
        while True:
            await asyncio.sleep(0.1)
            if (first := consumer.assignments.get(0)) and time.monotonic() >= due:
                due = time.monotonic() + every
                await self._ask_about(await asyncio.to_thread(self._nominate), first)

    def _nominate(self) -> list[Nomination]:
        self._live.catch_up(time.monotonic())
        exclude, limit = (
            self._settings.spelt(self._settings.exclude + self._settings.hubs),
            self._settings.max_counterparties,
        )
        try:
            nominations = nominate(self._live.window, self._table, exclude, limit)
        except MemoryError:
            self._problems.report("scan", "there is not enough memory to scan the window")
            return []
        self._problems.report("scan", None)
        return nominations

    async def _ask_about(self, nominations: list[Nomination], first: Assignment) -> None:
        """What was asked about is news again once it has been absent for a span of wall time."""
        await self._store.sync()
        known, now = self._store.records.scan.seen_at, time.time_ns() // 1000
        seen_at = {mark: at for mark, at in known.items() if at >= now - self._live.span}
        for query_id, message, marks, _ in nominations:
            if None in [seen_at.pop(mark, None) for mark in dict.fromkeys(marks)]:
                post = partial(self._post_query, query_id, message)
                await asyncio.to_thread(self._problems.retry, "scan", post)
                self._metrics.scan_queries.inc()
                logs.info("scan_query", query_id=query_id)
            seen_at |= dict.fromkeys(marks, now)
        if seen_at != known:
            latest = dict(list(seen_at.items())[-_MOST_REMEMBERED:])
            await self._store.write(ScanRecord(seen_at=latest), first)
