import os
import subprocess

import pytest

from tests.support.samples import essence, pay
from tests.support.stack import PROGRAM, alerts_of, cli

pytestmark = pytest.mark.usefixtures("kernels")
ASK = ["--sources", "0xab", "--sinks", "t"]


@pytest.fixture
def run(tmp_path):
    (tmp_path / "ledger.csv").write_text("from,to,amount,time\n0xab,m,5,1\nm,t,5,2\n0xab,t,5,3\n")
    (tmp_path / "names").write_text("Account\tName\r\n0xAB\tCafé\r\n", "utf-16")
    return lambda *arguments, **options: cli(*arguments, cwd=tmp_path, **options)


@pytest.mark.parametrize(
    "command", [["query", *ASK], ["backtest", *ASK], ["scan", "--min-accounts", "2"]]
)
@pytest.mark.heavy_but_first
def test_the_commands_on_files_show_names(run, command):
    assert "Café" in run(*command, "ledger.csv", "--names", "names").stdout


def test_a_name_that_the_terminal_cannot_show_is_spelt_out(run):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert r"Caf\xe9" in run("query", "ledger.csv", *ASK, "--names", "names", env=ascii_only).stdout


@pytest.mark.heavy
def test_json_is_unchanged_and_a_later_report_takes_names(run, tmp_path):
    query = "query", "ledger.csv", *ASK, "--json"
    plain, named = run(*query), run(*query, "--names", "names")
    assert essence(alerts_of(plain)[0]) == essence(alerts_of(named)[0])
    (tmp_path / "names").write_text("T,Бюджет\n", "cp1251")
    flags = "--names", "names", "--encoding", "cp1251", "--fold-case"
    run("report", "-", "-o", "page", "--csv", "paths", *flags, input=plain.stdout)
    assert all("Бюджет" in (tmp_path / name).read_text() for name in ("page", "paths"))


def test_a_bad_file_is_bad_usage_and_a_good_one_is_never_overwritten(run, tmp_path):
    done = run("query", "ledger.csv", *ASK, "--names", "names", "--csv", "names")
    assert (done.returncode, "would be overwritten" in done.stderr) == (2, True)
    (tmp_path / "names").write_text("a,One\na,Two\n")
    done = run("query", "ledger.csv", *ASK, "--names", "names")
    assert (done.returncode, "names: line 2:" in done.stderr) == (2, True)


@pytest.mark.heavy
def test_ask_and_tail_show_names(embedded, run, tmp_path):
    flags = ["--config", embedded.start().config, "--names", tmp_path / "names"]
    embedded.send("payments", [pay("0xab", "t", 3, 1)])
    assert "Café" in run("ask", *ASK, *flags).stdout
    command = [*PROGRAM, "tail", "--from-start", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as tail:
        row = next(line for line in tail.stdout if line.startswith(" source"))
        tail.terminate()
    assert "Café" in row
