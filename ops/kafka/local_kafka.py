#!/usr/bin/env python3
"""Run Apache Kafka on loopback, as one broker or several, until Ctrl-C. Needs Java 17 and Maven."""

import argparse
import base64
import hashlib
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

POM = Path(__file__).with_name("pom.xml")


class KafkaUnavailable(RuntimeError):
    """Apache Kafka cannot be fetched on this machine."""


def fetch(pom: Path = POM) -> Path:
    """The folder of the jars that it lists, fetched on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    jars = cache / f"conan-stream-kafka-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    for tool in ("java",) if jars.is_dir() else ("java", "mvn"):
        if shutil.which(tool) is None:
            raise KafkaUnavailable(f"`{tool}` is not installed")
    if not jars.is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            shutil.copy(pom, Path(scratch, "pom.xml"))
            command = ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
            done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
            if done.returncode:
                raise KafkaUnavailable(f"Maven could not fetch Kafka: {done.stdout[:500]}")
            try:
                Path(scratch, "jars").rename(jars)
            except OSError:
                if not jars.is_dir():  # or else another first run was quicker
                    raise
    return jars


def free_port() -> int:
    """Below those that the system gives to outgoing connections, which could take it meanwhile."""
    for port in random.Random().sample(range(20_000, 32_768), 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no free port was found on 127.0.0.1")


class Quorum(NamedTuple):
    """What the nodes of one cluster agree on."""

    cluster_id: str
    controllers: list[str]

    @classmethod
    def of(cls, size: int) -> "Quorum":
        cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        return cls(cluster_id, [f"127.0.0.1:{free_port()}" for _ in range(size)])


class LocalKafka:
    """A broker in KRaft mode that keeps its data in `folder`, and can be stopped and restarted.

    With a `password` it also listens on `sasl_address`, for SASL/PLAIN and the user `conan`.
    """

    def __init__(
        self,
        folder: Path,
        port: int | None = None,
        password: str | None = None,
        settings: Mapping[str, str] | None = None,
        quorum: Quorum | None = None,
        node: int = 1,
    ) -> None:
        self._quorum, self.node = quorum or Quorum.of(1), node
        # Several share the machine, so each gets a small heap and only the quick compiler.
        size = ["-Xmx400m", "-XX:TieredStopAtLevel=1"] if quorum else ["-Xmx1g"]
        self._java = ["java", *size, "-XX:+UseSerialGC", "-cp", f"{fetch()}/*"]
        self.folder, self._port = folder, port or free_port()
        self._process: subprocess.Popen[bytes] | None = None
        self.address = f"127.0.0.1:{self._port}"
        self.sasl_address = f"127.0.0.1:{free_port()}"
        properties = self._properties(password) | dict(settings or {})
        folder.mkdir(parents=True, exist_ok=True)
        self._config = folder / "server.properties"
        self._config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        if not (folder / "data/meta.properties").exists():
            tool = [*self._java, "kafka.tools.StorageTool", "format", "-c", str(self._config)]
            tool.append(f"--cluster-id={self._quorum.cluster_id}")
            subprocess.run(tool, check=True, capture_output=True)

    def _properties(self, password: str | None) -> dict[str, str]:
        controllers = self._quorum.controllers
        controller, replicas = controllers[self.node - 1], min(3, len(controllers))
        listeners = f"PLAINTEXT://{self.address}"
        sasl = {}
        if password:
            listeners += f",SASL_PLAINTEXT://{self.sasl_address}"
            module = "org.apache.kafka.common.security.plain.PlainLoginModule"
            sasl = {
                "listener.security.protocol.map": (
                    "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT"
                ),
                "sasl.enabled.mechanisms": "PLAIN",
                "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
                    f'{module} required user_conan="{password}";'
                ),
            }
        return sasl | {
            "process.roles": "broker,controller",
            "node.id": str(self.node),
            "controller.quorum.voters": ",".join(
                f"{n}@{at}" for n, at in enumerate(controllers, 1)
            ),
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "log.dirs": (self.folder / "data").resolve().as_posix(),
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": "0",
            "group.min.session.timeout.ms": "1000",
            "offsets.topic.num.partitions": "1",
            "offsets.topic.replication.factor": str(replicas),
            "transaction.state.log.num.partitions": "1",
            "transaction.state.log.replication.factor": str(replicas),
            "transaction.state.log.min.isr": str(replicas // 2 + 1),
            "transaction.abort.timed.out.transaction.cleanup.interval.ms": "1000",
            "log.cleaner.dedupe.buffer.size": str(2**24),
        }

    def start(self) -> None:
        log = self.folder / "kafka.log"
        with log.open("wb") as output:
            command = [*self._java, "kafka.Kafka", str(self._config)]
            self._process = subprocess.Popen(command, stdout=output, stderr=output)
        deadline = time.monotonic() + 120
        while b"Kafka Server started" not in log.read_bytes():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-2000:]}")
            time.sleep(0.1)

    def stop(self) -> None:
        if self._process is not None:
            self._process.terminate()
            try:
                self._process.wait(30)
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.wait()

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def __enter__(self) -> "LocalKafka":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


class LocalCluster:
    """Several brokers, each also a controller. With a `port`, they take it and those after it."""

    def __init__(
        self,
        folder: Path,
        size: int = 3,
        port: int | None = None,
        settings: Mapping[str, str] | None = None,
    ) -> None:
        fetch()
        folder.mkdir(parents=True, exist_ok=True)
        saved = folder / "quorum.json"
        if not saved.exists():
            saved.write_text(json.dumps(Quorum.of(size)))
        quorum = Quorum(*json.loads(saved.read_text()))
        self.brokers = [
            LocalKafka(folder / f"node-{n}", port and port + n - 1, None, settings, quorum, n)
            for n in range(1, len(quorum.controllers) + 1)
        ]
        self.address = ",".join(broker.address for broker in self.brokers)

    def __enter__(self) -> "LocalCluster":
        try:
            with ThreadPoolExecutor(len(self.brokers)) as threads:  # none is ready without a quorum
                list(threads.map(LocalKafka.start, self.brokers))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for broker in self.brokers:  # the last could not stop cleanly, for want of a quorum
            broker.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--data", type=Path, help="keep the data here, not in a temporary folder")
    parser.add_argument("--brokers", type=int, default=1, choices=range(1, 6), metavar="N")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            tempfile.TemporaryDirectory() as scratch,
            LocalKafka(arguments.data or Path(scratch), arguments.port)
            if arguments.brokers == 1
            else LocalCluster(
                arguments.data or Path(scratch), arguments.brokers, arguments.port
            ) as kafka,
        ):
            print(f"Apache Kafka is listening on {kafka.address}. Ctrl-C stops it.", flush=True)
            signal.pause()
    except RuntimeError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
