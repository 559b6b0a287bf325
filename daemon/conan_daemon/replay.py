"""Publishing payments in the form that the daemon is configured to read."""

from collections.abc import Iterator
from decimal import Context, Decimal

import msgspec
from confluent_kafka import KafkaError, KafkaException, Message

from conan_daemon.config import Config
from conan_daemon.kafka.clients import BrokerError, Clients, describe
from conan_daemon.kafka.cluster import Cluster
from conan_stream.payments.batch import Batch, format_times
from conan_stream.payments.format import PaymentFormat
from conan_stream.payments.money import format_amounts

_ROWS_AT_ONCE = 10_000
_DIVISION = Context(prec=40)  # so many digits that the daemon rounds back to the same amount


def publish_payments(config: Config, batch: Batch, decimals: int) -> None:
    """Oldest first, keyed by payer. Returns once all are delivered."""
    clients, topic = Clients(config), config.topics.all_payments[0]
    cluster = Cluster(clients)
    cluster.connect()
    cluster.ensure(topic)
    failures: list[KafkaError] = []

    def report(error: KafkaError | None, _: Message) -> None:
        if error:
            failures.append(error)

    producer = clients.producer({"linger.ms": 20})
    order = batch.times.argsort(kind="stable")
    for start in range(0, batch.size, _ROWS_AT_ONCE):
        part = batch.take(order[start : start + _ROWS_AT_ONCE])
        try:
            for key, value in _messages(part, decimals, config.payments):
                while len(producer) >= 50_000:
                    producer.poll(0.01)
                producer.produce(topic, value, key, on_delivery=report)
        except (KafkaException, BufferError) as error:
            failures.append(error.args[0])
        if failures:
            break
    producer.flush()
    if failures:
        raise BrokerError(f"`{topic}` did not take every payment: {describe(failures[0])}")


def _messages(batch: Batch, decimals: int, form: PaymentFormat) -> Iterator[tuple[str, bytes]]:
    unit = Decimal(form.unit)
    names = [form.field(role) for role in ("id", "from", "to", "amount", "time")]
    amounts = format_amounts(batch.amounts.tolist(), decimals)
    if unit != 1:
        amounts = [f"{_DIVISION.divide(Decimal(amount), unit):f}" for amount in amounts]
    ids = [text or None for text in batch.ids.strings()]
    times = format_times(batch.times)
    for row in zip(
        ids, batch.payers.strings(), batch.payees.strings(), amounts, times, strict=True
    ):
        yield row[1], msgspec.json.encode(dict(zip(names, row, strict=True)))
