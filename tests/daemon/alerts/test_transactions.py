"""The producers of exactly-once delivery, as Apache Kafka sees them."""

import re

import pytest

from conan_daemon.cli.check import run_check
from conan_daemon.config.file import load_config
from conan_daemon.config.tables import ConfigError
from tests.support.stack import delivery, eventually

EXACTLY_ONCE, S_TO_T = delivery("exactly_once"), {"sources": ["s"], "sinks": ["t"]}


def test_a_long_socket_timeout_does_not_stop_the_first_alert(kafka):
    kafka.start(kafka={"socket.timeout.ms": 60_000}, **EXACTLY_ONCE)
    assert kafka.ask(**S_TO_T).status == "no_flow"


def test_check_finds_settings_that_only_a_producer_refuses(embedded):
    def check(settings):
        return run_check(load_config(embedded.config(kafka=settings, **EXACTLY_ONCE)))

    assert check({"socket.timeout.ms": "60000", "transaction.timeout.ms": 3000})
    with pytest.raises(ConfigError, match=r"max\.in\.flight"):
        check({"max.in.flight": 9})


@pytest.mark.heavy
def test_a_lasting_refusal_leaves_few_transactional_ids_with_the_broker(kafka, apache_kafka):
    kafka.create("alerts", **{"max.message.bytes": "100"})
    daemon = kafka.start(**EXACTLY_ONCE)
    kafka.send("queries", [{"id": "q", **S_TO_T}])
    eventually(lambda: daemon.metric("conan_delivery_failures_total", topic="alerts") > 5)
    logs = (apache_kafka.folder / "data").glob("__transaction_state-*/*.log")
    stored = b"".join(log.read_bytes() for log in logs)
    assert len(set(re.findall(rf"{kafka.name}\.\w{{32}}(?:\.\d+)?".encode(), stored))) == 1
    kafka.alter("alerts", **{"max.message.bytes": "99999"})
    eventually(lambda: kafka.committed() == 1)
    assert len(eventually(lambda: kafka.alerts("q"))) == 1
