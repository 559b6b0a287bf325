"""Loading payments from Parquet, beside Raphtory, a temporal graph engine written in Rust."""

import importlib.util
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.table import duration, heading, row

_SIZE = 2_000_000


def _resident(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(field)).split()[1])


def _write(path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    from benchmarks.workloads import synthetic_week
    from conan_stream.model.batch import Batch

    batch = Batch.join(list(synthetic_week(_SIZE)))
    columns = [*(texts.strings() for texts in batch[:3]), batch.amounts, batch.times // 1000]
    pq.write_table(pa.table(columns, ["id", "from", "to", "amount", "time"]), path)


def _load(engine: str, path: str) -> None:
    """Both hold every field. The clock starts once the libraries are loaded."""
    if engine == "Raphtory":
        from raphtory import Graph

        graph, began = Graph(), time.perf_counter()
        load = getattr(graph, "load_edges_from_parquet", None) or graph.load_edges
        load(path, time="time", src="from", dst="to", properties=["id", "amount"])
        count = graph.count_temporal_edges()
    else:
        from conan_stream import Window
        from conan_stream.warm_up import warm_up

        warm_up()
        window, began = Window(decimals=0), time.perf_counter()
        count = window.read(path)["kept"]
    print(json.dumps([count, time.perf_counter() - began, _resident("VmRSS"), _resident("VmHWM")]))


def peer() -> None:
    """Two million payments from Parquet, and the whole process's resident memory."""
    engines = ["conan-stream", *["Raphtory"] * bool(importlib.util.find_spec("raphtory"))]
    heading("engine", "time, the median of 3", "memory", "at its peak")
    with tempfile.TemporaryDirectory() as folder:
        _write(path := Path(folder, "payments.parquet"))
        for engine in engines:
            command = [sys.executable, "-m", __name__, engine, path]
            runs = [json.loads(subprocess.check_output(command).splitlines()[-1]) for _ in range(3)]
            count, seconds, *memory = sorted(runs)[1]
            if count != _SIZE:
                raise RuntimeError(f"{engine} loaded {count:,} payments")
            row([engine, duration(seconds), *(f"{size / 2**20:,.0f} MiB" for size in memory)])


if __name__ == "__main__":
    _load(*sys.argv[1:])
