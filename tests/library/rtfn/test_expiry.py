import io
import random

import numpy as np
import pytest

from conan_stream.model.time import EARLIEST, LATEST
from conan_stream.rtfn.snapshot import Capture, read_snapshot, write_snapshot
from conan_stream.rtfn.state import PART_ROWS
from conan_stream.rtfn.window import SlidingWindow
from tests.support.windows import batch_of, contents


@pytest.mark.parametrize("seed", range(30))
def test_a_full_window_holds_the_newest_payments_that_fit(seed):
    rng = random.Random(seed)
    most, spread = rng.choice([1, 17, 700]), rng.choice([0, 40, 10**4, LATEST // 2])
    window, held, floor = SlidingWindow(max_payments=most), set(), EARLIEST
    for turn in range(25):
        times = [20 * turn + rng.randint(-spread // 4, spread) for _ in range(rng.choice([3, 300]))]
        rows = [(f"{turn}-{n}", "hub", f"a{n % 9}", 1, time) for n, time in enumerate(times)]
        rows += rng.sample(sorted(held), len(held) // 4)
        window.add(batch_of(rows))
        held |= {row for row in rows if row[4] >= floor}
        if len(held) > most:
            floor = sorted(row[4] for row in held)[-most - 1] + 1
            held = {row for row in held if row[4] >= floor}
        assert (contents(window), window.floor) == (sorted(held), floor)
        oldest = window.extent and window.extent[0]
        assert oldest == min((row[4] for row in held), default=None)


def test_a_large_shuffled_window_expires_to_the_microsecond_after_a_restore():
    size, original, file = PART_ROWS + 1001, SlidingWindow(), io.BytesIO()
    order = np.random.default_rng(0).permutation(size).tolist()
    batch = batch_of([(f"payment-{t}" * (1 + t % 2), f"a{t % 999}", f"b{t}", 1, t) for t in order])
    for start in range(0, size, 10_000):
        original.add(batch.take(slice(start, start + 10_000)))
    write_snapshot(file, Capture.of(original), None)
    copy = SlidingWindow()
    read_snapshot(file).restore(copy)
    for window in (original, copy):
        for horizon in (1, 2, 17, 50_000, size - 3):
            window.span = size - 1 - horizon
            assert window.add(batch) == (0, size - horizon, horizon, 0, 0)
            times = window.state.payments["time"][window.state.held().slots()]
            assert np.array_equal(np.sort(times), np.arange(horizon, size))
        assert window.state.count("accounts") == 6


def test_the_first_and_last_possible_times_are_held_in_order():
    window = SlidingWindow()
    for time in (0, LATEST, EARLIEST, LATEST - 1, EARLIEST + 1, -1):
        window.add(batch_of([("", "a", "b", 1, time)]))
    assert len(contents(window)) == 6
    assert window.extent == (EARLIEST, LATEST)
