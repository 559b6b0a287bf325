"""Every status against brute force, with the limits so small that they strike."""

import random
from collections import Counter
from fractions import Fraction
from itertools import product

import pytest

from conan_stream import Window
from conan_stream.densest.maxflow import reaching
from conan_stream.engine import asked, plan, settings, trace
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import BYTES_PER_REDUCED_PAYMENT, EngineSettings
from conan_stream.model.query_message import query_of
from tests.support import oracle
from tests.support.samples import ROOT, pay, ruled_ledger, window_of
from tests.support.stack import codes
from tests.support.trails import Trail

ALL_CLEAR = ("no_flow", "below_threshold")
CUTS = {
    "nothing": ({}, []),
    "ends": ({}, [(trace, "MOST_ENDS", 1)]),
    "lists": ({"max_paths": 1}, [(asked, "_MOST_HINTS", 0), (reaching, "WORK_BUDGET", -1)]),
    "memory": ({"max_network_bytes": 6 * BYTES_PER_REDUCED_PAYMENT}, []),
    "effort": ({"effort": 1e-9}, [(plan, "NEAR", 0), (plan, "READ_FOR_EACH_OWN", 1e-9)]),
    "deadline": ({"deadline_seconds": 1e-9}, [(settings, "_LEAST_PAYMENTS_IN_TIME", 6)]),
}


