"""The only place that wires the daemon's parts together, and starts and stops their threads."""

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
from conan_daemon.health.http import Routes, make_server
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems, Stopping
from conan_daemon.health.readiness import Readiness
from conan_daemon.ingest.backfill import Backfill
from conan_daemon.ingest.consumer import Ingest, spare_the_collector
from conan_daemon.ingest.dead_letters import DeadLetters
from conan_daemon.ingest.decoder import TopicDecoder
from conan_daemon.ingest.end_offsets import EndOffsetPoller
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.ingest.retention import report_retention
from conan_daemon.ingest.seeking import Seeker
from conan_daemon.ingest.snapshots import Snapshots
from conan_daemon.ingest.topics import PaymentTopics
from conan_daemon.kafka.clients import Clients
from conan_daemon.kafka.cluster import Cluster
from conan_daemon.kafka.publisher import Publisher, Record
from conan_daemon.tasks import Tasks
from conan_daemon.trigger.consumer import Limits, QueryConsumer
from conan_daemon.trigger.history import HistoryQueries
from conan_daemon.trigger.lanes import Lanes
from conan_daemon.trigger.one_off import OneOffQueries
from conan_daemon.watches.lateness import Lateness
from conan_daemon.watches.looks import Looks
from conan_daemon.watches.reader import WatchTopicReader
from conan_daemon.watches.records import WatchRecords
from conan_daemon.watches.requests import WatchRequests
from conan_daemon.watches.scanner import Scanner
from conan_daemon.watches.scheduler import WatchScheduler
from conan_daemon.watches.store import WatchStore
from conan_stream.version import VERSION
from conan_stream.warm_up import warm_up
from conan_stream.watch.changes import ChangeTracker
from conan_stream.watch.standing import WatchContext

_STOP_SECONDS = 8.0
_RETENTION_SECONDS = 15
_SPARE_REQUESTS = 1000  # may wait besides `max_watches`, so that a full load of them pauses nothing


