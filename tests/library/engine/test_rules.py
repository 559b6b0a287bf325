"""The route rules, and what an alert says it rests on, against brute force."""

import random

import pytest

from conan_stream import QueryError
from conan_stream.densest.maxflow import reaching
from conan_stream.densest.network import walker
from conan_stream.model.summary import finding, rules
from tests.support import oracle
from tests.support.samples import essence, pay, random_ledger, ruled_ledger, window_of
from tests.support.stack import codes


def exchange(customers=101):
    """`s` and `t` are strangers who both use it."""
    crowd = [pay(f"c{n}", "exchange", 1, 1) for n in range(customers - 2)]
    return [*crowd, pay("s", "exchange", 90, 2), pay("exchange", "t", 80, 3)]


@pytest.mark.parametrize("step_work", [2, walker.STEP_WORK])
def test_every_method_under_the_rules_against_brute_force(step_work, monkeypatch):
    monkeypatch.setattr(walker, "STEP_WORK", step_work)
    changed = 0
    for seed in range(150):
        payments, query = ruled_ledger(seed, most_named=7, most_payments=90)
        window, usable = window_of(payments), oracle.usable(payments, query)
        flows = oracle.best_flows(usable, query["sources"], query["sinks"])
        flow, size = oracle.densest(flows, query["k"])
        for method in ("peel", "peel*", "peel-dc", "peel-dc*", "dc", "auto"):
            alert = window.ask(**query, method=method)
            oracle.check_group(alert, payments, query)
            assert alert.status == ("found" if flow else "no_flow"), (seed, method)
            if method in ("dc", "auto") and flow:
                assert (oracle.cents(alert.flow), alert.size, alert.optimal) == (flow, size, True)
        direct = oracle.usable(payments, query | {"skip_direct": False})
        hidden = sum(oracle.cents(p["amount"]) for p in direct if p not in usable)
        assert oracle.cents(alert.skipped_direct) == hidden
        free = window.ask(**query | {"max_counterparties": 0, "skip_direct": False})
        changed += free.flow != alert.flow
    assert changed > 50


def test_suspects_are_split_on_what_the_rules_leave():
    with_flow = 0
    for seed in range(200):
        payments, query = ruled_ledger(seed, most_named=6, most_payments=40)
        query["suspects"] = query.pop("sources") + query.pop("sinks")
        window, usable = window_of(payments), oracle.usable(payments, query)
        alert, sources = window.ask(**query), oracle.sources_among(usable, query["suspects"])
        sinks = sorted(set(query["suspects"]) - set(sources))
        flow, _ = oracle.densest(oracle.best_flows(usable, sources, sinks), query["k"])
        assert oracle.cents(alert.flow) == flow, seed
        assert {member.account for member in alert.sources} <= set(sources)
        assert essence(window.ask(**alert.query)) == essence(alert)
        with_flow += flow > 0
    assert with_flow > 60


def test_stopped_at_is_the_most_that_can_have_reached_each_hub():
    listed = 0
    for seed in range(300):
        payments, query = ruled_ledger(seed, most_accounts=20, most_payments=90)
        hubs = oracle.hubs(payments, query["max_counterparties"]) - oracle.named_by(query)
        open_hubs = oracle.usable(payments, query | {"max_counterparties": 0})
        usable = [p for p in open_hubs if p["from"] not in hubs]
        expected = {hub: oracle.max_flow(usable, query["sources"], [hub]) for hub in hubs}
        stops = window_of(payments).ask(**query).stopped_at
        amounts = {stop.account: oracle.cents(stop.amount) for stop in stops}
        assert amounts == {hub: flow for hub, flow in expected.items() if flow}, seed
        assert list(amounts.values()) == sorted(amounts.values(), reverse=True)
        listed += len(stops)
    assert listed > 200


