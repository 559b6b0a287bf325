"""Adding a data frame as it is, against adding its records."""

from statistics import median

import numpy as np

from benchmarks.table import duration, heading, row, timed
from benchmarks.workloads import synthetic_week
from conan_stream import Window
from conan_stream.model.batch import Batch

_ROWS = 10**6


def _frames(size):
    """Each with its library's way to records."""
    import pandas
    import polars
    import pyarrow

    batch = Batch.join(list(synthetic_week(size)))
    columns = dict(zip(("id", "from", "to"), (t.strings() for t in batch[:3]), strict=True))
    columns |= {"amount": batch.amounts / 100, "time": batch.times.astype("datetime64[us]")}
    frame = pandas.DataFrame(columns)
    names = np.unique(columns["from"] + columns["to"], return_inverse=True)[1]
    numbers = {"id": np.arange(size), "from": names[:size], "to": names[size:]}
    for name, variant in {
        "pandas": frame,
        "pandas, Python strings": frame.astype(dict.fromkeys(numbers, object)),
        "pandas, only numbers": frame.assign(**numbers, time=batch.times // 10**6),
    }.items():
        yield name, variant, lambda frame: frame.to_dict("records")
    yield "polars", polars.DataFrame(columns), polars.DataFrame.to_dicts
    yield "Arrow", pyarrow.table(columns), pyarrow.Table.to_pylist


def frames(size: int = _ROWS) -> None:
    """A million payments into a window, with the time to make the records; the median of three."""
    heading("frame", "as records", "directly", "faster by")
    for name, frame, to_records in _frames(size):
        ways = (lambda frame, to=to_records: Window().add(to(frame)), lambda f: Window().add(f))
        rounds = [[timed(way, frame) for way in ways] for _ in range(3)]
        assert all(slow[1] == fast[1] for slow, fast in rounds)
        slow, fast = (median(took for took, _ in way) for way in zip(*rounds, strict=True))
        row([name, duration(slow), duration(fast), f"{slow / fast:.1f}x"])
