"""Apache Kafka with a topic of synthetic payments, for the benchmarks of the daemon."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.workloads import synthetic_week
from conan_daemon.client.replay import publish_payments
from conan_daemon.config.file import load_config
from ops.kafka.local_kafka import LocalKafka
from tests.support.stack import Stack


@contextmanager
def local_broker() -> Iterator[tuple[str, Path]]:
    with tempfile.TemporaryDirectory() as folder, LocalKafka(Path(folder, "kafka")) as broker:
        yield broker.address, Path(folder)


def fill(stack: Stack, size: int, **tables: object) -> None:
    config = load_config(stack.config(**tables))
    for batch in synthetic_week(size):
        publish_payments(config, batch, 2)
