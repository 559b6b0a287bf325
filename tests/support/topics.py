"""Messages from Confluent's serializers, through a broker, to the daemon's decoder."""

import json
import socket
import struct
import tomllib
import uuid
from typing import NamedTuple

import msgspec
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.schema_registry import (
    Schema,
    SchemaRegistryClient,
    header_schema_id_serializer,
    topic_subject_name_strategy,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from conan_daemon.config.tables import Config
from conan_daemon.ingest.decoder import TopicDecoder
from conan_daemon.ingest.topics import TopicReader
from conan_stream.model.batch import format_times
from conan_stream.model.money import format_amounts
from tests.support.samples import ROOT


class Sent(NamedTuple):
    value: bytes | None
    headers: list | None = None
    key: bytes | None = None


def example(name):
    return tomllib.loads((ROOT / "config" / name).read_text())["payments"]


def _varint(number):
    return bytes([2 * number & 0x7F | 0x80, number >> 6])


class Topics:
    def __init__(self, address, registry):
        self.registry, self._client = registry, SchemaRegistryClient({"url": registry.url})
        settings = {"bootstrap.servers": address, "log_level": 0}
        self._producer = Producer(settings | {"linger.ms": 0})
        self._consumer = Consumer(settings | {"group.id": "test", "fetch.wait.max.ms": 5})
        cluster = self._producer.list_topics("payments", 10)
        leader = cluster.brokers[cluster.topics["payments"].partitions[0].leader]
        self._leader = leader.host, leader.port
        self._consumer.assign([TopicPartition("payments", 0, 0)])

    def close(self):
        self._consumer.close()

    def avro(self, schema, record, references=(), **options):
        schema = Schema(json.dumps(schema), "AVRO", list(references))
        return self._sent(
            lambda conf: AvroSerializer(self._client, schema, conf=conf), record, **options
        )

    def json(self, schema, record, **options):
        text = json.dumps(schema)
        return self._sent(
            lambda conf: JSONSerializer(text, self._client, conf=conf), record, **options
        )

    def protobuf(self, message, **options):
        kind = type(message)
        return self._sent(
            lambda conf: ProtobufSerializer(kind, self._client, conf), message, **options
        )

    def _sent(self, serializer, record, in_header=False, field=MessageField.VALUE):
        conf = {"subject.name.strategy": topic_subject_name_strategy}
        if in_header:
            conf["schema.id.serializer"] = header_schema_id_serializer
        context = SerializationContext(uuid.uuid4().hex, field, [])
        return Sent(serializer(conf)(record, context), context.headers)

    def delivered(self, sent):
        for one in sent:
            value, headers, key = one if isinstance(one, Sent) else Sent(one)
            self._producer.produce("payments", value, key, partition=0, headers=headers or [])
        assert self._producer.flush(30) == 0
        return self._next(len(sent))

    def delivered_with_header(self, value, name):
        """Python's producer writes only names that are text, but one in C writes any bytes."""
        sized = (bytes([2 * len(part)]) + part for part in (name, b"x"))
        record = b"\0\0\0\1" + _varint(len(value)) + value + b"\2" + b"".join(sized)
        batch = struct.pack(">ibIhiqqqhii", 0, 2, 0, 0, 0, 1, 1, -1, -1, -1, 1)
        batch += _varint(len(record)) + record
        batch = struct.pack(">qi", 0, len(batch)) + batch
        produce = struct.pack(">hhihhhiih", 0, 3, 1, -1, -1, 1, 10_000, 1, 8) + b"payments"
        produce += struct.pack(">iii", 1, 0, len(batch)) + batch
        with socket.create_connection(self._leader, 10) as connection:
            connection.sendall(len(produce).to_bytes(4) + produce)
            connection.recv(1000)
        return self._next(1)

    def _next(self, count):
        messages = self._consumer.consume(count, 30)
        assert len(messages) == count
        return messages

    def decoder(self, registry=None, has_registry=True, **payments):
        registry = {"url": (registry or self.registry).url} if has_registry else {}
        tables = {"payments": payments, "schema_registry": registry}
        return TopicDecoder(msgspec.convert(tables, Config))

    def read(self, sent, **payments):
        """The payments as text, and the verdicts on the rest."""
        decode = self.decoder(**payments)
        batch, verdicts, _ = TopicReader(decode).read(self.delivered(sent)).decoded
        amounts = format_amounts(batch.amounts.tolist(), decode.form.decimals)
        names = (texts.strings() for texts in batch[:3])
        return list(zip(*names, amounts, format_times(batch.times), strict=True)), verdicts
