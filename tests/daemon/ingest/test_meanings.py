"""What a row means, on a topic."""

import pytest

from conan_daemon.cli.check import run_check
from conan_daemon.config.file import load_config
from tests.support.meanings import DOUBT, MEANINGS, NAMES

ENDS = {"sources": ["orla"], "sinks": ["vance"]}


@pytest.mark.parametrize("case", MEANINGS, ids=NAMES)
@pytest.mark.heavy_but_first
def test_topics(embedded, capsys, case):
    tables = {"payments": case.payments, "window": {"span": "30d", "max_future": "9999d"}}
    for records in case.records():
        embedded.send("payments", records, partition=0)
    daemon = embedded.start(**tables)
    case.check(embedded.ask(**ENDS, **case.query))
    if case.code == DOUBT:
        assert not run_check(load_config(embedded.config(**tables)))
        assert case.says in capsys.readouterr().out
    if case.files in ("date-among-times.csv", "ton-forms.csv"):  # their traits are in the snapshot
        assert daemon.stop() == 0
        assert "snapshot_loaded" in embedded.start(**tables).log
        case.check(embedded.ask(**ENDS))
