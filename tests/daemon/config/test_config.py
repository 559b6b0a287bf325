import pytest
from msgspec.structs import replace

from conan_daemon.config.file import load_config
from conan_daemon.config.tables import Config, ConfigError, Queries, Scan
from tests.support.samples import ROOT
from tests.support.stack import cli


def load(tmp_path, text):
    path = tmp_path / "config.toml"
    path.write_text(text)
    return load_config(path)


def test_the_commented_example_holds_the_defaults_the_hub_rule_and_the_relay_scan():
    example = load_config(ROOT / "config/conan-stream.toml")
    assert example.kafka == {"bootstrap.servers": "localhost:9092", "group.id": "conan-stream"}
    assert replace(example, kafka={}) == Config(
        queries=Queries(max_counterparties=100), scan=Scan(enabled=True, measure="relay")
    )


def test_variables_and_unquoted_kafka_keys(tmp_path, monkeypatch):
    monkeypatch.setenv("BROKER", "127.0.0.1")
    config = load(tmp_path, '[kafka]\nbootstrap.servers = "${BROKER}:1"\n"check.crcs" = true')
    assert config.kafka == {"bootstrap.servers": "127.0.0.1:1", "check.crcs": "true"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[window]\nspam = 1", "`window.span`"),
        ("[windows]", "`window`"),
        ('[window]\nspan = "7"', "not a duration"),
        ('[kafka]\n"enable.auto.commit" = true', "delivery guarantees"),
        ("[kafka]\nacks = 1", "delivery guarantees"),
        ('[kafka]\n"client.id" = "${NOT_SET_ANYWHERE}"', "NOT_SET_ANYWHERE"),
        ('[topics]\nalerts = "payments"', "named twice"),
        ('[payments]\nfields = { payer = "a" }', "not a role"),
        ("[payments]\ndecimals = 19", "payments.decimals"),
        ('[http]\nlisten = "9464"', "HOST:PORT"),
        ("[http", "line 1|end of document"),
    ],
)
def test_errors_name_their_cause(tmp_path, text, cause):
    with pytest.raises(ConfigError, match=cause):
        load(tmp_path, text)


def test_a_key_that_librdkafka_does_not_know_is_a_config_error(tmp_path):
    load(tmp_path, '[kafka]\n"bootstrap.servers" = ""\n"sasl.pasword" = "x"')
    done = cli("run", "--config", tmp_path / "config.toml")
    assert done.returncode == 2
    assert "sasl.pasword" in done.stderr
