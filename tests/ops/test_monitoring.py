"""The rules and the dashboard, against promtool and a real Prometheus."""

import json
import math
import re
import shutil
import subprocess
import urllib.parse

import pytest
import yaml

from ops.kafka.local_kafka import free_port
from tests.support.samples import ROOT, pay
from tests.support.stack import eventually, http_get

OPS = ROOT / "ops"
RULES = yaml.safe_load((OPS / "prometheus/rules.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((OPS / "grafana/dashboard.json").read_text())["panels"]
needs_prometheus = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")),
    reason="Prometheus is not installed (Debian's package `prometheus`)",
)


def promtool(*arguments, **options):
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@needs_prometheus
def test_the_rules_pass_their_tests():
    promtool("check", "config", OPS / "prometheus/prometheus.yml")
    promtool("test", "rules", OPS / "prometheus/rules_test.yml")


def test_every_rule_has_a_test_and_a_runbook_entry():
    runbook, tests = (
        (ROOT / p).read_text() for p in ("docs/runbook.md", "ops/prometheus/rules_test.yml")
    )
    for rule in RULES:
        assert f"\n## {rule['alert']}\n" in runbook
        assert f"alertname: {rule['alert']}\n" in tests


@needs_prometheus
def test_every_panel_has_data_from_a_running_daemon(embedded):
    daemon, port = embedded.start(log={"format": "json"}), free_port()
    embedded.send("payments", [pay("s", "t", 1, 1)])
    exposed = daemon.get("/metrics")[1]
    promtool("check", "metrics", input=exposed)
    names = set(re.findall(r"^# TYPE (\S+)", exposed, re.MULTILINE))
    documented = (ROOT / "docs/monitoring.md").read_text()
    assert {n for n in names if f"`{n}`" not in documented and "_process_" not in n} == set()
    assert set(re.findall(r"conan_\w+", json.dumps([rule["expr"] for rule in RULES]))) <= names

    target = {
        "job_name": "conan-stream",
        "static_configs": [{"targets": [f"127.0.0.1:{daemon.port}"]}],
    }
    config = embedded.folder / "prometheus.yml"
    config.write_text(
        json.dumps({"global": {"scrape_interval": "250ms"}, "scrape_configs": [target]})
    )
    command = ["prometheus", f"--config.file={config}", f"--web.listen-address=127.0.0.1:{port}"]
    command.append(f"--storage.tsdb.path={embedded.folder / 'tsdb'}")

    def has_data(expression):
        query = expression.replace("$instance", ".*").replace("$__rate_interval", "1m")
        status, body = http_get(port, "/api/v1/query?" + urllib.parse.urlencode({"query": query}))
        results = json.loads(body)["data"]["result"] if status == 200 else []
        return bool(results) and not any(math.isnan(float(r["value"][1])) for r in results)

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as prometheus:
        try:
            eventually(lambda: has_data("up"))
            embedded.ask(sources=["s"], sinks=["t"])
            eventually(lambda: has_data('rate(conan_queries_total{status="found"}[1m]) > 0'))
            expressions = [target["expr"] for panel in PANELS for target in panel["targets"]]
            assert [expression for expression in expressions if not has_data(expression)] == []
        finally:
            prometheus.terminate()
    events = [json.loads(line)["event"] for line in daemon.log.splitlines()]
    assert {"starting", "ready", "alert"} <= set(events)
