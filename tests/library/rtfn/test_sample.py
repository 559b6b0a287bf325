"""The sample that a window keeps up, against one that is chosen afresh from all its payments."""

import io
import random

import pytest

from conan_stream.model.time import SECOND
from conan_stream.rtfn.sample import SAMPLE_SIZE
from conan_stream.rtfn.snapshot import Capture, read_snapshot, write_snapshot
from conan_stream.rtfn.window import SlidingWindow
from tests.support.windows import apply_events, batch_of, contents


def sampled(window):
    with window.lock:
        payments = window.state.payments[window.sample.take(window.state)]
    return sorted(zip(payments["time"].tolist(), payments["amount"].tolist(), strict=True))


def mix(state, value):
    state = (state ^ value) * 0xBF58476D1CE4E5B9 % 2**64
    state = (state ^ state >> 29) * 0x94D049BB133111EB % 2**64
    return state ^ state >> 32


def afresh(rows):
    most = SAMPLE_SIZE / max(len(rows), 1) * 2**32
    pairs = ((time, amount) for *_, amount, time in rows)
    return sorted(pair for pair in pairs if mix(mix(1, pair[0]), pair[1]) >> 32 < most)


def restored(window):
    file, copy = io.BytesIO(), SlidingWindow(window.span)
    write_snapshot(file, Capture.of(window), None)
    assert sampled(copy) == []
    read_snapshot(file).restore(copy)
    return copy


@pytest.mark.parametrize("seed", range(3))
def test_the_sample_is_the_same_however_the_window_came_to_hold_its_payments(seed):
    rng, window, sizes = random.Random(seed), SlidingWindow(6 * SECOND), []

    def row(now):
        time = now * SECOND - rng.randrange(3 * SECOND)
        return "", *map(str, rng.sample(range(50), 2)), rng.randint(1, 10**6), time

    for now, count in enumerate([20, *[3000] * 12, *[100] * 8, *[2000] * 4], 5):
        window.add(batch_of([row(now) for _ in range(count)]))
        if rng.random() < 0.3:
            continue  # it is kept up between queries too
        assert sampled(window) == afresh(contents(window)), now
        olds = rng.sample(contents(window), count // 10)
        apply_events(window, [(old, rng.choice([None, row(now)])) for old in olds])
        window = restored(window) if rng.random() < 0.2 else window
        assert sampled(window) == afresh(contents(window)), now
        sizes.append((len(window), len(sampled(window))))
    assert min(sizes)[0] == min(sizes)[1]
    assert max(sizes)[0] > 4 * SAMPLE_SIZE
    assert max(sizes)[1] == pytest.approx(SAMPLE_SIZE, rel=0.1)
