import csv
import gzip
import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress

import pytest

from conan_stream.jit.kernels import _cache_root
from tests.support.samples import CASE
from tests.support.stack import PROGRAM, alerts_of, cli

REGRET = CASE["regret"]["payments"]
ASK = ["--sources", "s", "--sinks", "t", "--json"]
pytestmark = pytest.mark.usefixtures("kernels")


@pytest.fixture
def ledger(tmp_path):
    path = tmp_path / "ledger.csv"
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, REGRET[0])
        writer.writeheader()
        writer.writerows(REGRET)
    return path


def test_several_files_with_other_names_and_units(tmp_path):
    lines = [json.dumps({"a": p["from"], "b": p["to"], **p}) for p in REGRET[:4]]
    (tmp_path / "first.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    rows = [f"{p['from']},{p['to']},{p['amount']},{p['time']}\n" for p in REGRET[4:]]
    (tmp_path / "second.csv").write_text("a,b,amount,time\n" + "".join(rows))
    (tmp_path / "sources").write_text("s\nunseen\n")
    flags = ["--field", "from=a", "--field", "to=b", "--unit", "1e-3", "--decimals", "4", "--json"]
    lists = ["--sources", "@sources", "--sinks", "t"]
    [alert] = alerts_of(cli("query", "first.gz", "second.csv", *flags, *lists, cwd=tmp_path))
    assert (alert.flow, alert.unknown_accounts) == ("0.0080", ["unseen"])


def test_queries_are_answered_in_order_and_a_rejected_one_sets_the_status(ledger, tmp_path):
    queries = tmp_path / "queries.jsonl"
    queries.write_text(
        '{"id": "a", "suspects": ["s", "t"]}\n{oops\n\n{"sources": [1], "sinks": [2]}'
    )
    done = cli("query", ledger, "--queries", queries, "--json")
    assert done.returncode == 1
    assert [alert.status for alert in alerts_of(done)] == ["found", "rejected", "no_flow"]


@pytest.mark.heavy
def test_a_refused_row_is_reported_with_its_line(ledger):
    ledger.write_text(ledger.read_text() + "p9,s,t,-1,9\n")
    done = cli("query", ledger, *ASK)
    assert (done.returncode, alerts_of(done)[0].flow) == (0, "8.00")
    assert "line 10: amount '-1' is negative" in done.stderr
    assert "read 9, kept 8, skipped 1 (1 refused)" in done.stderr
    strict = cli("query", ledger, *ASK, "--strict")
    assert (strict.returncode, strict.stdout) == (1, "")


@pytest.mark.parametrize("flags", [["-k", "2"], [*ASK, "--decimals", "30"], [*ASK, "--field", "x"]])
def test_bad_usage_exits_with_2(ledger, flags):
    done = cli("query", ledger, *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert "Traceback" not in done.stderr


def test_names_stay_text_in_the_tables(tmp_path):
    ledger = tmp_path / "ledger.csv"
    ledger.write_text("from,to,amount,time\ns,[red]\x1b[2J,1,1\n[red]\x1b[2J,t,1,2\n")
    done = cli("query", ledger, *ASK[:-1])
    assert r"s > [red]\x1b[2J > t" in done.stdout
    assert "\x1b" not in done.stdout


def test_help_does_not_load_numba():
    command = [sys.executable, "-X", "importtime", "-m", "conan_daemon", "query", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--sources" in done.stdout
    assert "typer" in done.stderr
    assert "numba" not in done.stderr


def test_standard_input_with_lists_and_a_config_as_windows_saves_them(tmp_path):
    (tmp_path / "sources").write_text("Account\r\n José \r\n\r\n", "utf-16")
    (tmp_path / "config").write_text("# für später\n[payments]\ndecimals = 1", "cp1252")
    flags = ["--sources", "@sources", "--sinks", "t", "--config", "config", "--json"]
    done = cli(
        "query", "-", *flags, input="payer;payee;value;date\nJosé;t;2,5;28.06.2022", cwd=tmp_path
    )
    assert alerts_of(done)[0].flow == "2.5"
    assert "guessed from = payer, to = payee, amount = value, time = date" in done.stderr


def on_a_terminal(command, **variables):
    ours, theirs = os.openpty()
    environment, shown = os.environ | {"TERM": "xterm"} | variables, b""
    with subprocess.Popen(command, stderr=theirs, env=environment):
        os.close(theirs)
        with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while more := terminal.read(4096):
                shown += more
    return shown


@pytest.mark.heavy
def test_only_a_first_run_shows_that_it_compiles(ledger, tmp_path):
    cache = tmp_path / "cache"
    shutil.copytree(_cache_root(), cache / "conan-stream")
    for index in cache.rglob("components.*.nbi"):
        index.unlink()
    command = [*PROGRAM, "query", ledger, *ASK]
    runs = [on_a_terminal(command, NUMBA_CACHE_DIR=str(cache)) for _ in range(2)]
    assert [b"Compiling" in shown for shown in runs] == [True, False]


@pytest.mark.heavy
def test_a_long_read_shows_progress_on_a_terminal(tmp_path):
    ledger = tmp_path / "long.csv"
    ledger.write_text("from,to,amount,time\n" + "s,t,1,1\n" + "a,b,1,1\n" * 900_000)
    shown = on_a_terminal([*PROGRAM, "query", ledger, *ASK])
    assert b"%" in shown
    assert b"read 900,001, kept 900,001, skipped 0" in shown


def test_repeated_lists_add_up_and_an_input_is_never_overwritten(ledger):
    [alert] = alerts_of(cli("query", ledger, *ASK, "--exclude", "v1", "--exclude", "v4"))
    assert (alert.flow, alert.query["exclude"]) == ("3.00", ["v1", "v4"])
    before = ledger.read_bytes()
    assert (cli("query", ledger, *ASK, "--csv", ledger).returncode, ledger.read_bytes()) == (
        2,
        before,
    )
