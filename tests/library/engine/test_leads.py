"""Leads and their scores, worked out by hand and from the alert's own paths."""

import random
from collections import Counter
from itertools import pairwise

import pytest

from conan_stream import Alert, QueryError
from conan_stream.densest.network import walker
from conan_stream.report.page import render_page
from tests.support import oracle
from tests.support.samples import essence, fan, pay, random_ledger, window_of
from tests.support.stack import codes

DAY = 86_400
S_TO_T = {"sources": ["s"], "sinks": ["t"]}


def crowd(hub):
    return [pay(f"c{n}", hub, 1, 1) for n in range(101)]


def test_each_part_of_the_score_by_hand():
    payments = [
        pay("a", "m", 300, 0),
        pay("m", "x", 300, DAY),  # promptly
        pay("b", "m", 100, 2 * DAY),
        pay("m", "n", 100, 3 * DAY),  # promptly
        pay("n", "x", 100, 8 * DAY),  # not promptly
        pay("employer", "n", 100, 9 * DAY),  # so the flow is half of n's business
        pay("x", "shop", 2000, 9 * DAY),  # and a fifth of x's
    ]
    alert = window_of(payments).ask(sources=["a", "b"], sinks=["x"], screen=True)
    [lead] = alert.leads
    links = 900**2 / (2 * 300**2 + 3 * 100**2)
    ends = 400**2 / (300**2 + 100**2) + 1
    hops = (300 * 2 + 100 * 3) / 400
    purity = (400 * 1 + 100 * 0.5) / 500
    stake, promptness = 400 / 2000, 400 / 500
    parts = lead.links, lead.ends, lead.hops, lead.purity, lead.stake, lead.promptness
    assert parts == pytest.approx((links, ends, hops, purity, stake, promptness), abs=1e-3)
    breadth, for_purity, for_stake = links + 2 * (ends - 2) + 2 * (hops - 2), 1, stake / 0.25
    score = breadth / 4 * (1 + promptness) * for_purity * for_stake
    assert alert.score == lead.score == pytest.approx(score, abs=1e-3)
    named = lead.flow, lead.sources, lead.sinks, lead.intermediaries
    assert named == ("400.00", ["a", "b"], ["x"], ["m", "n"])
    mules = [(m.account, m.passed, m.received, m.paid, m.seconds_held) for m in lead.mules]
    assert mules == [
        ("m", "400.00", "400.00", "400.00", DAY),
        ("n", "100.00", "200.00", "100.00", 5 * DAY),
    ]
    assert (alert.status, alert.flow, len(alert.paths)) == ("below_threshold", "400.00", 2)
    assert "n passed on 100.00, 50% of the 200.00 that it received, after 5 days" in render_page(
        alert
    )
    assert Alert.from_json(alert.to_json()) == alert


def leads_by_the_manual(alert, payments):
    """From the alert's paths and the ledger alone: each lead's flow and score."""
    paths = [
        (
            oracle.cents(path.amount),
            [path.payments[0].payer, *(hop.payee for hop in path.payments)],
            path,
        )
        for path in alert.paths
    ]
    paths = [path for path in paths if len(path[1]) > 2 and path[1][0] != path[1][-1]]
    sent, taken, paid, received = (Counter() for _ in range(4))
    for amount, route, _ in paths:
        sent.update(dict.fromkeys(route[:-1], amount))
        taken.update(dict.fromkeys(route[1:], amount))
    for p in payments:
        paid[p["from"]] += oracle.cents(p["amount"])
        received[p["to"]] += oracle.cents(p["amount"])
    shares = {a: flow / max(paid[a], received[a]) for a, flow in (sent | taken).items()}
    purity = {account: share * (share >= 0.01) for account, share in shares.items()}
    groups = []
    for path in (path for path in paths if max(map(purity.get, path[1][1:-1])) >= 0.2):
        joined = [group for group in groups if any({*path[1]} & {*p[1]} for p in group)]
        groups = [group for group in groups if group not in joined]
        groups.append([path, *(one for group in joined for one in group)])
    return sorted((sum(path[0] for path in group), score_of(group, purity)) for group in groups)


def score_of(paths, purity):
    def effective(pairs):
        flows = Counter()
        for thing, amount in pairs:
            flows[thing] += amount
        return flows.total() ** 2 / sum(flow**2 for flow in flows.values())

    def mean(pairs):
        values, weights = zip(*pairs, strict=True)
        return sum(map(lambda v, w: v * w, values, weights)) / sum(weights)

    breadth = effective((link, amount) for amount, route, _ in paths for link in pairwise(route))
    breadth += sum(2 * effective((p[1][end], p[0]) for p in paths) - 2 for end in (0, -1))
    breadth += 2 * mean((len(route) - 1, amount) for amount, route, _ in paths) - 4
    pure = mean((purity[mule], amount) for amount, route, _ in paths for mule in route[1:-1])
    stake = min(mean((purity[p[1][end]], p[0]) for p in paths) for end in (0, -1))
    prompt = mean(
        (0 <= oracle.seconds(out.time) - oracle.seconds(into.time) <= 4 * DAY, amount)
        for amount, _, path in paths
        for into, out in pairwise(path.payments)
    )
    return breadth * min(1, (pure - 0.2) / 0.6) * (1 + prompt) * min(1, max(0.5, 4 * stake)) / 4


