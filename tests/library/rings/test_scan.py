import random
from itertools import permutations

import numpy as np
import pytest

from conan_stream.rings.blocks import Edges, remove_lightest_first
from conan_stream.rings.scan import nominate
from conan_stream.rings.scan_settings import ScanSettings
from tests.support.samples import pay, window_of


@pytest.mark.parametrize("seed", range(20))
def test_peeling_equals_the_plain_quadratic_one(seed):
    rng, count = random.Random(seed), seed + 2
    edges = [(*rng.sample(range(count), 2), rng.randint(1, 3)) for _ in range(3 * count)]
    left, peeled, inside = set(range(count)), [], []
    while left:
        kept = [edge for edge in edges if {*edge[:2]} <= left]
        inside.append(sum(edge[2] for edge in kept))
        peeled.append(min((sum(e[2] for e in kept if a in e[:2]), a) for a in left)[1])
        left.remove(peeled[-1])
    payers, payees, weights = np.array(edges).T.copy()
    found = remove_lightest_first(
        Edges(payers.astype(np.int32), payees.astype(np.int32), weights), count
    )
    assert [column.tolist() for column in found] == [peeled[::-1], [0, *inside[::-1]]]


def clique(prefix, amount, repeats):
    return [
        pay(f"{prefix}{a}", f"{prefix}{b}", amount, 1) for a, b in permutations(range(5), 2)
    ] * repeats


def blocks(payments, exclude=(), **settings):
    found = nominate(window_of(payments)._window, ScanSettings(**settings), list(exclude))
    named = [block.accounts for block in found]
    return ["".join(sorted({name[0] for name in block})) + str(len(block)) for block in named]


def test_each_measure_finds_its_own_kind_of_block():
    rng = random.Random(0)
    noise = [pay(*(f"n{n}" for n in rng.sample(range(500), 2)), 1, 1) for _ in range(600)]
    shops = [pay(f"c{n}", f"c{n % 3 + 100}", 1, 1) for n in range(3)] * 28  # popular payees
    shops += [pay("c0", "c101", 1, 1), pay("c1", "c102", 1, 1)]
    shops += [pay(f"z{n}", f"c{n % 3 + 100}", 1, 1) for n in range(3000)]
    payments = noise + shops + clique("b", 1, 3) + clique("r", 1000, 1)
    assert blocks(payments, measure="dg") == ["c6", "b5", "r5"]
    assert blocks(payments, measure="dw", blocks=1) == ["r5"]
    assert blocks(payments, measure="fd", blocks=1) == ["b5"]
    assert blocks(payments, ["r0"], measure="dw", blocks=1) == ["r4"]
    assert blocks(payments, measure="dw", blocks=1, max_accounts=3) == ["r3"]
    assert blocks([]) == blocks([pay("a", "b", 1, 1)]) == []


def test_blocks_do_not_depend_on_the_order_of_arrival():
    rng = random.Random(1)
    payments = [pay(*rng.sample(range(200), 2), 1, 1) for _ in range(400)]
    found = [
        nominate(window_of(order)._window, ScanSettings(max_accounts=20), [])
        for order in (payments, payments[::-1])
    ]
    assert found[0] == found[1] != []
