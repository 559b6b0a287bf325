import io
import random
import uuid

import numpy as np
import pytest

from conan_stream.rtfn.fingerprints import fingerprints_in, fingerprints_of
from conan_stream.rtfn.snapshot import Capture, read_snapshot, write_snapshot
from conan_stream.rtfn.state import ids_of
from conan_stream.rtfn.window import SlidingWindow
from tests.support.windows import batch_of, contents

UUID = "0f8fad5b-d9cb-469f-a165-70867728950e"


def ids_of_every_shape():
    rng, ids = random.Random(0), {"é" * 256, "0X" + "a" * 30, "-" * 36}
    for length in [*range(1, 70), 509, 510]:
        for alphabet in ("0", "\0", "f", "0123456789", "0123456789abcdef", "0aA", "0x-g/:@`G"):
            text = "".join(rng.choices(alphabet, k=length))
            ids |= {text, text.upper(), "0x" + text, "0x" + text.upper()}
    for whole in (UUID, UUID.upper(), str(uuid.UUID(int=0)), UUID.replace("-", "")):
        ids |= {whole, whole + "0", "0x" + whole, "0x" + whole[2:], f"{{{whole}}}"}
        for at in range(len(whole)):
            ids |= {whole[:at] + other + whole[at + 1 :] for other in ("", *"01aAfFg- \0")}
    return sorted(ids)


def rows_with(ids, time=5):
    return [(id, "a", "b", 1, time) for id in ids]


def restored(window):
    file, copy = io.BytesIO(), SlidingWindow(window.span)
    write_snapshot(file, Capture.of(window), None)
    read_snapshot(file).restore(copy)
    return copy


def test_ids_of_every_shape_come_back_and_are_told_apart():
    rows, window = rows_with(ids_of_every_shape()), SlidingWindow()
    assert window.add(batch_of(rows)) == (len(rows), 0, 0, 0, 0)
    for either in (window, restored(window)):
        assert either.add(batch_of(rows[::-1])) == (0, len(rows), 0, 0, 0)
        assert contents(either) == rows


def test_the_room_of_expired_ids_is_reused_also_after_a_restore():
    ids, window, used = ids_of_every_shape(), SlidingWindow(span=1), set()
    for turn in range(6):
        random.Random(turn).shuffle(ids)
        window.add(batch_of(rows_with(ids, 10 * turn)))
        assert contents(window) == sorted(rows_with(ids, 10 * turn))
        used.add(window.state.texts.used_words)
        window = restored(window) if turn == 2 else window
    assert len(used) == 1


@pytest.mark.parametrize(
    ("id", "words"),
    [
        (UUID, 0),
        (UUID.upper(), 0),
        ("0x" + "A1" * 16, 0),
        ("1234567890123456789", 0),
        ("sixteen bytes ok", 0),
        ("seventeen bytes !", 3),
        ("0x" + "a1" * 32, 4),
    ],
)
def test_what_an_id_takes_beyond_its_record(id, words):
    window = SlidingWindow()
    window.add(batch_of(rows_with([""])))
    before = window.state.texts.used_words
    window.add(batch_of(rows_with([id])))
    assert window.state.texts.used_words - before == words


def test_fingerprints_keep_their_released_values():
    rows = [(id, "Zoë", "payee-1", 100, 10**15) for id in ("", "tx-1", UUID, "0x" + "A1" * 32)]
    released = [8324505653647757507, 8955999018661405490, 803100910795601829, 948861583160423091]
    window, file, slots = SlidingWindow(), io.BytesIO(), np.arange(4)
    window.add(batch_of(rows))
    assert ids_of(window.state, slots).strings() == [row[0] for row in rows]
    assert fingerprints_of(window.state, slots).tolist() == released
    assert fingerprints_in(batch_of(rows), slots).tolist() == released
    write_snapshot(file, Capture.of(window), None)
    stored = np.frombuffer(file.getvalue()[-4 - 4 * 32 : -4], "<i8")[2::4]
    assert sorted(stored) == sorted(released)
