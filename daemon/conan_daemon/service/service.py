"""Starting the daemon's threads in order, and stopping them."""

import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from conan_daemon import logs
from conan_daemon.config import Config, seconds
from conan_daemon.kafka.publisher import Publisher
from conan_daemon.service.answering import Answering
from conan_daemon.service.dead_letters import DeadLetters
from conan_daemon.service.gauges import Gauges
from conan_daemon.service.http import serve_http
from conan_daemon.service.ingest import Ingest, spare_the_collector
from conan_daemon.service.intake import Intake
from conan_daemon.service.scanner import scan_on_schedule
from conan_daemon.service.shared import Shared, Stopping
from conan_daemon.service.sightings import sight, sight_ends
from conan_daemon.service.snapshots import Snapshots
from conan_daemon.service.workers import work
from conan_daemon.watches.desk import Desk
from conan_daemon.watches.rounds import Rounds
from conan_stream.version import VERSION
from conan_stream.warm_up import warm_up

_STOP_SECONDS = 8.0


class Service:
    def __init__(self, config: Config) -> None:
        self._shared = shared = Shared(config)
        self._publisher = Publisher(shared.clients)
        self._dead_letters = DeadLetters(shared, self._publisher)
        self._ingest = Ingest(shared, self._dead_letters)
        self._intake = Intake(shared)
        self._answering = Answering(shared, self._publisher)
        self._snapshots = Snapshots(shared)
        self._desk = Desk(shared, self._answering, self._publisher)
        self._rounds = Rounds(shared, self._intake, self._answering, self._desk)
        self._awaited: list[threading.Thread] = []
        self._crashed = False
        shared.metrics.registry.register(
            Gauges(shared, self._intake, self._snapshots, self._rounds)
        )

    def run(self) -> bool:
        """Run until SIGTERM or SIGINT. Returns False if a thread crashed."""
        shared, signalled = self._shared, []
        for number in (signal.SIGTERM, signal.SIGINT):
            # Setting an event here could deadlock with the wait that the signal interrupts.
            signal.signal(number, lambda received, _: signalled.append(received))
        logs.info("starting", version=VERSION, group=shared.config.group)
        server = serve_http(shared)
        self._spawn("start", self._start, awaited=False)
        while not (signalled or shared.stopping.wait(0.05)):
            pass
        shared.stopping.set()
        logs.info("stopping")
        deadline = time.monotonic() + _STOP_SECONDS
        for thread in self._awaited:
            thread.join(max(0, deadline - time.monotonic()))
        if not self._crashed:  # after a crash the window may be half changed
            self._snapshots.save()
        self._publisher.close()
        server.shutdown()
        logs.info("stopped")
        return not self._crashed

    def _start(self) -> None:
        shared = self._shared
        with ThreadPoolExecutor(1) as background:
            reading = background.submit(self._snapshots.read)
            shared.stage = "connecting to Kafka"
            shared.persist("kafka", self._prepare_topics)
            shared.stage = "compiling kernels"
            warm_up()
            shared.stage = "loading the snapshot"
            if snapshot := reading.result():
                self._snapshots.restore(snapshot)
        del snapshot, reading  # or the first arrays would outlive their growth
        self._dead_letters.begin(shared.progress.positions, resumed=True)
        spare_the_collector()
        shared.stage = "catching up with the payments"
        shared.progress.sighted(shared.persist("kafka", lambda: sight(shared)))
        self._spawn("sightings", partial(sight_ends, shared), awaited=False)
        self._spawn("ingest", self._ingest.run)
        self._spawn("snapshots", self._snapshots.run)
        self._catch_up()
        shared.started.set()
        logs.info("ready", payments=len(shared.window))
        self._spawn("intake", self._intake.run)
        self._spawn("dead-letters", self._dead_letters.run)
        self._spawn("watches", self._rounds.run)
        if shared.config.scan.enabled:
            scan = partial(scan_on_schedule, shared, self._answering, self._desk, self._publisher)
            self._spawn("scan", scan, awaited=False)
        for jobs in [self._intake.watch_jobs] + [self._intake.jobs] * shared.config.queries.workers:
            worker = partial(work, shared, self._intake, jobs, self._answering, self._desk)
            self._spawn("worker", worker, awaited=False)

    def _prepare_topics(self) -> None:
        cluster, topics = self._shared.cluster, self._shared.config.topics
        cluster.connect(patience=3)
        for topic in (topics.queries, topics.alerts, topics.dead_letters):
            cluster.ensure(topic)
        cluster.ensure(topics.watches, compacted=True)
        self._shared.report("watches_topic", cluster.compaction_fault(topics.watches))

    def _catch_up(self) -> None:
        """While a backlog is read the topics grow, so the end that counts is a recent one."""
        shared = self._shared
        recent = max(seconds(shared.config.queries.catch_up), 5.0) / 2
        while not shared.progress.wait_for(time.monotonic() - recent, time.monotonic() + 0.5):
            if shared.stopping.is_set():
                raise Stopping

    def _spawn(self, name: str, target: Callable[[], None], awaited: bool = True) -> None:
        def guarded() -> None:
            try:
                target()
            except Stopping:
                pass
            except BaseException:
                logs.error("crashed", thread=name, trace=True)
                self._crashed = True
                self._shared.stopping.set()

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        if awaited:
            self._awaited.append(thread)
