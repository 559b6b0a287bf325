"""The daemon: its parts wired together, and their threads started and stopped.

    payments topic -> consumer -> RTFN window -> trigger -> PEEL-DC* -> alerts topic

The consumer (`ingest/`) feeds a sliding window, which maintains each account's copy-chain. The
trigger (`trigger/`) launches queries on the window, and `alerts/` publishes their answers.
"""

import dataclasses
import itertools
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from conan_daemon import logs
from conan_daemon.alerts.assignment import Job
from conan_daemon.alerts.delivery import Outbox, at_least_once
from conan_daemon.alerts.transactions import Transactions
from conan_daemon.config.tables import Config
from conan_daemon.health.http import make_server
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems, Readiness, Stopping
from conan_daemon.ingest.consumer import Ingest, spare_the_collector
from conan_daemon.ingest.dead_letters import DeadLetters
from conan_daemon.ingest.decoder import TopicDecoder
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.ingest.positions import EndOffsetPoller
from conan_daemon.ingest.seeking import Seeker
from conan_daemon.ingest.snapshots import Backfill, Snapshots
from conan_daemon.ingest.topics import PaymentTopics, report_retention
from conan_daemon.kafka.clients import Clients
from conan_daemon.kafka.cluster import Cluster
from conan_daemon.kafka.publisher import Publisher
from conan_daemon.kafka.rights import Rights
from conan_daemon.tasks import Tasks
from conan_daemon.trigger.consumer import QueryConsumer
from conan_daemon.trigger.dismissals import Dismissals
from conan_daemon.trigger.history import HistoryQueries
from conan_daemon.trigger.posted import PostedQueries
from conan_daemon.trigger.scan import Scanner
from conan_daemon.trigger.watch_requests import WatchRequests
from conan_daemon.trigger.watches import WatchEvaluator, WatchScheduler
from conan_daemon.trigger.workers import WorkerPool
from conan_daemon.watches.store import WatchStore, WatchTopicReader
from conan_stream.model.query import Dismiss
from conan_stream.version import VERSION
from conan_stream.warm_up import warm_up

_STOP_SECONDS = 8.0
_RETENTION_SECONDS = _RIGHTS_SECONDS = 15


