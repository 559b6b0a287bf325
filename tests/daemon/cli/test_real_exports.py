"""Files with the traits of real exports, from the command line to the alert."""

import shlex

import pytest
from typer.testing import CliRunner

from conan_daemon.cli import app
from conan_stream import Alert, InputError
from tests.support.samples import ROOT
from tests.support.stack import codes

INPUTS = ROOT / "tests/inputs"
TRANSFER = "FIToFICstmrCdtTrf.CdtTrfTxInf"
PACS = (
    f"--field from={TRANSFER}.DbtrAcct.Id.Othr.0.Id --field to={TRANSFER}.CdtrAcct.Id.Othr.0.Id "
    f"--field amount={TRANSFER}.IntrBkSttlmAmt.Amt.Amt "
    "--field time=FIToFICstmrCdtTrf.GrpHdr.CreDtTm"
)
pytestmark = pytest.mark.usefixtures("kernels")


def ask(path, flags="", source="a", sink="x"):
    words = ["query", str(path), "--sources", source, "--sinks", sink, "--json"]
    done = CliRunner().invoke(app, words + shlex.split(flags), catch_exceptions=False)
    return Alert.from_json(done.stdout)


@pytest.mark.parametrize(
    ("name", "flags", "flow", "warnings"),
    [
        ("failed.csv", "--field amount=7", "0.50", ["not_payments"]),
        ("failed.csv", "--field amount=7 --filter Status=", "0.50", []),
        ("delegatecall.csv", "", "4.00", ["not_payments"]),
        ("two-contracts.csv", "", "10.00", ["mixed_currencies"]),
        ("posting-date.csv", "", "0.00", []),
        ("in-out.csv", "", "2.50", []),
        ("signed.csv", "--negative absolute", "400.00", []),
        ("signed-spaced.csv", "--negative absolute", "400.00", []),
        ("pacs008.jsonl", PACS, "70.00", []),
        ("explorer-api.json", "", "5.00", []),
        ("spark", "", "10.50", []),
        ("book.xlsx", "", "10.50", []),
        ("usdt.csv", "", "500.00", []),
        ("value-date.csv", "", "10.00", []),
        ("zone-name.csv", "", "10.00", []),
    ],
)
def test_the_flow_is_right(name, flags, flow, warnings):
    alert = ask(INPUTS / name, flags)
    assert (alert.flow, codes(alert), alert.window.complete) == (flow, warnings, True)


def test_a_statement_is_read_with_the_flags_that_the_error_suggests():
    with pytest.raises(InputError) as error:
        ask(INPUTS / "debit-credit.csv")
    alert = ask(INPUTS / "debit-credit.csv", str(error.value).partition(" pass ")[2])
    assert (alert.flow, codes(alert)) == ("400.00", [])


def test_half_of_the_amounts_is_no_silent_all_clear():
    [warning, *_] = ask(INPUTS / "in-out.csv", "--field amount=7").warnings
    assert ask(INPUTS / "in-out.csv", warning.message.partition(" pass ")[2]).flow == "2.50"


def test_the_alert_names_the_flag_for_negative_amounts():
    alert = ask(INPUTS / "signed.csv")
    assert (alert.status, "--negative" in alert.warnings[0].message) == ("inconclusive", True)


@pytest.mark.parametrize(
    ("config", "sample", "ends", "flow", "warnings"),
    [
        ("explorer", "explorer.csv", ("0xA1", "0xc3"), "2.500000000", ["not_payments"]),
        ("bank-statement", "statement.csv", ("a", "x"), "4200.50", []),
        ("iso20022", "pacs008.jsonl", ("a", "x"), "650.25", []),
    ],
)
def test_the_example_configs_read_their_samples(config, sample, ends, flow, warnings):
    flags = shlex.join(["--config", str(ROOT / f"config/{config}.toml")])
    alert = ask(ROOT / "examples" / sample, flags, *ends)
    assert (alert.flow, codes(alert)) == (flow, warnings)
