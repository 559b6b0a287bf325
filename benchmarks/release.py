"""Running the same work on this tree and on a release, each in a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]


def released_tree(release: str) -> Path:
    """Kept between runs, so that its kernels stay compiled."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    tree = cache / f"conan-stream-release-{release}"
    if not tree.exists():
        archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(tree, filter="data")
    return tree


def _process(tree: Path, *arguments: object, **variables: str) -> dict[str, Any]:
    paths = os.pathsep.join(map(str, (tree, tree / "daemon")))
    environment = os.environ | {"PYTHONPATH": paths} | variables
    command = [sys.executable, "-P", *map(str, arguments)]
    return {"args": command, "cwd": tree, "env": environment, "text": True}


def run_in(tree: Path, *arguments: object, **variables: str) -> str:
    return subprocess.run(
        **_process(tree, *arguments, **variables), stdout=subprocess.PIPE, check=True
    ).stdout


@contextmanager
def serving(tree: Path, script: str, argument: object) -> Iterator[Callable[[Any], Any]]:
    """The script answers each line of JSON with another. Two trees can then take turns at each
    piece of work, and a slow spell of the machine falls on both."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        **_process(tree, ROOT / "benchmarks" / script, argument), **pipes
    ) as child:

        def ask(request: Any) -> Any:
            print(json.dumps(request), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        yield ask