class Service:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._stopping = threading.Event()
        self._awaited: list[threading.Thread] = []
        self._crashed = False
        self._tasks = Tasks(partial(self._crash, "tasks"))
        self.metrics, self._problems = Metrics(config.queries.min_score), Problems(self._stopping)
        self._clients = Clients(config)
        self._clients.build_each()  # now, since some clients are made only much later
        self.cluster, self._publisher = Cluster(self._clients), Publisher(self._clients)
        self.live = LiveWindow(
            config.window, config.payments, config.queries.catch_up, self._stopping
        )
        self._readiness = Readiness(self._problems, self._stopping, self.live.why_lagging)
        # The trigger reads queries with it, and their offsets are committed with the alerts.
        self._queries = QueryConsumer(config, self._clients, self._problems)
        self._wire_consumer()
        self._wire_alerts()
        self._wire_trigger()
        self._add_gauges()

    def _wire_consumer(self) -> None:
        config, live, health = self._config, self.live, (self._problems, self.metrics)
        names = config.topics.all_payments
        self._payments = topics = PaymentTopics(
            names, self._clients, self.cluster, TopicDecoder(config)
        )
        self._dead_letters = DeadLetters(
            topics._replace(decode=TopicDecoder(config)),
            config.topics.dead_letters,
            self._publisher,
            *health,
        )
        seeker = Seeker(topics, config.window, live, self._dead_letters)
        self.ingest = Ingest(topics, live, seeker, self._dead_letters, *health)
        self.end_offsets = EndOffsetPoller(topics, live.positions, self._problems)
        self.snapshots = Snapshots(config.state, topics, live, *health)

    def _wire_alerts(self) -> None:
        config = self._config
        self._transactions = Transactions(self._clients, self._queries, config.topics.alerts)
        is_atomic = config.alerts.is_exactly_once
        transport = self._transactions.send if is_atomic else at_least_once(self._publisher)
        self._outbox = Outbox(config, transport, self._problems, self.metrics)

    def _wire_trigger(self) -> None:
        """A query is launched by a posted list, by a watch that is due, or by the scan."""
        config, live, outbox, metrics = self._config, self.live, self._outbox, self.metrics
        reader = WatchTopicReader(self._clients, self.cluster, config.topics.watches)
        self._store = store = WatchStore(config, reader, outbox, self._problems)
        engine, history_engine = (
            dataclasses.replace(settings, label=store.label, dismissals=store.dismissed)
            for settings in (config.engine, config.history_engine)
        )

        self._query_workers = workers = WorkerPool(self._stopping)
        self._history = None
        if config.history.url:
            self._history = HistoryQueries(config, history_engine, live, self._stopping, metrics)
        self._posted = PostedQueries(live, engine, workers, self._history, store, outbox, metrics)

        self._watch_workers = WorkerPool(self._stopping)
        evaluator = WatchEvaluator(live, engine, self._watch_workers, metrics)
        self._watches = WatchScheduler(store, evaluator, outbox, self._tasks, config.payments.zone)
        self._watch_requests = WatchRequests(
            store, evaluator, outbox, self._watches.posted, config.watches.max_watches
        )

        self._scanner = Scanner(config, live, store, self._publisher, self._problems, metrics)
        self._dismissals = Dismissals(store, outbox)

    def _add_gauges(self) -> None:
        gauge, watches = self.metrics.gauge, self._watches
        self.live.add_gauges(self.metrics)
        gauge("ready", "1 while /readyz is true.", lambda: not self._readiness.why_not())
        gauge(
            "queries_waiting", "Queries read and not yet answered.", lambda: self._queries.waiting
        )
        gauge("watches", "Held by this instance.", watches.held.__len__)
        gauge("watches_late", "Overdue by more than 2 seconds.", watches.count_late)
        gauge("watch_lateness_seconds", "How overdue the latest watch is.", watches.worst_lateness)
        records, dismissed = self._store.records.cases, self._store.dismissed
        gauge("cases_open", "In the group.", lambda: len(records.book.cases) - len(dismissed()))
        gauge("cases_dismissed", "In the group.", lambda: len(dismissed()))
        gauge("cases_held_back", "Alerts left for the next scan.", lambda: self._scanner.held_back)

    def run(self) -> bool:
        """Run until SIGTERM or SIGINT. Returns False if a thread crashed."""
        signalled = []
        for number in (signal.SIGTERM, signal.SIGINT):
            # Setting an event here could deadlock with the wait that the signal interrupts.
            signal.signal(number, lambda received, _: signalled.append(received))
        logs.info("starting", version=VERSION, group=self._config.group)
        server = make_server(
            self._config.http.address, self.metrics, self._problems, self._readiness
        )
        self._spawn("http", partial(server.serve_forever, 0.1), awaited=False)
        self._spawn("start", self._start, awaited=False)
        while not (signalled or self._stopping.wait(0.05)):
            pass
        self._stopping.set()
        logs.info("stopping")
        deadline = time.monotonic() + _STOP_SECONDS
        for thread in self._awaited:
            thread.join(max(0, deadline - time.monotonic()))
        if not self._crashed:  # after a crash the window may be half changed
            self.snapshots.save()
        self.close()
        server.shutdown()
        logs.info("stopped")
        return not self._crashed

    def close(self) -> None:
        self._publisher.close()
        self._tasks.close()

    def _start(self) -> None:
        self._restore_window()
        self._start_consumer()
        self.live.read_backlog(self.end_offsets.stable_ends)
        self._readiness.startup_step = None
        logs.info("ready", payments=len(self.live.window))
        self._start_trigger()
        self._start_publishing()

    def _restore_window(self) -> None:
        with ThreadPoolExecutor(1) as background:
            reading = background.submit(self.snapshots.read)
            self._readiness.startup_step = "connecting to Kafka"
            self._problems.retry("kafka", self._prepare_topics)
            self._readiness.startup_step = "compiling kernels"
            warm_up()
            self._readiness.startup_step = "loading the snapshot"
            if snapshot := reading.result():
                self.snapshots.restore(snapshot)
        if (before := self.snapshots.lacks_before) is not None:
            self._readiness.startup_step = "reading again what the snapshot had dropped too soon"
            backfill = Backfill(self._payments, self._config.window, self.live, before)
            self._problems.retry("payments", partial(backfill.run, self._stopping))
            self.snapshots.lacks_before = None

    def _prepare_topics(self) -> None:
        cluster, topics = self.cluster, self._config.topics
        cluster.connect(timeout=3)
        for topic in (topics.queries, topics.alerts, topics.dead_letters):
            cluster.ensure(topic)
        cluster.ensure(topics.watches, compacted=True)
        self._problems.report("watches_topic", cluster.compaction_fault(topics.watches))

    def _start_consumer(self) -> None:
        self._dead_letters.begin(self.live.positions.offsets, resumed=True)
        spare_the_collector()
        self._readiness.startup_step = "catching up with the payments"
        self.end_offsets.poll()
        report_retention(self._payments, self._config.window.span, self._problems)
        self._spawn("health", self._report_health, awaited=False)
        if not self.cluster.is_embedded:
            self._spawn("rights", self._report_rights, awaited=False)
        self._spawn("end-offsets", partial(self.end_offsets.run, self._stopping), awaited=False)
        self._spawn("ingest", partial(self.ingest.run, self._stopping))
        self._spawn("snapshots", partial(self.snapshots.run, self._stopping))

    def _start_trigger(self) -> None:
        config, stopping, queries = self._config, self._stopping, self._queries
        self._spawn("tasks", self._tasks.run, awaited=False)
        self._spawn("queries", partial(queries.run, self._dispatch, stopping))
        for pool, size in ((self._query_workers, config.queries.workers), (self._watch_workers, 1)):
            self._spawn("express", pool.run_express, awaited=False)
            for _ in range(size):
                self._spawn("worker", pool.run_worker, awaited=False)
        if self._history:
            for _ in range(config.history.workers):
                self._spawn("history", self._history.workers.run_worker, awaited=False)
        self._tasks.start(self._watches.run(queries))
        self._tasks.start(self._watches.record_lateness(queries))
        if config.scan.enabled:
            self._tasks.start(self._scanner.run(queries))

    def _dispatch(self, job: Job) -> None:
        async def handle() -> None:
            try:
                if isinstance(job.query, Dismiss):
                    await self._dismissals.handle(job)
                elif job.is_about_a_watch:
                    await self._watch_requests.handle(job)
                else:
                    await self._posted.handle(job)
            finally:
                self._queries.release(job)

        self.live.positions.ends_wanted.set()
        self._tasks.start(handle())

    def _start_publishing(self) -> None:
        """Alerts need threads only for transactions. One instance publishes the dead letters."""
        for writer in self._transactions.writers if self._config.alerts.is_exactly_once else ():
            self._spawn("transactions", partial(self._transactions.run, writer), awaited=False)
        leading, positions = self._queries.leading, self.live.positions
        self._spawn(
            "dead-letters", partial(self._dead_letters.run, self._stopping, leading, positions)
        )

    def _report_health(self) -> None:
        for second in itertools.count(1):
            if self._stopping.wait(1):
                return
            self.live.report(self._problems)
            if second % _RETENTION_SECONDS == 0:
                report_retention(self._payments, self._config.window.span, self._problems)

    def _report_rights(self) -> None:
        rights = Rights(self._config, self._clients)
        while not self._stopping.is_set():
            self._problems.report("acls", rights.fault())
            self._stopping.wait(_RIGHTS_SECONDS)

    def _crash(self, name: str, error: BaseException) -> None:
        if not isinstance(error, Stopping):
            logs.error("crashed", thread=name, trace=error)
            self._crashed = True
            self._stopping.set()

    def _spawn(self, name: str, target: Callable[[], None], awaited: bool = True) -> None:
        def guarded() -> None:
            try:
                target()
            except BaseException as error:
                self._crash(name, error)

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        if awaited:
            self._awaited.append(thread)
