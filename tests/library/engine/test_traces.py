import random
from collections import Counter

import pytest

from conan_stream import QueryError
from conan_stream.model.summary import finding
from tests.support import oracle
from tests.support.samples import essence, pay, ruled_ledger, window_of
from tests.support.stack import codes
from tests.support.trails import Trail, kept, mirrored


def traced(seed, side):
    payments, query = ruled_ledger(seed, most_named=5, most_accounts=16, most_payments=45)
    del query["sinks" if side == "sources" else "sources"], query["k"]
    return payments, query | {"hubs": ["a1", "a2"][: seed % 4 // 2 * (seed % 3)]}


def amounts(members):
    return {member.account: oracle.cents(member.amount) for member in members}


@pytest.mark.parametrize("side", ["sources", "sinks"])
def test_traces_against_brute_force(side):
    found, other = 0, "sinks" if side == "sources" else "sources"
    for seed in range(300):
        payments, query = traced(seed, side)
        window, starts, trail = window_of(payments), query[side], Trail(payments, query)
        alert = window.ask(**query)
        assert sorted(amounts(getattr(alert, other))) == sorted(trail.room), seed
        assert oracle.cents(alert.flow) == trail.flow, seed
        assert amounts(alert.stopped_at) == trail.stops, seed
        assert (alert.optimal, alert.flow_without_hubs is not None) == (True, True)
        oracle.check_paths(alert, payments, query.get("ignore_time", False))
        assert essence(window.ask(**alert.query)) == essence(alert)
        if 1 < len(trail.room) < 6:
            flows = oracle.best_flows(trail.with_deposits, starts, trail.deposits)
            densest = window.ask(**query, k=2)
            assert (oracle.cents(densest.flow), densest.size) == oracle.densest(flows, 2)
            found += 1
    assert found > 50


@pytest.mark.parametrize("side", ["sources", "sinks"])
def test_all_that_was_sent_is_accounted_for_and_no_end_gets_more_than_it_kept(side):
    returning = capped = 0
    for seed in range(600):
        payments, query = traced(seed, side)
        alert, starts = window_of(payments).ask(**query), query[side]
        rules = query | {"max_counterparties": 0, "hubs": (), "ignore_time": False}
        allowed = oracle.usable(payments, rules | {"skip_direct": False})
        allowed = allowed if side == "sources" else mirrored(allowed)
        paid = sum(
            oracle.cents(p["amount"])
            for p in allowed
            if p["from"] in starts and p["to"] not in starts
        )
        flow, sent, returned, skipped = map(
            oracle.cents, (alert.flow, alert.sent, alert.returned, alert.skipped_direct)
        )
        assert (flow + returned, sent + skipped) == (sent, paid), seed
        assert returned <= sum(oracle.cents(p["amount"]) for p in allowed if p["to"] in starts)
        assert (alert.status == "no_flow") == (sent == 0), seed
        hubs = oracle.hubs_of(payments, query)
        for end, amount in amounts(alert.sinks if side == "sources" else alert.sources).items():
            assert end in hubs or amount <= kept(allowed, end), seed
            capped += end not in hubs and amount == kept(allowed, end)
        returning += returned > 0
    assert min(returning, capped) > 50


def test_where_no_other_money_mixes_in_each_end_is_credited_with_its_balance():
    for seed in range(200):
        rng, balances, payments = random.Random(seed), Counter(s=10**6), []
        for time in range(rng.randint(1, 40)):
            payer = rng.choice(sorted(+balances))
            payee = rng.choice(sorted({"s", *"abcdefg"} - {payer}))
            amount = rng.choice([balances[payer], rng.randint(1, balances[payer])])
            balances.update({payer: -amount, payee: amount})
            payments.append(pay(payer, payee, amount, time))
        del balances["s"]
        alert = window_of(payments).ask(sources=["s"])
        assert amounts(alert.sinks) == {name: 100 * left for name, left in (+balances).items()}


def test_money_that_came_after_the_trail_had_left_does_not_hold_it_back():
    payments = [pay("s", "m", 5, 1), pay("m", "s", 5, 2), pay("employer", "m", 90, 3)]
    alert = window_of(payments).ask(sources=["s"])
    assert (alert.sinks, alert.returned) == ([], "5.00")


def test_a_known_hub_ends_a_trace_however_few_its_counterparties():
    window = window_of([pay("s", "exchange", 9, 1), pay("exchange", "stranger", 9, 2)])
    alert = window.ask(sources=["s"], hubs=["exchange"])
    assert amounts(alert.sinks) == amounts(alert.stopped_at) == {"exchange": 900}


def test_the_ends_are_cut_only_after_the_direct_payments_are_left_out():
    direct = [pay("s", f"e{n}", 100, 1) for n in range(1001)]
    alert = window_of([*direct, pay("s", "m", 1, 1), pay("m", "t", 1, 2)]).ask(
        sources=["s"], skip_direct=True
    )
    assert (alert.status, amounts(alert.sinks), codes(alert)) == ("found", {"t": 100}, [])


def test_money_is_followed_to_where_it_rests_or_enters_a_hub():
    crowd = [pay("exchange", f"c{n}", 1, 9) for n in range(100)]
    chain = [pay("s", "mule", 100, 1), pay("mule", "saver", 70, 2), pay("mule", "exchange", 30, 2)]
    alert = window_of([*crowd, *chain, pay("saver", "shop", 20, 3)]).ask(sources=["s"])
    ends = [(member.account, member.amount) for member in alert.sinks]
    assert ends == [("saver", "50.00"), ("exchange", "30.00"), ("shop", "20.00")]
    assert (alert.flow, alert.query["max_counterparties"], alert.size) == ("100.00", 100, 4)


def test_a_trace_takes_the_largest_thousand_ends():
    alert = window_of([pay("s", f"e{n}", n, 1) for n in range(1, 1006)]).ask(sources=["s"])
    assert (len(alert.sinks), alert.sinks[-1].account) == (1000, "e6")
    assert codes(alert) == ["ends_truncated"]


def test_money_that_only_comes_back_has_no_end():
    alert = window_of([pay("s", "m", 5, 1), pay("m", "s", 5, 2)]).ask(sources=["s"])
    assert (alert.status, codes(alert)) == ("inconclusive", ["no_ends"])
    assert "came back" in finding(alert)


@pytest.mark.parametrize("query", [{"sources": []}, {"sources": ["s"], "sinks": []}, {}])
def test_an_empty_list_is_no_trace(query):
    with pytest.raises(QueryError, match="neither of them empty"):
        window_of([]).ask(**query)
