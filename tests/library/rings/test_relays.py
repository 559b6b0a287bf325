import json
import random
from itertools import pairwise

from conan_stream.rings.scan import nominate
from conan_stream.rings.scan_settings import ScanSettings
from tests.support.samples import fan, pay, window_of


def background(seed=0):
    rng = random.Random(seed)
    return [
        pay(*rng.sample(range(300), 2), rng.randint(1, 9), rng.randint(1, 9999)) for _ in range(900)
    ]


def rings(payments, barred=(), **settings):
    found = nominate(window_of(payments)._window, ScanSettings(measure="relay", **settings), barred)
    return [json.loads(ring.message) for ring in found]


def ends(payments, *barred, **settings):
    return [(ring["sources"], ring["sinks"]) for ring in rings(payments, barred, **settings)]


def chain(accounts, start=1000):
    hops = pairwise(accounts)
    return [pay(*hop, 100, start + n) for n, hop in enumerate(hops)]


def test_rings_come_strongest_first_as_queries_that_find_them():
    payments = background() + fan(5, "a") + fan(9, "b") + chain("pqrstuv")
    found = rings(payments)
    assert ends(payments) == [(["bs"], ["bt"]), (["p"], ["v"]), (["as"], ["at"])]
    assert found[0]["labels"] == {"scan": "relay", "strength": 18 / 4 * 2 * 4}
    assert [window_of(payments).ask(**ring).flow for ring in found] == [
        "900.00",
        "100.00",
        "500.00",
    ]
    assert ends(payments, blocks=1) == ends(payments, min_strength=35) == [(["bs"], ["bt"])]
    assert ends(payments, *(f"bm{n}" for n in range(9)), blocks=1) == [(["p"], ["v"])]


def test_ordinary_traffic_shows_a_ring_only_on_request():
    assert rings([]) == rings(background()) == []
    assert (
        ends([*background(), *chain("abc")], min_strength=0, blocks=100).count((["a"], ["c"])) == 1
    )


def test_paying_before_being_paid_or_keeping_most_makes_no_relay():
    assert ends(fan(9, wait=-60), min_strength=0) == []
    keeping = [p | {"amount": 40} if p["to"] == "t" else p for p in fan(9)]
    assert ends(keeping, min_strength=0) == []


def test_a_hub_is_in_no_ring_and_one_who_is_fed_by_it_is_a_source():
    crowd = [pay(f"c{n}", "exchange", 1, 1) for n in range(101)]
    assert ends([*crowd, pay("exchange", "s", 900, 2), *fan(9)]) == [(["s"], ["t"])]
    assert ends(crowd + chain(["a", "b", "exchange", "c", "d"]), min_strength=0) == []


def test_a_circle_is_cut_just_before_it_closes():
    assert ends(background() + chain("abcdefga")) == [(["a"], ["g"])]


def test_rings_do_not_depend_on_the_order_of_arrival():
    for seed in range(10):
        payments = background(seed)
        expected = rings(payments, min_strength=0, blocks=5)
        random.Random(seed).shuffle(payments)
        assert rings(payments, min_strength=0, blocks=5) == expected != []
