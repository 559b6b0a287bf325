"""Times one way of taking payments in. It uses only what a release has too."""

import json
import sys
import time
from pathlib import Path

from benchmarks.ingest import _ingest_rate
from conan_daemon.config.file import load_config
from conan_daemon.ingest.consumer import spare_the_collector
from conan_stream import Window
from conan_stream.warm_up import warm_up


def seconds_for(path: Path) -> float:
    """To read a file; or for a config, to ingest a million payments of its topic."""
    if path.suffix == ".toml":
        return 10**6 / _ingest_rate(load_config(path), [])
    began = time.perf_counter()
    Window(decimals=0 if path.suffix == ".parquet" else 2).read(path)
    return time.perf_counter() - began


if __name__ == "__main__":
    warm_up()
    spare_the_collector()
    for name in map(json.loads, sys.stdin):
        print(json.dumps(seconds_for(Path(name))), flush=True)
