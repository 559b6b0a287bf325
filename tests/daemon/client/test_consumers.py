"""What programs downstream rely on: the schemas, and the example that drops repeats."""

import json
import subprocess
import sys

import pytest
from jsonschema import Draft202012Validator

from conan_stream import InputError
from conan_stream.model.schemas import schemas
from tests.support.samples import CASE, CASES, ROOT, pay, window_of
from tests.support.stack import eventually

PUBLISHED = {
    name: json.loads((ROOT / f"config/{name}.schema.json").read_text()) for name in schemas()
}
PAYMENT, QUERY, ALERT = map(Draft202012Validator, PUBLISHED.values())


def test_the_schemas_are_those_of_the_code():
    assert schemas() == PUBLISHED, "run `make schemas`"


@pytest.mark.parametrize(
    "change", [{"from": 1.5}, {"to": ""}, {"amount": -1}, {"time": None}, {"id": []}]
)
def test_the_schema_and_the_decoder_refuse_the_same_payments(change):
    payment = pay("a", "b", 1, 1)
    assert PAYMENT.is_valid(payment) and not PAYMENT.is_valid(payment | change)
    with pytest.raises(InputError):
        window_of([payment | change])


def test_real_messages_fit_the_schemas_and_the_example_drops_repeats(kafka):
    for case in CASES:
        QUERY.validate(case["query"])
        list(map(PAYMENT.validate, case["payments"]))
    kafka.start()
    kafka.send("payments", CASE["padding"]["payments"])
    watch = {"id": "w", "suspects": ["t", "idle"], "watch": {"every": "1s"}, "labels": {"a": 1}}
    queries = [CASE["padding"]["query"], watch, {"id": "w", "cancel": True}, {"id": "bad", "kk": 1}]
    assert list(map(QUERY.is_valid, queries)) == [True, True, True, False]
    kafka.send("queries", queries, partition=0)
    eventually(lambda: len(kafka.read("alerts")) == 4)
    alerts = [json.loads(message.value()) for message in kafka.read("alerts")]
    for alert in alerts:
        ALERT.validate(alert)
        QUERY.validate(alert["query"] or {})
        assert not ALERT.is_valid({key: alert[key] for key in list(alert)[:-1]})

    [found] = [alert for alert in alerts if alert["status"] == "found"]
    [first] = [alert for alert in alerts if alert["status"] == "no_flow"]
    stale = first | {"alert_id": "stale", "status": "found", "sequence": first["sequence"] + 1}
    for alert in [*alerts, found | {"status": "failed"}, found | {"flow": "1"}, stale]:
        kafka.send("alerts", [alert], key=alert["query_id"])
    script, address = ROOT / "examples/consume_alerts.py", kafka.client["bootstrap.servers"]
    command = [sys.executable, script, address, kafka.topics["alerts"], kafka.folder / "seen"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as consumer:
        try:
            eventually(lambda: kafka.committed("alerts", ".alerts.cases") == 11)
        finally:
            consumer.terminate()
        statuses = sorted(json.loads(line)[1] for line in consumer.stdout)
    assert statuses == ["closed", "failed", "found", "found", "no_flow", "rejected"]