@pytest.mark.parametrize("filtered_up_to", [0, 5000])
def test_the_flow_without_hubs_against_brute_force(filtered_up_to, monkeypatch):
    monkeypatch.setattr("conan_stream.engine.hubs._QUICKER_THAN_A_WALK", filtered_up_to)
    lower = 0
    for seed in range(300):
        payments, query = ruled_ledger(seed) if seed % 2 else random_ledger(seed)
        for busy in random.Random(seed).sample(range(14), 3) * (seed % 2 == 0):
            payments += [pay(f"a{busy}", f"c{n}", 1, 1) for n in range(98)]
        alert = window_of(payments).ask(**query)
        sources, sinks = ([m.account for m in side] for side in (alert.sources, alert.sinks))
        hubs = oracle.hubs(payments, query.get("max_counterparties") or 100)
        usable = [
            p
            for p in oracle.usable(payments, query)
            if p["from"] not in hubs - set(sources) and p["to"] not in hubs - set(sinks)
        ]
        without, flow = oracle.max_flow(usable, sources, sinks), oracle.cents(alert.flow)
        assert oracle.cents(alert.flow_without_hubs) == without, seed
        assert ("through_hubs" in codes(alert)) == (2 * without < flow)
        lower += without < flow
    assert lower > 20


def test_the_order_of_arrival_changes_nothing():
    for seed in range(80):
        payments, query = ruled_ledger(seed, most_named=10, most_accounts=25, most_payments=120)
        for side in [[], ["sinks"], ["sources"]][seed % 3]:
            del query[side]
        expected = essence(window_of(payments).ask(**query))
        random.Random(seed).shuffle(payments)
        window = window_of([])
        for start in range(0, len(payments), 7):
            window.add(payments[start : start + 7])
        assert essence(window.ask(**query)) == expected


def test_a_flow_through_an_exchange_is_said_to_be_one():
    alert = window_of(exchange()).ask(sources=["s"], sinks=["t"])
    assert (alert.flow, alert.flow_without_hubs, alert.stopped_at) == ("80.00", "0.00", [])
    [warning] = alert.warnings
    assert warning.code == "through_hubs"
    assert "'exchange'" in warning.message
    assert "max_counterparties" in warning.message
    assert window_of(exchange(100)).ask(sources=["s"], sinks=["t"]).flow_without_hubs == "80.00"


def test_no_flow_under_a_rule_does_not_read_as_an_all_clear():
    window = window_of([*exchange(), pay("s", "t", 7, 9)])
    alert = window.ask(sources=["s"], sinks=["t"], max_counterparties=100, skip_direct=True)
    assert (alert.status, alert.skipped_direct) == ("no_flow", "7.00")
    assert [(stop.account, stop.amount) for stop in alert.stopped_at] == [("exchange", "90.00")]
    assert "may still have moved" in finding(alert)
    assert ["1 hub" in rules(alert)[0], "7.00" in rules(alert)[1]] == [True, True]


def test_counterparties_are_counted_over_the_window_and_not_the_timespan():
    window = window_of(exchange())
    assert window.ask(sources=["s"], sinks=["t"], start=2, max_counterparties=100).flow == "0.00"
    assert window.ask(sources=["s"], sinks=["t"], max_counterparties=101).flow == "80.00"


def test_amounts_that_take_too_long_are_upper_bounds_and_say_so(monkeypatch):
    monkeypatch.setattr(reaching, "WORK_BUDGET", -1)
    twice = [pay("r", "m", 5, 1), pay("m", "exchange", 5, 2), pay("m", "exchange", 5, 3)]
    alert = window_of(exchange() + twice).ask(sources=["r"], sinks=["t"], max_counterparties=100)
    assert (alert.stopped_at[0].amount, codes(alert)) == ("10.00", ["amounts_bounded"])


def test_a_huge_payment_to_a_hub_fails_nothing():
    huge = [pay("s", "exchange", 2**62, 2), pay("s", "exchange", 2**62, 3), pay("s", "t", 4, 1)]
    window = window_of(exchange() + huge, decimals=0)
    alert = window.ask(sources=["s"], sinks=["t"], max_counterparties=100)
    assert alert.flow == "4"
    assert int(alert.stopped_at[0].amount) >= 2**63 + 90


@pytest.mark.parametrize("limit", [-1, 1.5, "100", True, 2**40])
def test_a_limit_that_is_no_count_is_rejected(limit):
    with pytest.raises(QueryError, match="max_counterparties"):
        window_of([]).ask(sources=["s"], sinks=["t"], max_counterparties=limit)
