"""The user's side of the topics: posting queries and reading alerts."""

import time
import uuid
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import closing

import msgspec
from confluent_kafka import OFFSET_BEGINNING

from conan_daemon import logs
from conan_daemon.config.tables import Config
from conan_daemon.kafka.clients import BrokerError, Clients
from conan_daemon.kafka.cluster import Cluster
from conan_daemon.kafka.publisher import Publisher, Record
from conan_daemon.kafka.reading import at_offsets, offset_of, poll_batch
from conan_stream.model.alert import Alert
from conan_stream.model.query_message import BadQuery, read_query


class Client:
    """Sees the alerts published after it was made, or with `from_start` all of them."""

    def __init__(self, config: Config, from_start: bool = False) -> None:
        self._topics, clients = config.topics, Clients(config)
        self._cluster = Cluster(clients)
        self._cluster.connect()
        self._cluster.ensure(self._topics.alerts)
        ends = self._cluster.all_ends(self._topics.alerts)
        self._reader, self._publisher = clients.reader(), Publisher(clients)
        self._reader.assign(
            at_offsets(dict.fromkeys(ends, OFFSET_BEGINNING) if from_start else ends)
        )
        self._queries_exist = False
        self._received: defaultdict[str, deque[Alert]] = defaultdict(deque)

    def close(self) -> None:
        self._reader.close()
        self._publisher.close()

    def poll(self, timeout: float) -> Iterator[Alert]:
        for message in poll_batch(self._reader, 100, timeout).messages:
            try:
                yield Alert.from_json(message.value() or b"")
            except (msgspec.DecodeError, ValueError, RecursionError) as error:
                logs.warning("not_an_alert", offset=offset_of(message), reason=error)

    def post(self, query_id: str, message: bytes) -> None:
        if not self._queries_exist:
            self._cluster.ensure(self._topics.queries)
            self._queries_exist = True
        self._received[query_id].clear()
        self._publisher.deliver(Record(self._topics.queries, query_id.encode(), message))

    def next_alert(self, query_id: str, timeout: float) -> Alert:
        deadline = time.monotonic() + timeout
        waiting = self._received[query_id]
        while not waiting:
            if time.monotonic() > deadline:
                raise BrokerError(
                    f"no alert for {query_id} within {timeout:g} s. Is the daemon running and "
                    "ready? The query stays posted, and `tail` will show its alert"
                )
            for alert in self.poll(0.2):
                if alert.query_id in self._received:
                    self._received[alert.query_id].append(alert)
        return waiting.popleft()


def ask_all(config: Config, messages: list[bytes], timeout: float) -> Iterator[Alert]:
    """One at a time, so that alerts come in the order asked. A bad query is not posted."""
    with closing(Client(config)) as client:
        for message in messages:
            read = read_query(message, f"ask-{uuid.uuid4().hex[:12]}", config.payments.zone)
            if isinstance(read, BadQuery):
                yield Alert.of_error(uuid.uuid4().hex, read.id, read.error, read.labels)
                continue
            fields = msgspec.json.decode(message, type=dict[str, msgspec.Raw])
            client.post(read.id, msgspec.json.encode(fields | {"id": read.id}))
            alert = client.next_alert(read.id, timeout)
            while alert.case:  # the scan's own, about the case that is being dismissed
                alert = client.next_alert(read.id, timeout)
            yield alert
