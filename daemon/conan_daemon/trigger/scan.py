"""Scanning the window for suspects on a schedule, and posting a query about each new group.

Only the instance that holds the first partition of the queries scans.
"""

import asyncio
import time
from functools import partial

from conan_daemon import logs
from conan_daemon.alerts.assignment import Assignment
from conan_daemon.config.tables import Config, seconds
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.kafka.publisher import Publisher, Record
from conan_daemon.trigger.consumer import QueryConsumer
from conan_daemon.watches.records import ScanRecord
from conan_daemon.watches.store import WatchStore
from conan_stream.rings.scan import nominate
from conan_stream.rings.scan_settings import Nomination

_MOST_REMEMBERED = 10_000


class Scanner:
    def __init__(
        self,
        config: Config,
        live: LiveWindow,
        store: WatchStore,
        publisher: Publisher,
        problems: Problems,
        metrics: Metrics,
    ) -> None:
        self._config, self._live, self._store = config, live, store
        self._publisher, self._problems, self._metrics = publisher, problems, metrics

    async def run(self, consumer: QueryConsumer) -> None:
        every, due = seconds(self._config.scan.every), 0.0
        while True:
            await asyncio.sleep(0.1)
            if (first := consumer.assignments.get(0)) and time.monotonic() >= due:
                due = time.monotonic() + every
                await self._ask_about(await asyncio.to_thread(self._nominate), first)

    def _nominate(self) -> list[Nomination]:
        self._live.catch_up(time.monotonic())
        engine = self._config.engine
        exclude, hubs = engine.spelt(engine.exclude), engine.spelt(engine.hubs)
        try:
            nominations = nominate(
                self._live.window, self._config.scan, exclude, engine.max_counterparties, hubs
            )
        except MemoryError:
            self._problems.report("scan", "there is not enough memory to scan the window")
            return []
        self._problems.report("scan", None)
        return nominations

    async def _ask_about(self, nominations: list[Nomination], first: Assignment) -> None:
        """A group is asked about again only once the scan has not seen it for the window's span."""
        await self._store.sync()
        known, now = self._store.records.scan.seen_at, time.time_ns() // 1000
        seen_at = {mark: at for mark, at in known.items() if at >= now - self._live.span}
        for query_id, message, marks, *_ in nominations:
            if None in [seen_at.pop(mark, None) for mark in dict.fromkeys(marks)]:
                record = Record(self._config.topics.queries, query_id.encode(), message)
                post = partial(self._publisher.deliver, record)
                await asyncio.to_thread(self._problems.retry, "scan", post)
                self._metrics.scan_queries.inc()
                logs.info("scan_query", query_id=query_id)
            seen_at |= dict.fromkeys(marks, now)
        if seen_at != known:
            latest = dict(list(seen_at.items())[-_MOST_REMEMBERED:])
            await self._store.write(ScanRecord(seen_at=latest), first)
