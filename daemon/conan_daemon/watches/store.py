"""Reading and writing watch records, with retries, and one lock for each watch."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakValueDictionary

from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems
from conan_daemon.kafka.clients import BrokerError
from conan_daemon.kafka.publisher import Publisher
from conan_daemon.queries.consumer import Assignment
from conan_daemon.watches.records import ScanRecord, WatchRecord, WatchRecords


class WatchStore:
    def __init__(
        self, records: WatchRecords, publisher: Publisher, problems: Problems, metrics: Metrics
    ) -> None:
        self.records = records
        self._publisher, self._problems, self._metrics = publisher, problems, metrics
        self._locks: WeakValueDictionary[str, threading.RLock] = WeakValueDictionary()
        self._locks_lock = threading.Lock()

    @contextmanager
    def holding(self, watch_id: str) -> Iterator[None]:
        """One thread at a time speaks for a watch."""
        with self._locks_lock:
            lock = self._locks.setdefault(watch_id, threading.RLock())
        with lock:
            yield

    def sync(self) -> None:
        self._problems.retry("watches", self.records.sync)

    def write(
        self, record: WatchRecord | ScanRecord, assignment: Assignment | None, erase: bool = False
    ) -> None:
        """Not once the partition has moved on: its new holder may have written something later."""

        def deliver() -> None:
            try:
                if assignment is None or assignment.held:
                    self._publisher.deliver(self.records.to_write(record, erase))
            except BrokerError:
                self._metrics.delivery_failures.labels("watches").inc()
                raise

        self._problems.retry("watches", deliver)
        self.sync()
