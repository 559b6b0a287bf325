"""The scan for rings, and that a list finds what it finds."""

import random
from itertools import combinations, pairwise

import numpy as np
import pytest

from conan_stream.densest.network.walker import RouteRules
from conan_stream.engine.ledger import ledger_of
from conan_stream.model.query_message import query_of
from tests.support.rings import DAY, HOUR, SHAPES, START, accounts_of, planted, route, scan, traffic
from tests.support.samples import fan, pay, window_of


def background():
    return traffic(random.Random(0), 900)


def ends(payments, *barred, **settings):
    queries = scan(window_of(payments), barred, **settings)
    return [query.get("suspects") or (query["sources"], query["sinks"]) for query in queries]


def chain(accounts, start=1000):
    return [pay(*hop, 100, start + n) for n, hop in enumerate(pairwise(accounts))]


def test_rings_come_strongest_first_as_queries_that_find_them():
    payments = background() + fan(6, "a") + fan(9, "b") + chain("pqrstuvw")
    window = window_of(payments)
    found = scan(window)
    assert ends(payments) == [(["bs"], ["bt"]), (["p"], ["w"]), (["as"], ["at"])]
    alerts = [window.ask(**ring) for ring in found]
    assert [alert.flow for alert in alerts] == ["900.00", "100.00", "600.00"]
    strengths = [ring["labels"]["strength"] for ring in found]
    allowance = np.log(len(payments) / 100) / 4
    assert strengths == pytest.approx([3 * (a.score - allowance) for a in alerts], abs=0.01)
    first = [(["bs"], ["bt"])]
    assert ends(payments, blocks=1) == ends(payments, min_strength=strengths[1]) == first
    assert ends(payments, *(f"bm{n}" for n in range(9)), blocks=1) == [(["p"], ["w"])]


def test_ordinary_traffic_shows_a_ring_only_on_request():
    assert ends([]) == ends(background()) == []
    assert (["a"], ["c"]) in ends([*background(), *chain("abc")], min_strength=0, blocks=100)


def test_accounts_whose_few_payments_balance_by_chance_make_no_ring():
    rng = random.Random(0)
    pairs = (rng.sample(range(300), 2) for _ in range(900))
    assert ends([pay(*pair, rng.randint(1, 9), rng.randint(1, 9999)) for pair in pairs]) == []


def test_no_shortcut_of_the_same_sum_cuts_a_chain():
    ring = planted("chain of one sum", random.Random("chain of one sum 0"))
    for first, last in combinations(ring.payments, 2):
        shortcut = first | {"to": last["to"], "time": first["time"] + 1}
        assert window_of([*ring.payments, shortcut]).ask(**ring.question).status == "found"


def test_paying_before_being_paid_or_keeping_most_is_no_hand_over():
    assert ends(fan(9, wait=-60), min_strength=0) == []
    keeping = [p | {"amount": 40} if p["to"] == "t" else p for p in fan(9)]
    assert ends(keeping, min_strength=0) == []


def test_one_who_is_fed_by_a_hub_is_listed_as_a_source():
    crowd = [pay(f"c{n}", "exchange", 50, 1) for n in range(101)]
    window = window_of([*crowd, pay("exchange", "s", 900, 2), *fan(9)])
    [query] = scan(window)
    alert = window.ask(**query)
    assert "s" in query["sources"]
    assert (query["sinks"], alert.status, alert.flow) == (["t"], "found", "900.00")


def test_a_circle_is_asked_about_as_a_suspect():
    assert ends(background() + chain("abcdefga")) == [["a"]]


@pytest.mark.parametrize(("usual", "is_joined"), [(5000, True), (90_000, False)])
def test_a_hub_hands_over_only_a_sum_that_is_unusual_there(usual, is_joined):
    rng = random.Random(0)
    customers = [
        pay(*rng.sample(["hub", f"c{n}"], 2), usual + n, START + rng.randrange(10 * DAY))
        for n in range(400)
    ]
    accounts = ["a", "m1", "m2", "m3", "hub", "m4", "m5", "m6", "b"]
    ring = [pay(*hop, 90_000, START + DAY + n * HOUR) for n, hop in enumerate(pairwise(accounts))]
    alert = window_of(customers + ring).ask(sources=["a"], sinks=["b"], screen=True)
    assert (alert.status == "found", alert.flow) == (is_joined, "0.00")
    leads = [(accounts_of(lead), lead.flow) for lead in alert.leads]
    assert leads == [({*accounts}, "90000.00")] * is_joined


def tangle(seed):
    """A few accounts and a few sums, so that weak rings of every kind come by chance."""
    rng = random.Random(seed)
    accounts, payments = [f"u{n}" for n in range(rng.choice([60, 200, 600]))], []
    for _ in range(rng.choice([30, 100, 400])):
        stops = rng.sample(accounts + ["hub"] * (len(accounts) // 10), rng.randint(2, 7))
        amount = rng.choice([100, 250, 1000, rng.randint(1, 10**6)])
        payments += route(rng, stops, amount, START + rng.randrange(30 * DAY))
    ring = planted(rng.choice(sorted(SHAPES)), rng)
    return rng, payments + ring.payments + traffic(rng, rng.choice([0, 1500]))


def payments_by_ring(rings, chosen):
    labels = np.unique(rings.labels[chosen])
    return sorted(rings.slots[rings.labels == label].tolist() for label in labels)


def test_a_list_finds_the_rings_that_the_scan_finds():
    compared = 0
    for seed in range(25):
        rng, payments = tangle(seed)
        with ledger_of(
            window_of(payments)._window, query_of({"suspects": ["a", "b"]}, ""), None
        ) as ledger:
            rules = RouteRules(hub_limit=rng.choice([12, 100]))
            names = sorted({p[end] for p in payments for end in ("from", "to")})
            everyone = ledger.find(names)[0]
            whole = ledger.ring_search(rules, 10**9).everywhere(np.sort(everyone[everyone >= 0]))
            for _ in range(4):
                listed = np.sort(ledger.find(rng.sample(names, 3))[0])
                near = ledger.ring_search(rules, 10**9).near(listed)
                has_part = np.isin(whole.payers, listed) & ~whole.from_hub
                has_part |= np.isin(whole.payees, listed) & ~whole.to_hub
                expected = payments_by_ring(whole, has_part)
                assert payments_by_ring(near, slice(None)) == expected, seed
                compared += len(expected)
    assert compared > 200


def test_a_scans_alert_is_found_by_its_score_and_a_strong_ring_always_is():
    strong = low = 0
    for seed in range(16):
        window = window_of(tangle(seed)[1])
        for query in scan(window, min_strength=0, blocks=12, max_accounts=[6, 200][seed % 2]):
            alert = window.ask(**query)
            assert (alert.status == "found") == (alert.score > 4), seed
            assert alert.score > 4 or query["labels"]["strength"] <= 12, seed
            strong, low = strong + (query["labels"]["strength"] > 12), low + (alert.score <= 4)
    assert min(strong, low) > 10
