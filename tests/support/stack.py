"""Real daemons on a real broker, driven from outside with plain Kafka clients."""

import json
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid

import pytest
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
)
from prometheus_client.parser import text_string_to_metric_families

from conan_stream import Alert
from ops.kafka.local_kafka import KafkaUnavailable, LocalKafka, free_port

PROGRAM = [sys.executable, "-m", "conan_daemon"]
SASL_PASSWORD = "the-right-password"
TOPICS = ("payments", "queries", "alerts", "dead_letters", "watches")


def start_kafka(folder, kind=LocalKafka, **options):
    try:
        return kind(folder, **options)
    except KafkaUnavailable as reason:
        pytest.skip(f"Apache Kafka cannot be had here: {reason}")


def cli(*arguments, **options):
    command = [*PROGRAM, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, **options)


def alerts_of(done):
    return [Alert.from_json(line) for line in done.stdout.splitlines()]


def eventually(check, timeout=60):
    deadline = time.monotonic() + timeout
    while not (result := check()):
        assert time.monotonic() < deadline, f"still false after {timeout} s"
        time.sleep(0.03)
    return result


def http_get(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value)


class Daemon:
    def __init__(self, config, port, command=PROGRAM, **options):
        self.config, self.port, self._log = config, port, config.with_suffix(".log")
        with self._log.open("wb") as output:
            arguments = [*command, "run", "--config", config]
            self.process = subprocess.Popen(arguments, stdout=output, stderr=output, **options)

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        assert self.process.poll() is None, self.log
        return http_get(self.port, path)

    def is_ready(self):
        return self.get("/readyz")[0] == 200

    @property
    def problems(self):
        return json.loads(self.get("/healthz")[1])["problems"]

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = [sample for family in families for sample in family.samples]
        [value] = [s.value for s in samples if (s.name, s.labels) == (name, labels)]
        return value

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Stack:
    def __init__(self, address, folder, embedded=False, partitions=4, replicas=1):
        self.folder, self.name, self.embedded = folder, uuid.uuid4().hex[:8], embedded
        self.replicas, self._reports = replicas, []
        self.topics = {role: f"{self.name}.{role}" for role in TOPICS}
        self.client = {"bootstrap.servers": address, "log_level": 0}
        self.client["topic.metadata.refresh.interval.ms"] = 2000
        self.admin, self.producer = AdminClient(self.client), self.new_producer()
        self.daemons, self._readers, self._seen = [], {}, {}
        if partitions:
            self.create("payments", partitions)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for daemon in self.daemons:
            daemon.kill()
        for daemon in self.daemons[-3:]:
            print(daemon.log[-4000:], file=sys.stderr)
        for reader in self._readers.values():
            reader.close()

    def new_producer(self, **settings):
        common = {"linger.ms": 1, "enable.idempotence": True, "message.max.bytes": 2**24}
        return Producer(self.client | common | settings)

    def create(self, role, partitions=4, **settings):
        if not self.embedded:
            topic = NewTopic(self.topics[role], partitions, self.replicas, config=settings)
            self.admin.create_topics([topic])[topic.topic].result()
        eventually(lambda: self.partitions(role))

    def alter(self, role, **settings):
        entries = [
            ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
            for key, value in settings.items()
        ]
        resource = ConfigResource("topic", self.topics[role], incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result()

    def delete_records(self, before, partition=0):
        place = TopicPartition(self.topics["payments"], partition, before)
        for done in self.admin.delete_records([place]).values():
            done.result()

    def open_transaction(self, payments):
        producer = self.new_producer(**{"transactional.id": self.name})
        producer.init_transactions()
        producer.begin_transaction()
        for payment in payments:
            producer.produce(self.topics["payments"], json.dumps(payment), partition=0)
        producer.flush()
        return producer

    def partitions(self, role):
        topic = self.topics[role]
        return [
            TopicPartition(topic, n)
            for n in self.admin.list_topics(topic, 10).topics[topic].partitions
        ]

    def config(self, port=0, **tables):
        quick = {"session.timeout.ms": 3000, "heartbeat.interval.ms": 200}
        if self.embedded:
            quick["fetch.wait.max.ms"] = 20
        defaults = {
            "kafka": {"bootstrap.servers": self.client["bootstrap.servers"], "group.id": self.name}
            | quick,
            "topics": self.topics,
            "state": {"directory": str(self.folder / "state")},
            "http": {"listen": f"127.0.0.1:{port}"},
        }
        path = self.folder / f"{uuid.uuid4().hex[:8]}.toml"
        merged = {name: defaults.get(name, {}) | tables.get(name, {}) for name in defaults | tables}
        path.write_text("".join(f"{name} = {toml(table)}\n" for name, table in merged.items()))
        return path

    def start(self, ready=True, options=None, **tables):
        port = free_port()
        daemon = Daemon(self.config(port, **tables), port, **(options or {}))
        self.daemons.append(daemon)
        if ready:
            eventually(daemon.is_ready, 180)
        return daemon

    def send(self, role, messages, **options):
        for message in messages:
            self.post(role, message, **options)
        self.flush()

    def post(self, role, message, **options):
        value = json.dumps(message).encode() if isinstance(message, dict) else message
        self.producer.produce(
            self.topics[role], value, on_delivery=lambda e, _: self._reports.append(e), **options
        )

    def flush(self):
        assert self.producer.flush(120) == 0
        reports, self._reports = self._reports, []
        assert not any(reports), reports

    def read(self, role):
        """Every message of the topic that has been seen so far."""
        if role not in self._readers:
            partitions = eventually(lambda: self.partitions(role))
            settings = {"group.id": "test", "enable.auto.commit": False, "fetch.wait.max.ms": 20}
            self._readers[role], self._seen[role] = Consumer(self.client | settings), []
            self._readers[role].assign(
                [TopicPartition(p.topic, p.partition, OFFSET_BEGINNING) for p in partitions]
            )
        self._seen[role] += [m for m in self._readers[role].consume(10_000, 0.02) if not m.error()]
        return self._seen[role]

    def alerts(self, query_id):
        key = query_id.encode()
        return [Alert.from_json(m.value()) for m in self.read("alerts") if m.key() == key]

    def alert(self, query_id, number=0):
        return eventually(lambda: self.alerts(query_id)[number:])[0]

    def ask(self, **query):
        query.setdefault("id", uuid.uuid4().hex[:8])
        self.send("queries", [query])
        return self.alert(query["id"])

    def committed(self, role="queries", group_suffix=""):
        """How many of the topic's messages the group has committed."""
        consumer = Consumer(
            self.client | {"group.id": self.name + group_suffix, "enable.auto.commit": False}
        )
        try:
            return sum(max(0, p.offset) for p in consumer.committed(self.partitions(role), 20))
        finally:
            consumer.close()


def delivery(mode):
    return {"alerts": {"delivery": mode}}


either_delivery = pytest.mark.parametrize("mode", ["at_least_once", "exactly_once"])


def codes(alert):
    return [warning.code for warning in alert.warnings]
