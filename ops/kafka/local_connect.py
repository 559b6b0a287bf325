"""Kafka Connect with Debezium's connector for PostgreSQL, on loopback. Needs Java 17 and Maven."""

import json
import subprocess
import time
import urllib.request
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ops.kafka.local_kafka import fetch, free_port

POM = Path(__file__).with_name("connect.pom.xml")


class LocalConnect:
    """A standalone worker. It keeps its connectors' offsets in `folder`, and forgets the
    connectors themselves when it is killed."""

    def __init__(self, folder: Path, brokers: str, settings: Mapping[str, str] | None = None):
        self._java = ["java", "-Xmx600m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
        self._java += ["-cp", f"{fetch(POM)}/*"]
        self._url, self.log = f"http://127.0.0.1:{free_port()}", folder / "connect.log"
        self._process: subprocess.Popen[bytes] | None = None
        properties = {
            "bootstrap.servers": brokers,
            "listeners": self._url,
            "key.converter": "org.apache.kafka.connect.json.JsonConverter",
            "value.converter": "org.apache.kafka.connect.json.JsonConverter",
            "offset.storage.file.filename": (folder / "offsets").resolve().as_posix(),
            "plugin.discovery": "service_load",  # or it scans every class of every jar
        } | dict(settings or {})
        folder.mkdir(parents=True, exist_ok=True)
        self._config = folder / "connect.properties"
        self._config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))

    def start(self) -> None:
        with self.log.open("wb") as output:
            command = [*self._java, "org.apache.kafka.connect.cli.ConnectStandalone", self._config]
            self._process = subprocess.Popen(command, stdout=output, stderr=output)
        deadline = time.monotonic() + 120
        while b"Kafka Connect started" not in self.log.read_bytes():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"Connect did not start:\n{self.log.read_text()[-2000:]}")
            time.sleep(0.1)

    def request(self, method: str, path: str, body: Any = None) -> Any:
        """Of its REST interface, such as a PUT to `connectors/NAME/config`."""
        data, headers = body and json.dumps(body).encode(), {"Content-Type": "application/json"}
        request = urllib.request.Request(f"{self._url}/{path}", data, headers, method=method)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(request, timeout=90) as response:
                return json.loads(response.read() or "null")
        except urllib.request.HTTPError as error:
            raise RuntimeError(f"Connect refused {path}: {error.read().decode()}") from None

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def __enter__(self) -> "LocalConnect":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
