import pytest

from conan_stream import QueryError
from conan_stream.messages.summary import finding
from tests.support import oracle
from tests.support.samples import essence, pay, ruled_ledger, window_of
from tests.support.stack import codes


def mirrored(payments):
    return [p | {"from": p["to"], "to": p["from"], "time": 5000 - p["time"]} for p in payments]


def trail(payments, query, starts, is_forward):
    """The payments that a trace may use, running forward; its hubs; and its ends."""
    hubs = oracle.hubs(payments, query["max_counterparties"]) - set(starts)
    usable = oracle.usable(payments, query | {"max_counterparties": 0, "skip_direct": False})
    usable = [p for p in (usable if is_forward else mirrored(usable)) if p["from"] not in hubs]
    ends = {}
    for account in {p["to"] for p in usable} - set(starts):
        if most := oracle.max_flow(usable, starts, [account]):
            since = min(oracle.reached(usable, start, 0).get(account, 2**62) for start in starts)
            onward = [p for p in usable if p["from"] == account and p["time"] >= since]
            if 2 * sum(oracle.cents(p["amount"]) for p in onward) < most:
                ends[account] = most
    stops = {hub: ends[hub] for hub in hubs & ends.keys()}
    if query["skip_direct"]:
        usable = [p for p in usable if not (p["from"] in starts and p["to"] in ends)]
    return usable, stops, [end for end in ends if oracle.max_flow(usable, starts, [end])]


@pytest.mark.parametrize("side", ["sources", "sinks"])
def test_traces_against_brute_force(side):
    found, other = 0, "sinks" if side == "sources" else "sources"
    for seed in range(250):
        payments, query = ruled_ledger(seed, most_named=5, most_accounts=16, most_payments=45)
        del query[other], query["k"]
        window, starts = window_of(payments), query[side]
        usable, stops, ends = trail(payments, query, starts, side == "sources")
        alert = window.ask(**query)
        assert sorted(member.account for member in getattr(alert, other)) == sorted(ends), seed
        assert oracle.cents(alert.flow) == oracle.max_flow(usable, starts, ends), seed
        assert {stop.account: oracle.cents(stop.amount) for stop in alert.stopped_at} == stops
        assert (alert.optimal, alert.flow_without_hubs is not None) == (True, True)
        oracle.check_paths(alert, payments, query.get("ignore_time", False))
        oracle.check_rings(alert, usable if side == "sources" else mirrored(usable))
        assert essence(window.ask(**alert.query)) == essence(alert)
        if 1 < len(ends) < 6:
            flow, size = oracle.densest(oracle.best_flows(usable, starts, ends), 2)
            densest = window.ask(**query, k=2)
            assert (oracle.cents(densest.flow), densest.size) == (flow, size)
            found += 1
    assert found > 50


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
    assert (alert.status, codes(alert)) == ("no_flow", ["no_ends"])
    assert "came to rest" in finding(alert)


@pytest.mark.parametrize("query", [{"sources": []}, {"sources": ["s"], "sinks": []}, {}])
def test_an_empty_list_is_no_trace(query):
    with pytest.raises(QueryError, match="neither of them empty"):
        window_of([]).ask(**query)
