"""Which of the ACLs that the daemon needs it lacks.

Kafka is asked, since a client that is refused may only wait, or not find out until its first alert.
What Kafka does not answer is not counted as a refusal: other checks report a cluster that is down.
"""

from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import NewTopic

from conan_daemon.config.tables import Config
from conan_daemon.kafka.clients import Clients

_TIMEOUT = 10.0
_REFUSALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
)


class Rights:
    def __init__(self, config: Config, clients: Clients) -> None:
        self._clients, self._admin = clients, clients.admin()
        topics, group = config.topics, config.group
        posts_blocks = config.scan.enabled and config.scan.measure != "relay"
        self._created = {
            topics.queries: ["Read", "Write"] if posts_blocks else ["Read"],
            topics.alerts: ["Write"],
            topics.dead_letters: ["Write"],
            topics.watches: ["Read", "Write", "DescribeConfigs"],
        }
        self._topics = self._created | {t: ["Read", "DescribeConfigs"] for t in topics.all_payments}
        # A reader joins no group, but librdkafka still looks for the group's coordinator.
        self._groups = {group: "Read", f"{group}.dead-letters": "Read"}
        self._groups[f"{group}.reader"] = "Describe"
        self._must_try_transactions = config.alerts.is_exactly_once

    def fault(self) -> str | None:
        """Not for the embedded cluster, which takes no admin requests."""
        missing = "; ".join([*self._on_topics(), *self._on_groups(), *self._on_transactions()])
        return f"Kafka's ACLs do not allow {missing}" if missing else None

    def _on_topics(self) -> Iterator[str]:
        described = self._admin.describe_topics(
            TopicCollection(list(self._topics)),
            include_authorized_operations=True,
            request_timeout=_TIMEOUT,
        )
        for topic, needed in self._topics.items():
            lacking = _lacking(described[topic], needed)
            if (
                _code(described[topic]) == KafkaError.UNKNOWN_TOPIC_OR_PART
                and topic in self._created
            ):
                tried = self._admin.create_topics(
                    [NewTopic(topic)], validate_only=True, request_timeout=_TIMEOUT
                )
                lacking = ["Create"] if _code(tried[topic]) in _REFUSALS else []
            if lacking:
                yield f"{', '.join(lacking)} on the topic `{topic}`"

    def _on_groups(self) -> Iterator[str]:
        """Only a group that was refused is asked about again: librdkafka can abort the process
        when a group's coordinator dies during this request. A consumer reports a later refusal."""
        for group, needed in list(self._groups.items()):
            described = self._admin.describe_consumer_groups(
                [group], include_authorized_operations=True, request_timeout=_TIMEOUT
            )
            if _lacking(described[group], [needed]):
                yield f"{needed} on the group `{group}`"
            else:
                del self._groups[group]

    def _on_transactions(self) -> Iterator[str]:
        """Only taking an id shows this right. Once is enough, as a later refusal fails an alert."""
        if not self._must_try_transactions:
            return
        try:
            self._clients.transactional_producer("check", {}).init_transactions(_TIMEOUT)
            self._must_try_transactions = False
        except KafkaException as error:
            if error.args[0].code() in _REFUSALS:
                yield f"Write on the transactional ids that begin with `{self._clients.group}.`"


def _code(answer: Future[Any]) -> int | None:
    error = answer.exception()
    return error.args[0].code() if isinstance(error, KafkaException) else None


def _lacking(described: Future[Any], needed: list[str]) -> list[str]:
    if _code(described) in _REFUSALS:  # each of the others would have allowed describing it
        return [name for name in needed if name != "DescribeConfigs"]
    if described.exception():
        return []
    if not (operations := described.result().authorized_operations):  # this broker does not tell
        return []
    allowed = {operation.name.title().replace("_", "") for operation in operations}
    return [] if "All" in allowed else [name for name in needed if name not in allowed]
