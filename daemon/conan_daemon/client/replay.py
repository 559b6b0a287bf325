"""Publishing payments in the form that the daemon is configured to read."""

import math
import time
from collections.abc import Iterable, Iterator
from decimal import Context, Decimal
from functools import reduce
from typing import Any

import msgspec
from confluent_kafka import KafkaError, KafkaException, Message

from conan_daemon.config.tables import Config, ConfigError
from conan_daemon.kafka.clients import BrokerError, Clients, describe
from conan_daemon.kafka.cluster import Cluster
from conan_stream.errors import InputError, quoted
from conan_stream.intake.format import PART_SEPARATOR, RECORD_TIME, PaymentFormat
from conan_stream.model.batch import Batch, format_times
from conan_stream.model.money import format_amounts
from conan_stream.model.time import SECOND

_ROWS_AT_ONCE = 10_000
_DIVISION = Context(prec=40)  # so many digits that the daemon rounds back to the same amount


def publish_payments(config: Config, batch: Batch, decimals: int, speed: float = math.inf) -> None:
    """Oldest first, keyed by payer, and `speed` times as fast as they were paid. Returns once all
    are delivered."""
    form = config.payments
    if (form.format, form.envelope, form.decimal_scale) != ("json", "none", None):
        other = "Protobuf" if form.format == "protobuf" else "Avro or Debezium"
        raise ConfigError(f"`replay` writes plain JSON, and the config's topic is {other}")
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
    began = time.monotonic()
    for start in range(0, batch.size, _ROWS_AT_ONCE):
        part = batch.take(order[start : start + _ROWS_AT_ONCE])
        dues = (began + (part.times - batch.times[order[0]]) / SECOND / speed).tolist()
        try:
            for due, (key, value, stamp) in zip(dues, _messages(part, decimals, form), strict=True):
                while due > began and (wait := due - time.monotonic()) > 0:
                    producer.poll(min(wait, 0.2))
                while len(producer) >= 50_000:
                    producer.poll(0.01)
                producer.produce(topic, value, key, on_delivery=report, timestamp=stamp)
        except (KafkaException, BufferError) as error:
            failures.append(error.args[0])
        if failures:
            break
    producer.flush()
    if failures:
        raise BrokerError(f"`{topic}` did not take every payment: {describe(failures[0])}")


def _messages(batch: Batch, decimals: int, form: PaymentFormat) -> Iterator[tuple[str, bytes, int]]:
    """Each payment's key, value and record timestamp, which is 0 for the present."""
    currency, factor = next(iter(form.factors.items()))
    worth = _DIVISION.scaleb(factor, -form.decimals)
    amounts = format_amounts(batch.amounts.tolist(), decimals)
    if worth != 1:
        amounts = [f"{_DIVISION.divide(Decimal(amount), worth):f}" for amount in amounts]
    payers, size = batch.payers.strings(), batch.size
    columns: dict[str, Any] = {name: [form.allowed(name)[0]] * size for name in form.filter}
    for role, values in (
        ("currency", [currency] * size),
        ("id", batch.ids.strings()),
        ("from", payers),
        ("to", batch.payees.strings()),
        ("amount", amounts),
        ("time", format_times(batch.times)),
    ):
        names = form.parts(role)[:1] if role == "amount" else form.parts(role)
        columns |= _parts(names, values, "T" if role == "time" else PART_SEPARATOR)
    stamps = (batch.times // 1000).tolist() if columns.pop(RECORD_TIME, None) else [0] * size
    build = _nested if any("." in name for name in columns) else dict
    records = (build(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return zip(payers, map(msgspec.json.encode, records), stamps, strict=True)


def _parts(names: list[str], values: list[str], mark: str) -> dict[str, Any]:
    if len(names) <= 1:
        return {name: [value or None for value in values] for name in names}
    pieces = [
        value.split(mark, len(names) - 1) if value else [None] * len(names) for value in values
    ]
    for value, split in zip(values, pieces, strict=True):
        if len(split) < len(names):
            raise InputError(f"{quoted(value)} cannot be split into the fields {', '.join(names)}")
    return dict(zip(names, zip(*pieces, strict=True), strict=True))


def _nested(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for path, value in pairs:
        *outer, last = path.split(".")
        reduce(lambda inner, key: inner.setdefault(key, {}), outer, record)[last] = value
    return {key: _with_arrays(inner) for key, inner in record.items()}


def _with_arrays(value: Any) -> Any:
    """An object whose keys are all small numbers was named by paths through an array."""
    if not isinstance(value, dict):
        return value
    inner = {key: _with_arrays(item) for key, item in value.items()}
    if not all(key.isdecimal() and len(key) < 3 and key == str(int(key)) for key in inner):
        return inner
    return [inner.get(str(place)) for place in range(max(map(int, inner)) + 1)]
