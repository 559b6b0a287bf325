"""What the walk-through says after each command is what the command gives."""

import csv
import re
import shlex
import shutil

import pytest

from tests.support.samples import ROOT
from tests.support.stack import cli

PAGE = (ROOT / "docs/walkthrough.md").read_text()
STEPS = re.findall(r"```sh\nconan-stream (.*?)\n```(.*?)(?=```|^## |\Z)", PAGE, re.S | re.M)


@pytest.mark.parametrize("step", range(7))
def test_its_quotes_are_printed_and_its_bold_names_are_the_members(kernels, tmp_path, step):
    assert len(STEPS) == 7
    command, prose = STEPS[step]
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    printed = cli(*shlex.split(command), cwd=tmp_path).stdout
    quotes = re.findall(r"^> (.*)", prose, re.MULTILINE)
    assert quotes
    assert [quote for quote in quotes if quote not in printed] == []
    roles = "end|origin" if step < 2 else "source|sink"
    members = re.findall(
        rf"^ (?:{roles})(?:, a hub|, kept|, put in)? +(\S.*?) +0x", printed, re.MULTILINE
    )
    assert set(members) == set(re.findall(r"\*\*(.*?)\*\*", prose))
    assert ("Warning" in printed) == ("with a warning" in prose)
    if "--report" in command:
        assert "Payroll wallet" in (tmp_path / "theft.html").read_text()
        rows = csv.DictReader((tmp_path / "theft.csv").read_text("utf-8-sig").splitlines())
        assert len({row["time"][:10] for row in rows if float(row["carries"]) > 100}) == 1
