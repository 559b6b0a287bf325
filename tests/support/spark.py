"""Spark's own master and two workers, as processes on loopback."""

import json
import os
import shutil
import subprocess
import urllib.parse
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from ops.kafka.local_kafka import free_port
from tests.support.stack import eventually, http_get

WORKERS = 2
_LOOPBACK = "127.0.0.1"
_SESSION = {
    "spark.driver.host": _LOOPBACK,
    "spark.driver.bindAddress": _LOOPBACK,
    "spark.executor.memory": "600m",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.shuffle.partitions": "2",
    "spark.scheduler.minRegisteredResourcesRatio": "1",
    "spark.cores.max": str(WORKERS),
    # Small tables spend their time on compiling.
    "spark.sql.codegen.wholeStage": "false",
    "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
    "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
}


@contextmanager
def spark_cluster(folder):
    """Gives a URL for `History`. Without Java or PySpark the test skips."""
    pyspark = pytest.importorskip("pyspark", reason="PySpark is not installed")
    if not shutil.which("java"):
        pytest.skip("Spark needs Java, which is not installed")
    home, (port, page) = Path(pyspark.__file__).parent, (free_port(), free_port())
    with ExitStack() as stack:
        environment = stack.enter_context(pytest.MonkeyPatch.context())
        for name in ("SPARK_LOCAL_IP", "SPARK_LOCAL_HOSTNAME"):
            environment.setenv(name, _LOOPBACK)
        options = "-XX:TieredStopAtLevel=1 -Dspark.master.rest.enabled=false"
        settings = {"SPARK_HOME": str(home), "SPARK_DAEMON_JAVA_OPTS": options}

        def start(name, program, *arguments):
            log = stack.enter_context((folder / f"{name}.log").open("wb"))
            command = ["bash", home / "bin/spark-class", f"org.apache.spark.deploy.{program}"]
            command += ["--host", _LOOPBACK, *map(str, arguments)]
            process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | settings)
            stack.callback(process.wait)
            stack.callback(process.terminate)

        def workers():
            status, text = http_get(page, "/json/")
            return json.loads(text)["aliveworkers"] if status == 200 else -1

        start("master", "master.Master", "--port", port, "--webui-port", page)
        eventually(lambda: workers() == 0)
        for number in range(WORKERS):
            size = "--cores", 1, "--memory", "1g", "--webui-port", free_port()
            place = "--work-dir", folder / f"work-{number}", f"spark://{_LOOPBACK}:{port}"
            start(f"worker-{number}", "worker.Worker", *size, *place)
        eventually(lambda: workers() == WORKERS)
        stack.callback(_stop_session)
        yield f"pyspark://{_LOOPBACK}:{port}/{folder}/warehouse?{urllib.parse.urlencode(_SESSION)}"


def session():
    from pyspark.sql import SparkSession

    return SparkSession._instantiatedSession


def _stop_session():
    if session():
        session().stop()


@contextmanager
def spark_connect(folder):
    """Gives the URL of a Spark Connect server. Its client cannot share a process with a session."""
    pyspark = pytest.importorskip("pyspark", reason="PySpark is not installed")
    pytest.importorskip("grpc_status", reason="`pyspark[connect]` is not installed")
    if not shutil.which("java"):
        pytest.skip("Spark needs Java, which is not installed")
    home, port, log = Path(pyspark.__file__).parent, free_port(), folder / "connect.log"
    binding = {"address": _LOOPBACK, "port": port}
    settings = _SESSION | {f"spark.connect.grpc.binding.{k}": v for k, v in binding.items()}
    command = ["bash", home / "bin/spark-submit", "--master", "local[1]"]
    command += [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]
    command += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    environment = os.environ | {"SPARK_HOME": str(home), "SPARK_LOCAL_IP": _LOOPBACK}
    with log.open("wb") as output:
        server = subprocess.Popen(
            command, stdout=output, stderr=output, env=environment, cwd=folder
        )
    try:
        eventually(lambda: b"Spark Connect server started" in log.read_bytes(), 180)
        yield f"pyspark://?spark.remote=sc://{_LOOPBACK}:{port}"
    finally:
        server.terminate()
        server.wait()
