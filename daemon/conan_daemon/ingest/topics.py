"""The payments topics, and what it takes to read them."""

from typing import NamedTuple

from conan_daemon.ingest.decoder import TopicDecoder
from conan_daemon.kafka.clients import Clients
from conan_daemon.kafka.cluster import Cluster


class PaymentTopics(NamedTuple):
    names: list[str]
    clients: Clients
    cluster: Cluster
    decode: TopicDecoder  # for one thread at a time
