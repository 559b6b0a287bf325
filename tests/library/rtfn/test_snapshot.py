import io
import random

import pytest

from conan_stream.rtfn.snapshot import Capture, SnapshotError, read_snapshot, write_snapshot
from conan_stream.rtfn.window import SlidingWindow
from tests.support.windows import batch_of, contents


def saved(window):
    file = io.BytesIO()
    write_snapshot(file, Capture.of(window), {"any": ["context"]})
    return file


def rows_at(rng, now):
    names = ["hub", "höb" * 20, *(f"a{now // 30 + n}" for n in range(6))]
    return [
        (rng.choice(["", f"p{now}-{n}"]), *rng.sample(names, 2), n + 1, now + rng.randint(-40, 40))
        for n in range(30)
    ]


@pytest.mark.parametrize("seed", range(10))
def test_a_restored_window_carries_on_like_the_original(seed):
    rng, original, copy = random.Random(seed), SlidingWindow(150), SlidingWindow(150)
    rows = []
    for now in range(0, 900, 30):
        if now == seed * 60:
            snapshot = read_snapshot(saved(original))
            assert snapshot.context == {"any": ["context"]}
            copy = SlidingWindow(150)
            snapshot.restore(copy)
            assert (contents(copy), copy.horizon) == (contents(original), original.horizon)
        rows = rows[-10:] + rows_at(rng, now)  # with redeliveries from before the snapshot
        added = original.add(batch_of(rows))
        if now >= seed * 60:
            assert copy.add(batch_of(rows)) == added
            assert contents(copy) == contents(original)


def test_ingest_goes_on_while_a_snapshot_is_written():
    rng, window, copy, file = random.Random(0), SlidingWindow(100), SlidingWindow(100), io.BytesIO()
    window.add(batch_of(rows_at(rng, 0)))
    before = contents(window)
    with window.pinned():
        capture = Capture.of(window)
        for now in range(100, 3000, 100):
            window.add(batch_of(rows_at(rng, now)))
        write_snapshot(file, capture, None)
    read_snapshot(file).restore(copy)
    assert contents(copy) == before


def test_any_changed_byte_and_any_cut_is_noticed():
    window = SlidingWindow()
    window.add(batch_of(rows_at(random.Random(0), 0)[:12]))
    whole = saved(window).getvalue()
    for place in range(len(whole)):
        flipped = whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]
        for damaged in (flipped, whole[:place]):
            with pytest.raises(SnapshotError):
                read_snapshot(io.BytesIO(damaged))
