"""Rows that were left out of a file are in the alert, and rule out an all-clear."""

import pickle

import pytest

from conan_stream import CapacityError, QueryError, Window
from tests.support.samples import ROOT, pay
from tests.support.stack import alerts_of, cli, codes

INPUTS = ROOT / "tests/inputs"
pytestmark = pytest.mark.usefixtures("kernels")


def ask(name, *flags, command="query"):
    [alert] = alerts_of(
        cli(command, INPUTS / name, "--sources", "a", "--sinks", "x", "--json", *flags)
    )
    return alert


@pytest.mark.parametrize(
    ("name", "left_out", "remedy", "flow"),
    [
        ("refused-wei.csv", {"refused": 2}, ["--unit", "1e-18"], 2),
        ("small-btc.csv", {"rounded_to_zero": 2}, ["--decimals", "3"], 0.004),
    ],
)
@pytest.mark.heavy
def test_the_alert_names_the_remedy(name, left_out, remedy, flow):
    alert = ask(name)
    assert (alert.status, alert.window.left_out) == ("inconclusive", left_out)
    assert (codes(alert), remedy[0] in alert.warnings[0].message) == (["payments_left_out"], True)
    assert float(ask(name, *remedy).flow) == flow


def test_a_backtest_is_no_all_clear_either():
    assert ask("refused-wei.csv", command="backtest").status == "inconclusive"


def test_the_python_api_counts_them_for_as_long_as_they_would_be_held():
    window = Window(span="1h")
    window.add([pay("a", "x", "0.001", 1), pay("p", "q", 1, 1)])
    assert window.ask(sources=["a"], sinks=["x"]).status == "inconclusive"
    window.add([pay("p", "q", 1, 9000 + n) for n in range(10)])
    assert window.ask(sources=["a"], sinks=["x"]).status == "no_flow"
    tolerant = Window(max_left_out=0.9)
    with pytest.warns(UserWarning, match="2 refused"):
        tolerant.read(INPUTS / "refused-wei.csv")
    alert = tolerant.ask(sources=["a"], sinks=["x"])
    assert (alert.status, alert.window.left_out) == ("no_flow", {"refused": 2})


def test_huge_payments_that_little_can_reach_fail_nothing():
    assert ask("whale.csv").flow == "10.00"


@pytest.mark.parametrize("kind", [QueryError, CapacityError])
def test_an_error_can_cross_between_processes(kind):
    copy = pickle.loads(pickle.dumps(kind("a_code", "a message")))
    assert (type(copy), copy.code, str(copy)) == (kind, "a_code", "a message")