def case(seed, kind):
    payments, query = ruled_ledger(seed, most_named=4, most_accounts=9, most_payments=24)
    query["hubs"] = random.Random(seed).sample(["a0", "a1", "a2", "a3"], seed % 3 // 2)
    if kind == "suspects":
        query["suspects"] = query.pop("sources") + query.pop("sinks")
    elif kind != "sides":
        del query["sinks" if kind == "forward" else "sources"], query["k"]
    return payments, query


def truth(payments, query):
    """The best density by the query's own rule, and by any reading of its question, in cents."""
    if "k" not in query:
        trail = Trail(payments, query)
        size = len(trail.starts) + len(trail.room)
        return Fraction(trail.flow, size), Fraction(trail.sent, size)
    usable = oracle.usable(payments, query)

    def best(sources, sinks):
        return Fraction(*oracle.densest(oracle.best_flows(usable, sources, sinks), query["k"]))

    if "suspects" not in query:
        return (best(query["sources"], query["sinks"]),) * 2
    suspects = query["suspects"]
    splits = {
        tuple(sorted(s for s, sends in zip(suspects, roles, strict=True) if sends))
        for roles in product((0, 1), repeat=len(suspects))
    }
    densities = {split: best(split, [s for s in suspects if s not in split]) for split in splits}
    return densities[tuple(oracle.sources_among(usable, suspects))], max(densities.values())


@pytest.mark.parametrize("kind", ["sides", "suspects", "forward", "back"])
def test_every_status_against_brute_force(kind, monkeypatch):
    seen = Counter()
    for seed in range(200 if kind == "suspects" else 120):
        payments, query = case(seed, kind)
        window, (own, any_reading) = window_of(payments)._window, truth(payments, query)
        thresholds = {0, int(own), int(own) + 1, int(any_reading), 9 * int(any_reading) + 1}
        for (cut, (options, constants)), least in product(CUTS.items(), thresholds):
            with monkeypatch.context() as patch:
                for constant in constants:
                    patch.setattr(*constant)
                asking = query_of(query | {"min_density": f"{least}e-2"}, "q")
                alert = answer(window, asking, EngineSettings(**options), "")
            status, where = alert.status, (seed, cut, least)
            seen.update([status, *codes(alert)])
            assert status != "no_flow" or any_reading == 0, where
            assert status != "below_threshold" or any_reading < least, where
            assert status != "failed" or cut in ("memory", "deadline"), where
            if status == "found":
                oracle.check_paths(alert, payments, query.get("ignore_time", False))
                assert Fraction(oracle.cents(alert.flow), alert.size) >= max(least, 1e-9), where
            if cut in ("nothing", "lists"):
                assert (status == "found") == (own > 0 and own >= least), where
                assert any_reading > 0 or status == "no_flow", where
                assert status != "inconclusive" or alert.warnings, where
                assert kind != "sides" or status != "inconclusive", where
    expected = {
        "sides": ["deadline", "flow_not_maximal", "amounts_bounded"],
        "suspects": ["routes_not_counted", "failed"],
    }.get(kind, ["ends_truncated", "no_ends", "money_returned", "failed"])
    for outcome in ["found", *ALL_CLEAR, "inconclusive", *expected]:
        assert seen[outcome] >= 3, (outcome, seen)


def test_no_spelling_of_any_account_makes_a_false_all_clear():
    """One account is written in two ways, and the query may use either."""
    doubted = 0
    for seed, kind in product(range(250), ["sides", "suspects", "forward", "back"]):
        payments, query = case(seed, kind)
        rng = random.Random(seed)
        twin = rng.choice(sorted({f"a{n}" for n in range(6)} - set(query.get("exclude", ()))))
        share = rng.choice([0.5, 1])
        written = [
            p | {end: twin.upper() for end in ("from", "to") if p[end] == twin}
            if rng.random() < share
            else p
            for p in payments
        ]
        alert = window_of(written).ask(**query)
        if window_of(payments).ask(**query).status == "found":
            assert alert.status not in ALL_CLEAR, (seed, kind)
            doubted += alert.status == "inconclusive"
    assert doubted > 20


def read(name, **options):
    window = Window(**options)
    window.read(ROOT / "tests/inputs" / name)
    return window


def test_a_peel_chain_is_credited_hop_by_hop():
    alert = read("peel-chain.csv").ask(sources=["orla"])
    assert (alert.status, alert.sent, alert.returned) == ("found", "1000.00", "200.00")
    kept = [(end.account, end.amount) for end in alert.sinks]
    assert kept == [("m1", "400.00"), ("m2", "240.00"), ("m3", "160.00")]


def test_money_that_bounces_stays_where_it_lands():
    alert = read("bounce.csv").ask(sources=["orla"])
    assert [(end.account, end.amount) for end in alert.sinks] == [("m1", "9000.00")]


def test_a_round_trip_is_no_all_clear():
    window = read("round-trip.csv")
    traced, listed = window.ask(sources=["orla"]), window.ask(suspects=["orla", "vance"])
    assert (traced.status, traced.sent, traced.returned) == ("inconclusive", "9000.00", "9000.00")
    assert (listed.status, codes(listed), listed.sent) == (
        "inconclusive",
        ["routes_not_counted"],
        "0",
    )
    assert all(word in listed.warnings[0].message for word in ("'orla'", "'vance'", "`sources`"))
    assert window.ask(suspects=["orla", "vance"], min_density=10**9).status == "inconclusive"


@pytest.mark.parametrize("question", [{"sources": ["orla"]}, {}])
def test_a_named_account_that_is_held_under_another_spelling_is_no_all_clear(question):
    alert = read("twin.csv").ask(sinks=["0xabc1"], **question)
    assert (alert.status, codes(alert)[-1]) == ("inconclusive", "two_spellings")
    assert "'0xAbC1' and '0xabc1'" in alert.warnings[-1].message


@pytest.mark.parametrize("hub", ["Exchange", "exchange"])
@pytest.mark.parametrize("is_known", [False, True])
def test_a_hub_on_the_route_that_has_a_twin_is_no_all_clear(hub, is_known):
    route = [pay("s", "Exchange", 9, 1), pay("exchange", "t", 9, 2)]
    window = window_of(route + [pay(f"c{n}", hub, 1, 1) for n in range(9)])
    rule = {"hubs": [hub]} if is_known else {"max_counterparties": 5}
    alert = window.ask(sources=["s"], sinks=["t"], **rule)
    assert (alert.status, codes(alert)) == ("inconclusive", ["two_spellings"])


def test_a_twin_is_found_behind_a_busier_name_that_only_hashes_alike():
    crowd = [pay(f"c{n}", "t[", 1, 1) for n in range(3)]
    alert = window_of([*crowd, pay("s", "T{", 9, 1)]).ask(sources=["s"], sinks=["t{"])
    assert (alert.status, codes(alert)[-1]) == ("inconclusive", "two_spellings")


@pytest.mark.parametrize(
    ("timespan", "flow"),
    [
        ({"start": "2026-03-16"}, "8800.00"),
        ({"start": "2026-03-16 00:10"}, "8800.00"),
        ({"start": "2026/3/16", "end": "2026/3/16"}, "8800.00"),
        ({"start": "20260316", "end": "20260316"}, "8800.00"),
        ({"start": "2026-03-16T00:00Z"}, "0.00"),
        ({"end": "2026-03-15"}, "0.00"),
    ],
)
def test_a_date_is_a_day_of_the_payments_own_zone(timespan, flow):
    window = read("local-day.csv", timezone="Europe/Berlin")
    assert window.ask(sources=["orla"], sinks=["vance"], **timespan).flow == flow


def test_the_end_of_a_day_on_which_the_clocks_change():
    alert = Window(timezone="Europe/Berlin").ask(
        sources=["s"], start="2026-10-25", end="2026-10-25"
    )
    timespan = alert.query["start"], alert.query["end"]
    assert timespan == ("2026-10-24T22:00:00Z", "2026-10-25T22:59:59.999999Z")


@pytest.mark.parametrize("at_once", [1, 100])
@pytest.mark.parametrize(("jump", "step"), [(10**6, 1), (4 * 10**9, 1), (4 * 10**9, 3000)])
def test_a_jump_in_time_leaves_the_window_incomplete(jump, step, at_once):
    strays = [pay("p", "q", 1, jump + n * step) for n in range(30)]
    window, payments = Window("1h"), [pay("s", "t", 9, 1000), *strays]
    for start in range(0, len(payments), at_once):
        window.add(payments[start : start + at_once])
    alert = window.ask(sources=["s"], sinks=["t"])
    assert (alert.status, codes(alert)[0]) == ("inconclusive", "time_jumped")


def test_a_few_misdated_payments_that_fill_a_span_do_not_outweigh_the_true_ones():
    window, true = Window("1h"), [pay("s", "t", 9, time) for time in range(100)]
    window.add(true + [pay("p", "q", 1, 10**6 + n * 100) for n in range(50)])
    assert codes(window.ask(sources=["s"], sinks=["t"]))[0] == "time_jumped"


def test_one_stray_time_among_many_leaves_the_window_complete():
    for stray in (1, 10**9):
        window = Window("1h")
        for time in [stray, *range(10**6, 10**6 + 9000, 20)]:
            window.add([pay("p", "q", 1, time)])
        assert window.ask(sources=["s"], sinks=["t"]).window.complete


def test_a_window_that_has_filled_again_after_a_quiet_spell_is_complete():
    window = Window("1h")
    for time in [*range(0, 9000, 60), *range(10**6, 10**6 + 9000, 60)]:
        window.add([pay("p", "q", 1, time)])
        if time in (8940, 10**6 + 8940):
            assert window.ask(sources=["s"], sinks=["t"]).status == "no_flow"
