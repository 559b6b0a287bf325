"""What a row means, from a file to the alert. Frames and topics are given the same inputs."""

import shlex

import pytest
from typer.testing import CliRunner

from conan_daemon.cli import app
from conan_stream import Alert
from tests.support.meanings import INPUTS, MEANINGS, NAMES
from tests.support.stack import codes

pytestmark = pytest.mark.usefixtures("kernels")


def ask(*words, command="query"):
    words = [command, *map(str, words), "--sources", "orla", "--sinks", "vance", "--json"]
    return Alert.from_json(CliRunner().invoke(app, words, catch_exceptions=False).stdout)


def flags_of(settings):
    for key, value in settings.items():
        flag = "--" + key.replace("fields", "field").replace("_", "-")
        if isinstance(value, dict):
            yield from (f"{flag}={name}={text}" for name, text in value.items())
        else:
            text = ",".join(value) if isinstance(value, list) else value
            yield flag if value is True else f"{flag}={text}"


@pytest.mark.parametrize("command", ["query", "backtest"])
@pytest.mark.parametrize("case", MEANINGS, ids=NAMES)
def test_files(case, command):
    span = ["--span", "30d"] * (command == "backtest")
    case.check(ask(*case.paths, *flags_of(case.payments | case.query), *span, command=command))


@pytest.mark.parametrize(
    ("name", "flags", "which", "flow"),
    [
        ("direction-dk.csv", [], 0, "8800.00"),
        ("wallet-charge.csv", ["--negative", "absolute"], 1, "2900.00"),
        ("refund.csv", [], 0, "9100.00"),
        ("raw-units.csv", [], 0, "25.00"),
    ],
)
def test_the_flag_that_a_warning_names_gives_the_right_flow(name, flags, which, flow):
    [warning] = ask(INPUTS / name, *flags).warnings
    remedy = warning.message.rpartition(" pass ")[2].split(" or ")[which]
    alert = ask(INPUTS / name, *flags, *shlex.split(remedy))
    assert (alert.flow, codes(alert)) == (flow, [])


def test_a_file_that_is_given_twice_counts_once():
    alert = ask(INPUTS / "overlap-1.csv", INPUTS / "../inputs/overlap-1.csv")
    assert (alert.flow, codes(alert)) == ("8800.00", [])


@pytest.mark.parametrize("name", ["approval.json", "reorg.jsonl", "unread-transfers.json"])
def test_the_layout_need_not_be_given(name):
    [case] = [case for case in MEANINGS if case.files == name]
    case.check(ask(INPUTS / name))
