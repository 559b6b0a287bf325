"""The layout, the public surface, and the manual's examples."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import msgspec
import pytest

import conan_stream
from conan_daemon.config import Config
from tests.support.samples import ROOT

LAYERS = "payments window network flow search suspects engine watch report".split()  # noqa: SIM905
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_imports_run_one_way():
    for path in (ROOT / "conan_stream").rglob("*.py"):
        source, package = path.read_text(), path.relative_to(ROOT).parts[1]
        assert not re.search(r"(from|import) (conan_daemon|confluent_kafka|prometheus)", source), (
            path
        )
        if package in LAYERS:
            used = set(re.findall(r"from conan_stream\.(\w+)", source))
            assert not used & set(LAYERS[LAYERS.index(package) + 1 :]), path


def test_every_public_name_and_config_key_is_documented():
    api, keys = ((ROOT / "docs" / name).read_text() for name in ("python.md", "configuration.md"))
    assert [name for name in conan_stream.__all__ if f"`{name}" not in api] == []
    for table, values in msgspec.to_builtins(Config()).items():
        assert [key for key in values if not re.search(rf"`({table}\.)?{key}`", keys)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert page.read_text().startswith("# ")
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], anchor


def test_the_manuals_offline_examples_run(kernels, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    text, program = "\n".join(map(Path.read_text, PAGES)), f"{sys.executable} -m conan_daemon"
    commands = re.findall(r"^conan-stream ((?:query|scan|backtest|report) .*)", text, re.MULTILINE)
    assert len(commands) >= 5
    for command in dict.fromkeys(commands):
        subprocess.run(f"{program} {command}", shell=True, check=True, cwd=tmp_path)
    [script] = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed == "9000.00 ['a', 'x', 'y']\n"
