"""What can be checked of the deployment files with no container engine."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from conan_daemon.config.file import load_config
from conan_stream.jit.kernels import _cache_root
from tests.support.samples import ROOT

OPS = ROOT / "ops"


def test_the_compose_file_stays_on_loopback_and_names_files_that_exist(monkeypatch):
    services = yaml.safe_load((OPS / "compose.yaml").read_text())["services"]
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        mounted = [volume.split(":")[0] for volume in service.get("volumes", ())]
        assert all((OPS / path).exists() for path in mounted if path.startswith("."))
    for name, value in services["conan-stream"]["environment"].items():
        monkeypatch.setenv(name, value)
    address = load_config(OPS / "container/conan-stream.toml").kafka["bootstrap.servers"]
    assert address in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    dockerfile = (ROOT / services["conan-stream"]["build"]["dockerfile"]).read_text()
    copied = [
        path for line in re.findall(r"^COPY (.*) ", dockerfile, re.M) for path in line.split()
    ]
    assert copied and all((ROOT / path).exists() for path in copied)


def test_the_manifest_agrees_with_its_config(tmp_path):
    settings, _, workload = yaml.safe_load_all((OPS / "kubernetes.yaml").read_text())
    (tmp_path / "config").write_text(settings["data"]["conan-stream.toml"])
    config = load_config(tmp_path / "config")
    [container] = workload["spec"]["template"]["spec"]["containers"]
    assert container["ports"][0]["containerPort"] == config.http.address[1]
    assert config.state.directory in [mount["mountPath"] for mount in container["volumeMounts"]]
    sizing = (ROOT / "docs/operations.md").read_text()
    window = int(re.search(r"the window \| (\d+) bytes", sizing)[1]) * config.window.max_payments
    networks = (config.queries.workers + 1) * config.queries.max_network_mib * 2**20
    limit = int(container["resources"]["limits"]["memory"].removesuffix("Gi")) * 2**30
    assert limit >= 1.5 * window + networks + 2**30


def test_the_entrypoint_uses_the_precompiled_kernels(kernels, tmp_path):
    shutil.copytree(_cache_root(), tmp_path / "image/conan-stream")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment = {"PATH": path, "TMPDIR": tmp_path, "PRECOMPILED": tmp_path / "image"}
    environment["PYTHONPATH"] = os.environ.get("PYTHONPATH", "")  # the tree that is under test
    command = [OPS / "container/entrypoint.sh", "compile"]
    output = subprocess.check_output(
        command, env=environment | {"NUMBA_DEBUG_CACHE": "1"}, text=True
    )
    assert f"data loaded from '{tmp_path}/kernels/" in output
    assert "data saved" not in output


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    unit, program = tmp_path / "conan-stream.service", str(Path(sys.executable).parents[1])
    unit.write_text((OPS / unit.name).read_text().replace("/opt/conan-stream", program))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, unit.name in done.stderr) == (0, False), done.stderr
