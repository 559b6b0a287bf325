"""Compiling or loading every kernel, so that no real query waits for it."""

import io

import numpy as np

from conan_stream.api import Window
from conan_stream.densest.network.walker import RouteRules, WindowView
from conan_stream.densest.partial.reading import NO_SLOTS, Reader
from conan_stream.densest.precompile import solver_compiling
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import BYTES_PER_REDUCED_PAYMENT, EngineSettings
from conan_stream.intake.columns.value_kernels import epoch_times, scale_amounts
from conan_stream.intake.sources.messages.avro_fields import find_avro_fields, program_of
from conan_stream.intake.sources.messages.fields import Paths
from conan_stream.model.query import Query
from conan_stream.rings.scan import nominate
from conan_stream.rings.scan_settings import ScanSettings
from conan_stream.rtfn.snapshot import Capture, read_snapshot, write_snapshot
from conan_stream.rtfn.window import SlidingWindow
from conan_stream.watch.changes import ChangeTracker


def _take_back() -> None:
    window, row = Window(envelope="debezium", reversals=True), {"from": 1, "to": 2, "amount": 1}
    window.add({"op": "c", "after": row | {"id": id, "time": 1}} for id in (1, 2))
    window.add({"op": "d", "before": old} for old in ({"id": 1}, row | {"id": 2, "time": 1}))


def _read_changes() -> None:
    Window(decimal_scale=0).add([{"from": 1, "to": 2, "amount": "AQ==", "time": 1}])
    paths = Paths([("id",)])
    find_avro_fields([b""], paths, [(program_of("null", paths), b"", np.zeros(1, np.int64))])


def _read_typed_columns() -> None:
    """A history's numbers come as numbers, and not as text."""
    ones = np.ones(1, np.int64)
    scale_amounts(ones, ones, ones)
    epoch_times(ones, 1)


def _answer_partly(window: Window) -> None:
    """With too little memory for the whole network."""
    query = Query(id="", sources=("a", "b"), sinks=("x", "y"), k=2)
    answer(
        window._window, query, EngineSettings(max_network_bytes=2 * BYTES_PER_REDUCED_PAYMENT), ""
    )
    view = WindowView(window._window, window._window.freeze())
    reader, first = Reader(view, RouteRules()), np.zeros(1, np.int64)
    reader.follow(np.zeros(1, np.int32), 0, first, True, 1)
    visits = reader.from_the_start(first, 0)
    reader.breadth_first(visits, 0, reader.passing(NO_SLOTS), first, visits)


@solver_compiling()
def warm_up() -> None:
    window = Window(span="1h")
    for start in (0, 10_000):  # the second round expires the first
        window.add(
            {"id": f"{n}", "from": n % 5, "to": n * n % 7, "amount": n + 1, "time": start + n}
            for n in range(40)
        )
    window.ask(suspects=range(7), k=7)
    # The limits alone allow a and x more than they move, so the proof has work to do.
    window.add(
        {"from": payer, "to": payee, "amount": amount, "time": 10_000}
        for payer, payee, amount in (("a", "x", 9), ("a", "y", 8), ("b", "x", 7))
    )
    for method in ("auto", "dc"):
        window.ask(sources=["a", "b"], sinks=["x", "y"], method=method)
    window.ask(sources=["a"], max_counterparties=1)
    window.ask(suspects=range(3), screen=True)
    nominate(window._window, ScanSettings(measure="relay"), [])
    _answer_partly(window)
    _take_back()
    _read_changes()
    _read_typed_columns()
    window.add([{"from": "d", "to": "x", "amount": 999, "time": 10_000}])
    window.ask(sources=["d"], sinks=["b"], max_counterparties=1)  # a hub, which dust may have made
    window.add([{"from": "A", "to": "x", "amount": 1, "time": 10_000}])
    window.ask(sources=["a"], sinks=["x"])  # with two spellings
    Window(fields={"from": ["to", "time"]}, filter={"time": 1}).add([])
    changes = ChangeTracker(window._window)
    changes.track()
    changes.propagate()
    window.add([{"from": "x", "to": "y", "amount": 1, "time": 10_000}])
    changes.propagate()
    file = io.BytesIO()
    write_snapshot(file, Capture.of(window._window), None)
    read_snapshot(file).restore(SlidingWindow())
