"""Running the same work on this tree and on a release, each in a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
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


def run_in(tree: Path, *arguments: object, **variables: str) -> str:
    paths = os.pathsep.join(map(str, (tree, tree / "daemon")))
    environment = os.environ | {"PYTHONPATH": paths} | variables
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.check_output(command, cwd=tree, env=environment, text=True)


def measure_in(tree: Path, size: int, plan: list[tuple[int, int, int]]) -> list[dict[str, Any]]:
    """Each of the plan is n, k and a seed."""
    lines = run_in(tree, ROOT / "benchmarks/timed_queries.py", size, json.dumps(plan))
    return list(map(json.loads, lines.splitlines()))
