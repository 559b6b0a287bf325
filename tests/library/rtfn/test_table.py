import numba
import numpy as np

from conan_stream.rtfn.table import ABSENT, insert_all, new_table, probe, remove_all


@numba.njit
def found(table, hashed):
    indices = []
    index, cursor = probe(table, hashed, 0)
    while index != ABSENT:
        indices.append(index)
        index, cursor = probe(table, hashed, cursor)
    return indices


def test_crowded_hashes_are_found_and_leave_nothing_behind():
    rng, table = np.random.default_rng(0), new_table(30)
    # A few homes, the last bucket among them, and the tags at either end of a byte and its sign.
    hashes = rng.choice([-1, -1, 0, 2**30], 54) << 32 | rng.choice([0, 1, 127, 128, 255], 54)
    indices, is_in = np.arange(54, dtype=np.int32), np.zeros(54, np.bool_)
    for _ in range(50):
        flipped = rng.random(54) < 0.3
        remove_all(table, hashes[flipped & is_in], indices[flipped & is_in])
        insert_all(table, hashes[flipped & ~is_in], indices[flipped & ~is_in])
        is_in ^= flipped
        assert [found(table, hashes[n]).count(n) for n in range(54)] == is_in.tolist()
    remove_all(table, hashes[is_in], indices[is_in])
    assert not table.reshape(-1, 16)[:, :4].any()