def screening(seed):
    payments, query = random_ledger(seed, most_accounts=30, most_payments=70)
    payments = [p | {"time": p["time"] * 1000, "amount": 5 + p["amount"] % 7} for p in payments]
    query |= {key: query[key] * 1000 for key in ("start", "end") if key in query}
    if seed % 2:
        query["suspects"] = query.pop("sources") + query.pop("sinks")
    if seed % 5:
        del query["k"]
    return payments, query | {"screen": True, "max_counterparties": [6, 100, 0][seed % 3]}


@pytest.mark.parametrize("step_work", [1, walker.STEP_WORK])
def test_scores_follow_from_the_paths_and_the_flow_is_the_maximum(step_work, monkeypatch):
    monkeypatch.setattr(walker, "STEP_WORK", step_work)
    seen = Counter()
    for seed in range(300):
        payments, query = screening(seed)
        alert = window_of(payments).ask(**query, min_score=0.75)
        timespan = {key: query[key] for key in ("start", "end") if key in query}
        expected = leads_by_the_manual(alert, oracle.usable(payments, timespan))
        expected = [part for lead in expected if lead[1] >= 0.4995 for part in lead]
        listed = sorted((oracle.cents(lead.flow), lead.score) for lead in alert.leads)
        assert [part for lead in listed for part in lead] == pytest.approx(expected, abs=1e-3), seed
        assert [lead.score for lead in alert.leads] == sorted((s for _, s in listed), reverse=True)
        assert (alert.status == "found") == (alert.score > 0.75), seed

        hubs = oracle.hubs_of(payments, query) & oracle.named_by(query)
        assert alert.set_aside == sorted(hubs)
        sides = {
            key: set(query[key]) - hubs for key in ("sources", "sinks", "suspects") if key in query
        }
        usable = oracle.usable(payments, query | sides | {"skip_direct": True})
        sources, sinks = (sides.get(key, sides.get("suspects")) for key in ("sources", "sinks"))
        if "suspects" in sides:  # what a suspect receives goes to its double
            usable = [p | {"to": f"to {p['to']}"} if p["to"] in sinks else p for p in usable]
            sinks = {f"to {sink}" for sink in sinks}
        most = oracle.max_flow(usable, sources, sinks)
        if "k" not in query:
            assert (oracle.cents(alert.flow), alert.optimal) == (most, True), seed
            assert alert.status != "inconclusive" or "lead_hidden" in codes(alert), seed
            assert alert.size == (len(set().union(*sides.values())) if most else 0), seed
        assert alert.size >= alert.query["k"] or most == 0, seed
        seen.update([alert.status, "set aside" * bool(hubs), "leads" * bool(alert.leads)])
    assert min(seen[key] for key in ("found", "below_threshold", "set aside", "leads")) > 20


def test_the_same_payments_in_any_order_give_the_same_leads():
    for seed in range(120):
        payments, query = screening(seed)
        alert = window_of(payments).ask(**query)
        random.Random(seed).shuffle(payments)
        window = window_of([])
        for start in range(0, len(payments), 9):
            window.add(payments[start : start + 9])
        assert essence(window.ask(**query)) == essence(alert), seed
        assert essence(window.ask(**alert.query)) == essence(alert), seed


def test_a_score_depends_on_no_currency():
    payments = [*fan(5), pay("m0", "shop", 70, 5000)]
    larger = [p | {"amount": p["amount"] * 10**9} for p in payments]
    small, large = (window_of(ledger).ask(**S_TO_T).score for ledger in (payments, larger))
    assert small == large > 4


def test_the_papers_query_keeps_its_status_and_gains_leads():
    window = window_of(fan(1))
    alert = window.ask(**S_TO_T)
    assert (alert.status, len(alert.leads), alert.query["min_score"]) == ("found", 1, None)
    assert window.ask(**S_TO_T, min_score=alert.score).status == "below_threshold"
    assert window.ask(**S_TO_T, min_score=0.9).status == "found"
    assert window.ask(**S_TO_T, min_score=0.9, min_density=51).status == "below_threshold"
    assert window.ask(sources=["s"]).leads == []


def test_screen_has_its_own_defaults_and_a_query_may_change_them():
    window = window_of([*fan(6), pay("s", "t", 50, 1)])
    alert = window.ask(sources=["s", "idle"], sinks=["t"], screen=True)
    rules = [alert.query[key] for key in ("k", "skip_direct", "max_counterparties", "min_score")]
    assert (alert.status, alert.flow, rules) == ("found", "600.00", [3, True, 100, "4"])
    assert window.ask(**S_TO_T, screen=True, skip_direct=False).flow == "650.00"
    with pytest.raises(QueryError, match="a trace has no leads"):
        window.ask(sources=["s"], screen=True)


