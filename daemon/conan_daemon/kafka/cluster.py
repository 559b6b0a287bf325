"""Questions to the cluster: which topics and partitions exist, and where they begin and end."""

import time
from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any, NamedTuple

from confluent_kafka import (
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import ConfigResource, NewTopic, OffsetSpec

from conan_daemon import logs
from conan_daemon.kafka.clients import BrokerError, Clients, Partition, describe

_TIMEOUT = 4.0
_NEW_PARTITIONS = 6
_MOST_REPLICAS = 3
_REPLICAS_REFUSED = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_REPLICATION_FACTOR)


class MissingTopic(BrokerError):
    pass


class Layout(NamedTuple):
    partitions: list[Partition]
    topic_ids: dict[str, str]  # a topic made anew has another id; the embedded broker has none


class Retention(NamedTuple):
    compacts: bool
    deletes: bool
    milliseconds: int | None  # None where records are not deleted for their age
    bytes: int | None

    @classmethod
    def of(cls, settings: dict[str, str]) -> "Retention":
        policy = settings.get("cleanup.policy") or "delete"
        limits = (int(settings.get(key) or -1) for key in ("retention.ms", "retention.bytes"))
        age, size = (limit if limit >= 0 and "delete" in policy else None for limit in limits)
        return cls("compact" in policy, "delete" in policy, age, size)


