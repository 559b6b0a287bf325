"""The layout, the public surface, and the manual's examples."""

import ast
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import msgspec
import pytest

import conan_stream
from conan_daemon.config.tables import Config
from tests.support.samples import ROOT

LIBRARY = """version limits errors jit model rtfn intake densest rings engine history watch report
    asking api history_api warm_up __init__"""
DAEMON = """__init__ logs tasks config kafka health ingest alerts watches trigger service client
    terminal demo cli __main__"""
ORDER = [f"conan_stream.{part}" for part in LIBRARY.split()]
ORDER += [f"conan_daemon.{part}" for part in DAEMON.split()]
SOURCES = [*(ROOT / "conan_stream").rglob("*.py"), *(ROOT / "daemon/conan_daemon").rglob("*.py")]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_package_imports_only_those_before_it():
    trees = ROOT / "conan_stream", ROOT / "daemon/conan_daemon"
    seen = set()
    for tree in trees:
        for path in tree.rglob("*.py"):
            part = f"{tree.name}.{path.relative_to(tree).parts[0].removesuffix('.py')}"
            seen.add(part)
            for used in imported_by(path):
                assert ORDER.index(used) <= ORDER.index(part), f"{path} imports {used}"
    assert seen == set(ORDER)


def imported_by(path):
    """Also inside functions, and behind TYPE_CHECKING."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for words in ((prefix + alias.name).split(".") for alias in node.names):
                if words[0] in ("conan_stream", "conan_daemon"):
                    yield ".".join(words[:2])


def test_the_engine_reaches_the_window_only_through_the_ledger():
    """`coverage.py` is the ledger's own description of the window."""
    parts_of_a_window = {"window", "_window", "state", "_state", "frozen", "_frozen", "_view"}
    ways_in = {"walking", "hubs_among", "WindowView", "Walker", "Reader"}
    for path in (ROOT / "conan_stream/engine").rglob("*.py"):
        if path.name in ("ledger.py", "coverage.py"):
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute):
                assert node.attr not in parts_of_a_window, (path, node.lineno)
                assert ast.unparse(node.value) != "window", (path, node.lineno)
            elif isinstance(node, ast.Call):
                assert ast.unparse(node.func) not in ways_in, (path, node.lineno)
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("conan_stream.rtfn"):
                code = {alias.name for alias in node.names if not alias.name.isupper()}
                assert code <= {"SlidingWindow"}, (path, code)  # to hand to `ledger_of`


def test_only_the_store_feeds_the_window():
    """`warm_up.py` adds to the public `Window`, and restores a snapshot into a spare one."""
    feeding = re.compile(r"SlidingWindow|.*window\.(add|prepare|take|leave_out)")
    feeders = {
        path.relative_to(ROOT).as_posix()
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and feeding.fullmatch(ast.unparse(node.func))
    }
    assert feeders == {"conan_stream/intake/store.py", "conan_stream/warm_up.py"}


def test_no_two_classes_share_a_name():
    source = "".join(map(Path.read_text, SOURCES))
    names = Counter(re.findall(r"^class (\w+)", source, re.MULTILINE))
    assert names - Counter(set(names)) <= Counter(["Ring"])  # the alert's, and the scan's


def test_the_library_knows_nothing_of_kafka_or_prometheus():
    for path in (ROOT / "conan_stream").rglob("*.py"):
        assert not re.search(r"(from|import) (confluent_kafka|prometheus)", path.read_text()), path


def test_every_public_name_and_config_key_is_documented():
    api, keys = ((ROOT / "docs" / name).read_text() for name in ("python.md", "configuration.md"))
    assert [name for name in conan_stream.__all__ if f"`{name}" not in api] == []
    for table, values in msgspec.to_builtins(Config()).items():
        assert [key for key in values if not re.search(rf"`({table}\.)?{key}`", keys)] == []


def test_the_warnings_listed_are_those_of_the_source():
    page = (ROOT / "docs/messages.md").read_text().partition("## Warnings")[2]
    listed = set(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE))
    source = "".join(map(Path.read_text, SOURCES))
    raised = set(re.findall(r'(?:Doubt|Notice|Finding)\(\s*"(\w+)"', source))
    assert raised - listed == {"internal_error"}  # an error, and no warning
    assert [code for code in listed if f'"{code}"' not in source] == []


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
    commands = re.findall(
        r"^conan-stream ((?:prepare|query|scan|backtest|report) .*)", text, re.MULTILINE
    )
    assert len(commands) >= 5
    for command in dict.fromkeys(commands):
        subprocess.run(f"{program} {command}", shell=True, check=True, cwd=tmp_path)
    [script] = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed == "9000.00 ['a', 'x', 'y']\n"