class Service:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._stopping = threading.Event()
        self._awaited: list[threading.Thread] = []
        self._crashed = False
        self._is_atomic = config.alerts.delivery == "exactly_once"
        self._tasks = Tasks(partial(self._crash, "tasks"))
        self.metrics, self._problems = Metrics(config.queries.min_score), Problems(self._stopping)
        self._clients = Clients(config)
        self._clients.build_each()  # some are needed only much later
        self.cluster, self._publisher = Cluster(self._clients), Publisher(self._clients)
        self.live = LiveWindow(
            config.window, config.payments, config.queries.catch_up, self._stopping
        )
        self._readiness = Readiness(self._problems, self._stopping, self.live.why_lagging)
        self.live.add_gauges(self.metrics)
        self.metrics.gauge(
            "ready", "1 while /readyz is true.", lambda: not self._readiness.why_not()
        )
        self._wire_ingest()
        self._wire_queries()
        self._wire_watches()

    def _wire_ingest(self) -> None:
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

    def _wire_queries(self) -> None:
        config, health = self._config, (self._problems, self.metrics)
        limits = Limits(config.queries.max_waiting, config.watches.max_watches + _SPARE_REQUESTS)
        self._consumer = consumer = QueryConsumer(
            self._clients,
            config.topics.queries,
            limits,
            self._problems,
            not self._is_atomic,
            config.payments.zone,
        )
        self._transactions = Transactions(self._clients, consumer)
        transport = self._transactions.send if self._is_atomic else at_least_once(self._publisher)
        most_bytes = config.queries.max_alert_bytes
        self._outbox = Outbox(config.topics.alerts, most_bytes, transport, *health)
        self._query_lanes = lanes = Lanes(self._stopping)
        self._history = None
        if config.history.url:
            self._history = HistoryQueries(config, self.live.window, self._stopping, self.metrics)
        self._one_off = OneOffQueries(
            self.live, config.engine, lanes, self._history, self._outbox, self.metrics
        )
        meaning = "Queries read and not yet answered."
        self.metrics.gauge("queries_waiting", meaning, lambda: consumer.waiting)

    def _wire_watches(self) -> None:
        config, live, outbox, metrics = self._config, self.live, self._outbox, self.metrics
        records = WatchRecords(config.group, config.topics.watches)
        reader = WatchTopicReader(self._clients, self.cluster, config.topics.watches)
        self._store = store = WatchStore(records, reader, outbox, self._problems, self._is_atomic)
        self._watch_lanes = Lanes(self._stopping)
        context = WatchContext(live.window, ChangeTracker(live.window), config.engine)
        looks = Looks(context, live, self._watch_lanes, metrics)
        self._requests = requests = WatchRequests(store, looks, outbox, config.watches.max_watches)
        self._scheduler = WatchScheduler(
            store, looks, outbox, self._tasks, requests.posted, config.payments.zone
        )
        self._lateness = lateness = Lateness(self._scheduler.held, requests.posted)
        self._scanner = Scanner(
            config.scan, config.engine, live, store, self._post_query, self._problems, metrics
        )
        metrics.gauge("watches", "Held by this instance.", self._scheduler.held.__len__)
        metrics.gauge("watches_late", "Overdue by more than 2 seconds.", lateness.count)
        metrics.gauge("watch_lateness_seconds", "How overdue the latest watch is.", lateness.worst)

    def _dispatch(self, job: Job) -> None:
        async def handle() -> None:
            try:
                await (self._requests if job.is_about_a_watch else self._one_off).handle(job)
            finally:
                self._consumer.release(job)

        self.live.positions.ends_wanted.set()
        self._tasks.start(handle())

    def _post_query(self, query_id: str, message: bytes) -> None:
        self._publisher.deliver(Record(self._config.topics.queries, query_id.encode(), message))

    def run(self) -> bool:
        """Run until SIGTERM or SIGINT. Returns False if a thread crashed."""
        signalled = []
        for number in (signal.SIGTERM, signal.SIGINT):
            # Setting an event here could deadlock with the wait that the signal interrupts.
            signal.signal(number, lambda received, _: signalled.append(received))
        logs.info("starting", version=VERSION, group=self._config.group)
        routes = Routes(self.metrics, self._problems, self._readiness)
        server = make_server(self._config.http.address, routes)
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
        self._load()
        self._start_ingest()
        self.live.read_backlog(self.end_offsets.stable_ends)
        self._readiness.startup_step = None
        logs.info("ready", payments=len(self.live.window))
        self._start_answering()

    def _load(self) -> None:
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
        cluster.connect(patience=3)
        for topic in (topics.queries, topics.alerts, topics.dead_letters):
            cluster.ensure(topic)
        cluster.ensure(topics.watches, compacted=True)
        self._problems.report("watches_topic", cluster.compaction_fault(topics.watches))

    def _start_ingest(self) -> None:
        self._dead_letters.begin(self.live.positions.offsets, resumed=True)
        spare_the_collector()
        self._readiness.startup_step = "catching up with the payments"
        self.end_offsets.poll()
        report_retention(self._payments, self._config.window.span, self._problems)
        self._spawn("health", self._keep_health, awaited=False)
        self._spawn("end-offsets", partial(self.end_offsets.run, self._stopping), awaited=False)
        self._spawn("ingest", partial(self.ingest.run, self._stopping))
        self._spawn("snapshots", partial(self.snapshots.run, self._stopping))

    def _start_answering(self) -> None:
        config, stopping, consumer = self._config, self._stopping, self._consumer
        self._spawn("tasks", self._tasks.run, awaited=False)
        self._spawn("queries", partial(consumer.run, self._dispatch, stopping))
        positions = self.live.positions
        self._spawn(
            "dead-letters", partial(self._dead_letters.run, stopping, consumer.leading, positions)
        )
        for lanes, workers in ((self._query_lanes, config.queries.workers), (self._watch_lanes, 1)):
            self._spawn("express", lanes.run_express, awaited=False)
            for _ in range(workers):
                self._spawn("worker", lanes.run_worker, awaited=False)
        if self._history:
            for _ in range(config.history.workers):
                self._spawn("history", self._history.lanes.run_worker, awaited=False)
        for lane in self._transactions.lanes if self._is_atomic else ():
            commit = partial(self._transactions.run, lane, config.topics.alerts)
            self._spawn("transactions", commit, awaited=False)
        self._tasks.start(self._scheduler.run(consumer))
        self._tasks.start(self._lateness.publish(self._store, consumer))
        if config.scan.enabled:
            self._tasks.start(self._scanner.run(consumer))

    def _keep_health(self) -> None:
        for second in itertools.count(1):
            if self._stopping.wait(1):
                return
            self.live.report(self._problems)
            if second % _RETENTION_SECONDS == 0:
                report_retention(self._payments, self._config.window.span, self._problems)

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
