"""The only place that wires the daemon's parts together, and starts and stops their threads."""

import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from conan_daemon import logs
from conan_daemon.config.tables import Config
from conan_daemon.health.http import Routes, make_server
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems, Stopping
from conan_daemon.health.readiness import Readiness
from conan_daemon.ingest.consumer import Ingest, spare_the_collector
from conan_daemon.ingest.dead_letters import DeadLetters
from conan_daemon.ingest.decoder import TopicDecoder
from conan_daemon.ingest.end_offsets import EndOffsetPoller
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.ingest.seeking import Seeker
from conan_daemon.ingest.snapshots import Snapshots
from conan_daemon.ingest.topics import PaymentTopics
from conan_daemon.kafka.clients import Clients
from conan_daemon.kafka.cluster import Cluster
from conan_daemon.kafka.publisher import Publisher, Record
from conan_daemon.queries.consumer import QueryConsumer
from conan_daemon.queries.delivery import AlertPublisher
from conan_daemon.queries.workers import OneOffQueries, work
from conan_daemon.watches.looks import Looks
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


class Service:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._stopping = threading.Event()
        self._awaited: list[threading.Thread] = []
        self._crashed = False
        self.metrics, self._problems = Metrics(), Problems(self._stopping)
        self._clients = Clients(config)
        self.cluster, self._publisher = Cluster(self._clients), Publisher(self._clients)
        self.live = LiveWindow(config.window, config.queries.catch_up, self._stopping)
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
        topics = PaymentTopics(names, self._clients, self.cluster, TopicDecoder(config))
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
        config, metrics = self._config, self.metrics
        self._consumer = consumer = QueryConsumer(
            self._clients,
            config.topics.queries,
            config.queries.max_waiting,
            self.live.positions.ends_wanted,
        )
        self._alerts = AlertPublisher(
            config.topics.alerts,
            config.queries.max_alert_bytes,
            self._publisher,
            self._problems,
            metrics,
        )
        self._one_off = OneOffQueries(self.live, config.engine, self._alerts, metrics)
        meaning = "Queries read and not yet answered."
        metrics.gauge("queries_waiting", meaning, lambda: consumer.waiting)

    def _wire_watches(self) -> None:
        config, live, health = self._config, self.live, (self._problems, self.metrics)
        records = WatchRecords(self._clients, self.cluster, config.topics.watches)
        store = WatchStore(records, self._publisher, *health)
        context = WatchContext(live.window, ChangeTracker(live.window), config.engine)
        looks = Looks(context, self.metrics)
        self._requests = WatchRequests(store, looks, live, self._alerts, config.watches.max_watches)
        self._scheduler = WatchScheduler(store, looks, live, self._consumer, self._alerts)
        self._scanner = Scanner(config.scan, config.engine, live, store, self._post_query, *health)
        meaning = "Watches that this instance holds."
        self.metrics.gauge("watches", meaning, lambda: len(self._scheduler.held))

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

    def _start(self) -> None:
        self._load()
        self._start_ingest()
        self.live.read_backlog()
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
        self._spawn("end-offsets", partial(self.end_offsets.run, self._stopping), awaited=False)
        self._spawn("ingest", partial(self.ingest.run, self._stopping))
        self._spawn("snapshots", partial(self.snapshots.run, self._stopping))

    def _start_answering(self) -> None:
        stopping, consumer, leading = self._stopping, self._consumer, self._consumer.leading
        self._spawn("queries", partial(consumer.run, stopping))
        dead_letters = partial(self._dead_letters.run, stopping, leading, self.live.positions)
        self._spawn("dead-letters", dead_letters)
        self._spawn("watches", partial(self._scheduler.run, stopping))
        if self._config.scan.enabled:
            self._spawn("scan", partial(self._scanner.run, stopping, leading), awaited=False)
        requests = partial(work, consumer, consumer.watch_jobs, self._requests.handle, stopping)
        self._spawn("watch-requests", requests, awaited=False)
        for _ in range(self._config.queries.workers):
            worker = partial(work, consumer, consumer.jobs, self._one_off.handle, stopping)
            self._spawn("worker", worker, awaited=False)

    def _spawn(self, name: str, target: Callable[[], None], awaited: bool = True) -> None:
        def guarded() -> None:
            try:
                target()
            except Stopping:
                pass
            except BaseException:
                logs.error("crashed", thread=name, trace=True)
                self._crashed = True
                self._stopping.set()

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        if awaited:
            self._awaited.append(thread)
