"""Scanning the window on a schedule. A new block is posted as a query, and a ring is a case.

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
from conan_daemon.kafka.publisher import Publisher, Record, TooLarge
from conan_daemon.trigger.consumer import QueryConsumer
from conan_daemon.watches.case_records import CaseRecord
from conan_daemon.watches.records import ScanRecord
from conan_daemon.watches.store import WatchStore
from conan_stream.model.coverage import CoverageOf
from conan_stream.rings.scan_settings import Nomination
from conan_stream.watch.case_scan import CaseScan, new_blocks, scan_window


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
        self.held_back = 0  # by the last scan

    async def run(self, consumer: QueryConsumer) -> None:
        every, due = seconds(self._config.scan.every), 0.0
        while True:
            await asyncio.sleep(0.1)
            if (first := consumer.assignments.get(0)) is None:
                self.held_back = 0
            elif time.monotonic() >= due:
                due = time.monotonic() + every
                self._problems.report("scan", await self._scan(first))

    async def _scan(self, first: Assignment) -> str | None:
        """Returns the problem, if there was one."""
        scan, engine, window = self._config.scan, self._config.engine, self._live.window
        coverage_of = await asyncio.to_thread(self._live.catch_up, time.monotonic())
        try:
            found = await asyncio.to_thread(scan_window, window, scan, engine)
            await self._store.sync()
            if scan.measure == "relay":
                return await self._review_cases(found, coverage_of, first)
            await self._post_blocks(found, first)
        except MemoryError:
            return "there is not enough memory to scan the window"
        return None

    async def _review_cases(
        self, rings: list[Nomination], coverage_of: CoverageOf, first: Assignment
    ) -> str | None:
        store, config, records = self._store, self._config, self._store.records.cases
        book, now = records.book.copy(), time.time_ns() // 1000
        review = await asyncio.to_thread(
            CaseScan, book, rings, self._live.window, config.scan, config.engine, now
        )
        self.held_back, problem = review.held_back, None
        expected = book.cases.keys() | {news.case.id for news in review.news}

        def is_as_reviewed(case_id: str) -> bool:
            """If a dismissal or another instance's record has come since, the next scan decides."""
            ours, latest = (
                (one.cases.get(case_id), one.dismissals.get(case_id))
                for one in (book, records.book)
            )
            return ours == latest and records.book.cases.keys() <= expected

        for news in review.news:
            alert, case = await asyncio.to_thread(review.announce, news, coverage_of)
            async with store.announcing(case.id):
                await store.sync()
                try:
                    is_due = is_as_reviewed(case.id)
                    if is_due and await store.announce_case(news.case, case, alert, first):
                        self._count(case.id)
                except TooLarge:
                    problem = f"the watches topic does not take {case.id}; raise max.message.bytes"
        updated = [CaseRecord(case=case) for case in review.updated if is_as_reviewed(case.id)]
        await asyncio.gather(*(store.write(record, first) for record in updated))
        lost = [records.by_key[key] for key in records.to_restore]
        await asyncio.gather(*(store.write(record, first) for record in lost))
        obsolete = records.obsolete(review.forget_before)
        await asyncio.gather(*(store.write(record, first, erase=True) for record in obsolete))
        return problem

    async def _post_blocks(self, blocks: list[Nomination], first: Assignment) -> None:
        known, now = self._store.records.scan.seen_at, time.time_ns() // 1000
        new, seen_at = new_blocks(blocks, known, now, self._live.span)
        for block in new:
            record = Record(self._config.topics.queries, block.query_id.encode(), block.message)
            post = partial(self._publisher.deliver, record)
            await asyncio.to_thread(self._problems.retry, "scan", post)
            self._count(block.query_id)
        if seen_at != known:
            await self._store.write(ScanRecord(seen_at=seen_at), first)

    def _count(self, query_id: str) -> None:
        self._metrics.scan_queries.inc()
        logs.info("scan_query", query_id=query_id)
