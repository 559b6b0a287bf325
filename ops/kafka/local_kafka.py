#!/usr/bin/env python3
"""Run a one-node Apache Kafka on loopback, until Ctrl-C. Needs Java 17 and Maven."""

import argparse
import base64
import hashlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")


class KafkaUnavailable(RuntimeError):
    """Apache Kafka cannot be fetched on this machine."""


def fetch() -> Path:
    """The folder of Kafka's jars, fetched on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    jars = cache / f"conan-stream-kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    for tool in ("java",) if jars.is_dir() else ("java", "mvn"):
        if shutil.which(tool) is None:
            raise KafkaUnavailable(f"`{tool}` is not installed")
    if not jars.is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            shutil.copy(POM, scratch)
            command = ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
            done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
            if done.returncode:
                raise KafkaUnavailable(f"Maven could not fetch Kafka: {done.stdout[:500]}")
            Path(scratch, "jars").rename(jars)
    return jars


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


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
    ) -> None:
        self._java = ["java", "-Xmx1g", "-XX:+UseSerialGC", "-cp", f"{fetch()}/*"]
        self._folder, self._port = folder, port or free_port()
        self._process: subprocess.Popen[bytes] | None = None
        self.address = f"127.0.0.1:{self._port}"
        self.sasl_address = f"127.0.0.1:{free_port()}"
        properties = self._properties(password) | dict(settings or {})
        folder.mkdir(parents=True, exist_ok=True)
        self._config = folder / "server.properties"
        self._config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        if not (folder / "data/meta.properties").exists():
            cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
            tool = [*self._java, "kafka.tools.StorageTool", "format", f"--cluster-id={cluster}"]
            subprocess.run([*tool, "-c", self._config], check=True, capture_output=True)

    def _properties(self, password: str | None) -> dict[str, str]:
        controller = f"127.0.0.1:{free_port()}"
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
            "node.id": "1",
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "log.dirs": (self._folder / "data").resolve().as_posix(),
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": "0",
            "group.min.session.timeout.ms": "1000",
            "offsets.topic.num.partitions": "1",
            "offsets.topic.replication.factor": "1",
            "transaction.state.log.num.partitions": "1",
            "transaction.state.log.replication.factor": "1",
            "transaction.state.log.min.isr": "1",
        }

    def start(self) -> None:
        log = self._folder / "kafka.log"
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

    def __enter__(self) -> "LocalKafka":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--data", type=Path, help="keep the data here, not in a temporary folder")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            tempfile.TemporaryDirectory() as scratch,
            LocalKafka(arguments.data or Path(scratch), arguments.port) as kafka,
        ):
            print(f"Apache Kafka is listening on {kafka.address}. Ctrl-C stops it.", flush=True)
            signal.pause()
    except RuntimeError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