class Cluster:
    def __init__(self, clients: Clients) -> None:
        self._clients = clients
        self._admin = clients.admin()
        self.id = ""

    @property
    def is_embedded(self) -> bool:
        """librdkafka's own cluster takes no admin requests, and makes topics on first use."""
        return self.id.startswith("mockCluster")

    def connect(self, timeout: float = 10.0, may_create: bool = True) -> None:
        deadline = time.monotonic() + timeout
        self._clients.authentication_failed = False
        wait = 1.0
        while True:
            try:
                self.id = self._admin.list_topics(timeout=wait).cluster_id or ""
                break
            except KafkaException as error:
                failure = self._failure("cannot reach Kafka", error)
                wait = min(2 * wait, deadline - time.monotonic())
                if self._clients.authentication_failed or wait <= 0:
                    raise failure from None
        if self.is_embedded and may_create:
            self._admin = self._clients.admin(auto_create=True)

    def layout(self, topics: list[str]) -> Layout:
        self._admin.poll(0)
        layout = Layout([], {})
        futures: dict[str, Any] = {}
        if not self.is_embedded:
            futures = self._admin.describe_topics(TopicCollection(topics), request_timeout=_TIMEOUT)
        for topic in topics:
            try:
                if self.is_embedded:
                    listed = self._admin.list_topics(topic, _TIMEOUT).topics[topic]
                    if listed.error:
                        raise KafkaException(listed.error)
                    count = len(listed.partitions)
                else:
                    found = futures[topic].result()
                    count, layout.topic_ids[topic] = len(found.partitions), str(found.topic_id)
            except KafkaException as error:
                if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                    raise MissingTopic(f"the topic `{topic}` does not exist") from None
                raise self._failure(f"cannot describe the topic `{topic}`", error) from None
            layout.partitions.extend((topic, number) for number in range(count))
        return layout

    def ensure(self, topic: str, compacted: bool = False) -> None:
        """Create the topic if it is missing."""
        try:
            self.layout([topic])
            return
        except MissingTopic:
            settings = {"cleanup.policy": "compact"} if compacted else {}
        for replicas in (self.replicas_wanted(), -1):  # then the broker's default
            new = NewTopic(topic, 1 if compacted else _NEW_PARTITIONS, replicas, config=settings)
            try:
                self._admin.create_topics([new], request_timeout=30)[topic].result()
                logs.info("topic_created", topic=topic)
                break
            except KafkaException as error:
                if error.args[0].code() == KafkaError.TOPIC_ALREADY_EXISTS:
                    break
                if replicas == -1 or error.args[0].code() not in _REPLICAS_REFUSED:
                    what = f"cannot create the missing topic `{topic}`"
                    raise self._failure(what, error) from None
        deadline = time.monotonic() + 10
        while time.monotonic() < deadline:  # until its partitions have leaders
            try:
                self.all_ends(topic)
                return
            except BrokerError:
                time.sleep(0.05)

    def replicas_wanted(self) -> int:
        return min(_MOST_REPLICAS, len(self._metadata(None).brokers))

    def replicas(self, topic: str) -> int:
        """The number of replicas of the partition that has fewest."""
        partitions = self._metadata(topic).topics[topic].partitions.values()
        return min((len(partition.replicas) for partition in partitions), default=0)

    def _metadata(self, topic: str | None) -> Any:
        try:
            return self._admin.list_topics(topic, _TIMEOUT)
        except KafkaException as error:
            raise self._failure("cannot describe the cluster", error) from None

    def retention(self, topic: str) -> Retention | None:
        """None where Kafka does not let us see."""
        settings = self.settings("topic", topic)
        return Retention.of(settings) if settings else None

    def settings(self, kind: str, name: str) -> dict[str, str]:
        """Those of a topic or a group. Empty where Kafka does not let us see."""
        if self.is_embedded:
            return {}
        [future] = self._admin.describe_configs(
            [ConfigResource(kind, name)], request_timeout=_TIMEOUT
        ).values()
        return {} if future.exception() else {key: e.value for key, e in future.result().items()}

    def compaction_fault(self, topic: str) -> str | None:
        """Why the topic would lose records that are meant to stay."""
        retention = self.retention(topic)
        if retention is None or (retention.compacts and not retention.deletes):
            return None
        return f"`{topic}` needs cleanup.policy=compact, or watches will be deleted with age"

    def stable_ends(self, partitions: Iterable[Partition]) -> dict[Partition, int | None]:
        """As far as a reader can get now: up to the first open transaction."""
        return self._offsets(partitions, OffsetSpec.latest(), IsolationLevel.READ_COMMITTED)

    def ends(self, partitions: Iterable[Partition]) -> dict[Partition, int | None]:
        """Past every message, also those of open transactions. None where Kafka does not say."""
        return self._offsets(partitions, OffsetSpec.latest())

    def starts(self, partitions: Iterable[Partition]) -> dict[Partition, int | None]:
        return self._offsets(partitions, OffsetSpec.earliest())

    def firsts_since(
        self, partitions: Iterable[Partition], moment: int
    ) -> dict[Partition, int | None]:
        return self._offsets(partitions, OffsetSpec.for_timestamp(max(0, moment // 1000)))

    def all_ends(self, *topics: str) -> dict[Partition, int]:
        return required(self.ends(self.layout(list(topics)).partitions))

    def _offsets(
        self,
        partitions: Iterable[Partition],
        spec: Any,
        isolation: IsolationLevel = IsolationLevel.READ_UNCOMMITTED,
    ) -> dict[Partition, int | None]:
        wanted = {TopicPartition(*partition): spec for partition in partitions}
        if not wanted:
            return {}
        futures = self._admin.list_offsets(
            wanted, isolation_level=isolation, request_timeout=_TIMEOUT
        )
        return {(key.topic, key.partition): _offset(future) for key, future in futures.items()}

    def _failure(self, what: str, error: KafkaException) -> BrokerError:
        self._admin.poll(0)
        return BrokerError(f"{what}: {self._clients.recent_error or describe(error)}")


def _offset(future: Future[Any]) -> int | None:
    offset = -1 if future.exception() else int(future.result().offset)
    return offset if offset >= 0 else None


def required(offsets: dict[Partition, int | None]) -> dict[Partition, int]:
    if missing := offsets.keys() - known(offsets).keys():
        raise BrokerError(f"Kafka gave no offset for {name_all(missing)}")
    return known(offsets)


def known(offsets: dict[Partition, int | None]) -> dict[Partition, int]:
    return {partition: offset for partition, offset in offsets.items() if offset is not None}


def name_all(partitions: Iterable[Partition]) -> str:
    names = [f"{topic}[{number}]" for topic, number in sorted(partitions)]
    return ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