def test_a_hub_on_the_list_is_set_aside_and_joins_nobody():
    through = [pay("s", "exchange", 90, 2), pay("exchange", "t", 80, 3), *crowd("exchange")]
    for lists in ({"suspects": ["s", "t", "exchange"]}, {"sources": ["s"], "sinks": ["exchange"]}):
        alert = window_of(through).ask(**lists, screen=True)
        assert (alert.status, alert.flow, alert.set_aside) == (
            "below_threshold",
            "0.00",
            ["exchange"],
        )
        assert "Hubs set aside" in render_page(alert)
    assert window_of(through).ask(suspects=["exchange"], screen=True).status == "below_threshold"


def test_suspects_both_send_and_receive_but_a_path_home_is_in_no_lead():
    back = [pay(*ends, 100, 9000) for n in range(3) for ends in (("t", f"n{n}"), (f"n{n}", "s"))]
    alert = window_of(fan(3) + back).ask(suspects=["s", "t"], screen=True)
    [lead] = alert.leads
    assert (alert.status, alert.size, alert.padding, lead.flow) == ("found", 2, [], "600.00")
    assert sorted(lead.sources) == sorted(lead.sinks) == ["s", "t"]
    home = window_of(fan(3) + back).ask(suspects=["s", "idle"], screen=True)
    assert (home.status, home.flow, home.leads) == ("below_threshold", "300.00", [])


def test_a_lead_names_neither_small_ends_nor_those_that_ordinary_business_joins():
    dust = [pay("small", "m0", 1, 1000), pay("m0", "t", 1, 1060)]
    trade = [pay("s", "firm", 900, 1), pay("firm", "other", 900, 2), pay("firm", "q", 90_000, 3)]
    window = window_of(fan(8) + dust + trade)
    [lead] = window.ask(sources=["s", "small"], sinks=["t", "other"], screen=True).leads
    assert (lead.sources, lead.sinks, lead.flow) == (["s"], ["t"], "801.00")


def test_a_flow_that_spreads_over_dense_traffic_by_chance_is_no_lead():
    rng = random.Random(0)
    ends = (rng.sample(range(400), 2) for _ in range(4000))
    window = window_of(
        [pay(*pair, round(rng.lognormvariate(8, 1)), n) for n, pair in enumerate(ends)]
    )
    alert = window.ask(sources=range(8), sinks=range(8, 16), screen=True)
    assert (alert.status, len(alert.intermediaries) > 50) == ("below_threshold", True)


def test_a_low_score_is_no_all_clear_where_a_route_may_be_missing():
    broken = [pay("s", "M", 9, 1), pay("m", "t", 9, 2)]
    alert = window_of(broken).ask(**S_TO_T, screen=True)
    assert (alert.status, codes(alert)) == ("inconclusive", ["two_spellings"])


MULES = [f"m{n}" for n in range(5)]
LARGER = [pay("u", "x", 10_000, 1), pay("x", "v", 10_000, 2)]
BOTH = {"sources": ["s", "u"], "sinks": ["t", "v"]}


@pytest.mark.parametrize(
    ("payments", "question", "advice"),
    [
        (fan(5), {"suspects": ["s", "t", *MULES]}, "'s' in `sources`, and 't' in `sinks`"),
        (fan(5), {"suspects": ["s", "t", *MULES[:2]]}, "'s' in `sources`, and 't' in `sinks`"),
        (fan(5), {"suspects": ["s", "t", *MULES], "skip_direct": False}, "'s' in `sources`"),
        (fan(5), {"sources": ["s", *MULES], "sinks": ["t"]}, "'s' in `sources`"),
        (fan(5) + LARGER, BOTH | {"k": 2}, "`k` = 4"),
        (fan(5) + LARGER, BOTH | {"screen": False, "min_score": 4}, "`k` = 4"),
    ],
)
def test_a_lead_that_the_way_of_asking_hides_is_no_all_clear(payments, question, advice):
    alert = window_of(payments).ask(**{"screen": True} | question)
    assert (alert.status, codes(alert)) == ("inconclusive", ["lead_hidden"])
    assert advice in alert.warnings[0].message
    weak = window_of(fan(2) + LARGER).ask(**{"screen": True} | question)
    assert (weak.status, codes(weak)) == ("below_threshold", [])


def test_money_that_could_as_well_have_gone_home_hides_no_ring():
    for time in (1030, 2000):
        home = [pay(f"m{n}", "s", 100, time) for n in range(10)]
        alert = window_of(fan(10) + home).ask(suspects=["s", "t"], screen=True)
        assert alert.status == "found" or codes(alert) == ["lead_hidden"]


def test_the_twin_of_a_hub_that_was_set_aside_is_no_all_clear():
    alert = window_of(fan(5) + crowd("S")).ask(sources=["S"], sinks=["t"], screen=True)
    assert (alert.status, codes(alert), alert.stopped_at) == ("inconclusive", ["two_spellings"], [])


def test_any_lead_passes_a_threshold_of_zero():
    window = window_of([*fan(1), pay("other", "m0", 200, 1)])
    assert window.ask(**S_TO_T, screen=True).leads == []
    assert window.ask(**S_TO_T, screen=True, min_score=0).status == "found"
