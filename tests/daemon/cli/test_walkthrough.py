"""What the walk-through and the concepts say of their commands is what the commands give."""

import csv
import re
import shlex
import shutil

import pytest

from conan_stream import Window
from tests.support.samples import ROOT
from tests.support.stack import cli

THEFT = ROOT / "examples/theft"
PAGE = (ROOT / "docs/walkthrough.md").read_text()
STEPS = re.findall(r"```sh\nconan-stream (.*?)\n```(.*?)(?=```|^## |\Z)", PAGE, re.S | re.M)
CONCEPTS = (ROOT / "docs/concepts.md").read_text()


def test_its_quotes_are_printed_and_it_names_only_the_accounts_found(kernels, tmp_path):
    assert len(STEPS) == 6
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    known = {"0xd4904fae3399f7f415f4dc35aa6e6439174fe923"}
    for command, prose in STEPS:
        assert accounts_named_by(command) <= known, command
        done = cli(*shlex.split(command), cwd=tmp_path)
        printed = done.stdout + done.stderr
        assert done.returncode == 0, printed
        assert "Warning" not in printed
        quotes = re.findall(r"^> (.*)", prose, re.MULTILINE)
        assert quotes
        assert [quote for quote in quotes if quote not in printed] == []
        roles = "source|sink" if "--screen" in command else "end|origin"
        members = re.findall(
            rf"^ (?:{roles})(?:, a hub|, kept|, put in)? +(\S.*?) +(0x\w+)", printed, re.MULTILINE
        )
        assert {name for name, _ in members} == set(re.findall(r"\*\*(.*?)\*\*", prose))
        known.update(account for _, account in members)
    assert "Retired wallet" in (tmp_path / "theft.html").read_text()
    rows = csv.DictReader((tmp_path / "theft.csv").read_text("utf-8-sig").splitlines())
    assert {row["time"][:7] for row in rows} == {"2026-01", "2026-03"}


def accounts_named_by(command):
    lists = [(ROOT / path).read_text() for path in re.findall(r"@(\S+)", command)]
    return set(re.findall(r"0x\w+", " ".join([command, *lists])))


def test_the_input_that_it_shows_is_in_the_files():
    blocks = re.findall(r"```csv\n(.*?)```", PAGE, re.DOTALL)
    for block, name in zip(blocks, ("payments.csv", "names.csv"), strict=True):
        assert set(block.splitlines()) <= set((THEFT / name).read_text().splitlines())


@pytest.fixture
def ask(kernels):
    window = Window()
    window.read(ROOT / "examples/concepts.csv")
    return lambda **query: window.ask(**{"sources": [*"abc"], "sinks": [*"xyz"]} | query)


def test_the_concepts_tables_are_the_ledger_and_its_answers(ask):
    for row in csv.DictReader((ROOT / "examples/concepts.csv").read_text().splitlines()):
        assert (
            f"| {row['time'][11:16]} | {row['from']} | {row['to']} | {row['amount']} |" in CONCEPTS
        )
    for k in range(2, 7):
        alert = ask(k=k)
        group = sorted([member.account for member in alert.sources + alert.sinks] + alert.padding)
        row = f"| {k} | {', '.join(group)} | {float(alert.flow):,.0f} | {alert.density:.2f} |"
        assert row in CONCEPTS


def test_the_concepts_other_figures(ask):
    alert = ask(k=5)
    members = {m.account: (m.amount, m.marginal) for m in alert.sources + alert.sinks}
    assert (members["b"], members["x"]) == (("400.00", "100.00"), ("900.00", "900.00"))
    assert [ring.flow for ring in alert.rings] == ["900.00", "200.00"]
    stopped = ask(k=5, hubs=["e"])
    assert (stopped.flow, stopped.stopped_at[0].amount) == ("900.00", "200.00")
    screened = ask(screen=True)
    assert [round(lead.score, 1) for lead in screened.leads] == [2.1, 1.0]
    assert screened.status == ask(min_density="500").status == "below_threshold"
    assert ask(sources=["a"], sinks=["z"]).status == "no_flow"
