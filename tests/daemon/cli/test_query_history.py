"""`prepare`, `query --history`, and what `check` says of a history."""

import subprocess
import sys

import pyarrow.parquet
import pytest

from conan_daemon.cli.history import check_history
from conan_daemon.config.tables import Config, HistoryConfig
from tests.support.samples import ROOT
from tests.support.stack import alerts_of, cli

pytest.importorskip("ibis", reason="the `history` extra is not installed")
pytestmark = pytest.mark.usefixtures("kernels")

from tests.support.histories import Places, finding, payment, table_of  # noqa: E402

ROWS = [payment("a", "mule", 90, 1), payment("mule", "b", 80, 2)]


@pytest.mark.heavy
def test_a_prepared_folder_answers_as_its_file_does(tmp_path):
    file, asked = ROOT / "examples/payments.csv", ["--sources", "a,b", "--sinks", "x,y,z", "--json"]
    assert "has 8 payments, from" in cli("prepare", file, "--into", tmp_path / "old").stderr
    done = cli("query", "--history", tmp_path / "old", *asked)
    [expected] = alerts_of(cli("query", file, "--max-counterparties", 100, *asked))
    assert [finding(alert) for alert in alerts_of(done)] == [finding(expected)]
    assert "round 2: asked about" in done.stderr
    assert "prepare" not in done.stderr


@pytest.mark.heavy
def test_a_shells_glob_inside_a_delta_table(tmp_path, request):
    folder = Places(tmp_path, request).delta(table_of(ROWS * 3))["source"]
    files, asked = sorted(folder.glob("*/*.parquet")), ["--sources", "a", "--sinks", "b", "--json"]
    assert alerts_of(cli("query", *files, *asked))[0].flow == "240.00"
    assert "has 6 payments" in cli("prepare", *files, "--into", tmp_path / "old").stderr


@pytest.mark.heavy
def test_a_lake_gets_a_hint_and_a_limit(tmp_path):
    pyarrow.parquet.write_table(table_of(ROWS), tmp_path / "old.parquet")
    done = cli("query", "--history", tmp_path, "--sources", "a", "--max-rows", 1, "--json")
    assert (done.returncode, alerts_of(done)[0].error.code) == (1, "history_too_large")
    assert "`conan-stream prepare`" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [([], "give files of payments, or --history"), (["a.csv", "--history", "b"], "with no file")],
)
def test_files_or_a_history(arguments, message):
    done = cli("query", "--sources", "a", *arguments)
    assert (done.returncode, message in done.stderr) == (2, True)


def test_without_the_extra_it_says_what_to_install():
    script = "import sys; sys.modules['ibis'] = None; from conan_daemon.cli import main; main()"
    command = [sys.executable, "-c", script, "query", "--history", "old", "--sources", "a"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stderr == "error: install conan-stream with its `history` extra for this\n"


def test_check_tries_the_table_and_its_columns(tmp_path):
    def findings(rows, **keys):
        url, table = Places(tmp_path, None).duckdb(table_of(rows)).values()
        found = list(
            check_history(Config(history=HistoryConfig(**{"url": url, "table": table} | keys)))
        )
        for path in tmp_path.iterdir():
            path.unlink()
        return found

    def problems(rows, **keys):
        return " ".join(text for kind, text in findings(rows, **keys) if kind == "problem")

    kinds, texts = zip(*findings(ROWS), strict=True)
    assert kinds == ("ok", "ok", "ok", "note")
    assert "2 kept" in texts[1]
    assert "has no payment since" in texts[3]
    assert "no table called 'absent'" in problems(ROWS, table="absent")
    assert "no column is called 'sum'" in problems(ROWS, fields={"amount": "sum"})
    assert "is negative" in problems([*ROWS, payment("a", "b", -1, 3)])
    assert "none that passes" in problems(ROWS, filter={"to": "nobody"})
