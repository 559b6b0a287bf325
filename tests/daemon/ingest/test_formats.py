"""Users' topics as they are, through the daemon; and `check`."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from conan_daemon.cli.check import run_check
from conan_daemon.client.replay import publish_payments
from conan_daemon.config.file import load_config
from conan_daemon.ingest.decoder import TopicDecoder, binary_format
from conan_daemon.ingest.topics import TopicReader
from conan_stream import InputError
from conan_stream.model.batch import Batch, Texts
from tests.support.registry import Registry, avro
from tests.support.samples import pay
from tests.support.stack import cli, eventually
from tests.support.topics import example

TRANSFER = {
    "reference": "r1",
    "debtor": {"bank": 1, "number": "s"},
    "creditor": {"bank": 2, "number": "t"},
    "amount": Decimal("90071992547409.93"),
    "booked": datetime(2026, 3, 1, 10, 0, 0, 1, UTC),
}


@pytest.fixture(scope="module")
def registry():
    with Registry() as server:
        yield server


def test_avro_waits_for_a_registry_that_is_down(kafka, registry):
    daemon = kafka.start(payments=example("avro.toml"), schema_registry={"url": registry.url})
    bad = [b"not avro", b"\0\0\0\0\x09unknown schema", avro(TRANSFER)[:-3], b"\0\0\0\0\2\2\2\0"]
    registry.is_down = True
    kafka.send("payments", [avro(TRANSFER), *bad], partition=0)
    eventually(lambda: "Schema Registry does not answer" in daemon.get("/healthz")[1])
    assert daemon.metric("conan_payments_total", outcome="refused") == 0
    registry.is_down = False
    alert = kafka.ask(sources=["1:s"], sinks=["2:t"])
    [hop] = alert.paths[0].payments
    assert (hop.id, hop.amount, hop.time) == (
        "r1",
        "90071992547409.93",
        "2026-03-01T10:00:00.000001Z",
    )
    eventually(lambda: {letter.value() for letter in kafka.read("dead_letters")} == set(bad))


def test_an_id_that_no_registry_has_is_refused_without_asking(registry, monkeypatch):
    monkeypatch.setattr(registry, "is_down", True)
    with pytest.raises(InputError, match="no registry"):
        read = binary_format("avro", {"url": registry.url})
        read([bytes.fromhex("008000000000")], ["t"], "value").record(0)


def test_no_bytes_make_the_avro_reader_crash(registry):
    read, good = binary_format("avro", {"url": registry.url}), avro(TRANSFER)

    @settings(max_examples=1000)
    @given(st.integers(5, len(good)), st.binary(max_size=12))
    def damaged(place, noise):
        with suppress(InputError):
            message = good[:place] + noise + good[place + 1 :]
            assert read([message], ["t"], "value").record(0).keys() == TRANSFER.keys()

    damaged()


@pytest.mark.heavy
def test_replay_writes_what_the_config_reads(kafka):
    form = {
        "fields": {"from": ["d.bank", "d.n"], "time": "kafka:timestamp", "currency": "ccy"},
        "rates": {"JPY": "0.007"},
        "filter": {"state": "ok"},
    }
    daemon, ledger = kafka.start(payments=form), kafka.folder / "ledger.json"
    record = {"d": {"bank": 1, "n": "s"}, "ccy": "JPY", "state": "ok"}
    ledger.write_text(json.dumps(pay(None, "t", 1000, "2026-12-01T10:00:00Z") | record))
    assert cli("replay", ledger, "--config", daemon.config).returncode == 0
    [hop] = kafka.ask(sources=["1:s"], sinks=["t"]).paths[0].payments
    assert (hop.amount, hop.time) == ("7.00", "2026-12-01T10:00:00Z")


def test_replay_writes_arrays_where_paths_go_through_them(embedded):
    config = load_config(embedded.config(payments={"fields": {"to": "payees.1.id"}}))
    names = (Texts.of([name]) for name in ("r1", "s", "t"))
    publish_payments(config, Batch(*names, np.array([700]), np.array([0])), 2)
    [message] = eventually(lambda: embedded.read("payments"))
    assert json.loads(message.value())["payees"] == [None, {"id": "t"}]
    assert TopicReader(TopicDecoder(config)).read([message]).decoded.batch.payees.strings() == ["t"]


@pytest.mark.heavy_but_first
def test_check_shows_what_is_wrong_and_changes_nothing(either):
    rows = [
        {"sender": "a", "to": "b", "amount": 7, "time": 1, "ccy": name} for name in ("EUR", "USD")
    ]
    either.send("payments", rows)
    before = set(either.admin.list_topics(timeout=10).topics)

    def check(**payments):
        return cli("check", "--config", either.config(payments=payments))

    wrong, mixed = check(), check(fields={"from": "sender"})
    assert (wrong.returncode, mixed.returncode) == (1, 1)
    assert "2 dead letters" in wrong.stdout
    assert 'fields = { from = "sender"' in wrong.stdout
    assert "`ccy` holds 2 currencies" in mixed.stdout
    right = check(fields={"from": "sender"}, filter={"ccy": "EUR"})
    assert right.returncode == 0
    assert "1 kept, 1 filtered" in right.stdout
    assert "7.00   1970-01-01T00:00:01Z" in right.stdout
    assert set(either.admin.list_topics(timeout=10).topics) == before
    assert not (either.folder / "state").exists()


@pytest.mark.parametrize(
    ("message", "finding"),
    [
        (pay("a", "b", 1, 20513), "problem  some payments are dated in 1970"),
        (pay("a", "b", 1, "2026-03-01", 1) | {"__deleted": "false"}, "`add.fields=op`"),
        (avro(TRANSFER), 'set format = "avro"'),
    ],
)
def test_check_flags_what_would_be_misread(embedded, capsys, message, finding):
    embedded.send("payments", [message])
    assert not run_check(load_config(embedded.config()))
    assert finding in capsys.readouterr().out
