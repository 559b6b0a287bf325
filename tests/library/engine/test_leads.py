"""Leads and their scores, worked out by hand, by the manual and by the oracle."""

import json
import math
import random
from collections import Counter
from itertools import pairwise

import pytest

from conan_stream import Alert, QueryError
from conan_stream.densest.network import walker
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.model.query_message import query_of
from conan_stream.report.leads import headline
from conan_stream.report.names import Names
from conan_stream.report.page import render_page
from conan_stream.rings import statements
from tests.support import oracle
from tests.support.rings import SHAPES, accounts_of, planted, traffic
from tests.support.samples import essence, fan, pay, random_ledger, window_of
from tests.support.stack import codes

DAY = 86_400
S_TO_T = {"sources": ["s"], "sinks": ["t"]}


def crowd(hub):
    return [pay(f"c{n}", hub, 50, 1) for n in range(101)]


def test_each_figure_of_a_lead_by_hand():
    payments = [
        pay("a", "m", 300, 0),
        pay("m", "x", 300, DAY),  # promptly
        pay("b", "n", 200, 2 * DAY),
        pay("n", "o", 200, 3 * DAY),  # promptly
        pay("o", "x", 200, 8 * DAY),  # not promptly
        pay("employer", "n", 2000, 9 * DAY),  # so the ring is an eleventh of n's business
        pay("x", "shop", 2000, 9 * DAY),  # and a quarter of x's
    ]
    alert = window_of(payments).ask(sources=["a", "b"], sinks=["x"], screen=True)
    [lead] = alert.leads
    links = 1200**2 / (2 * 300**2 + 3 * 200**2)
    ends = 500**2 / (300**2 + 200**2) + 1
    hops = (300 * 2 + 200 * 3) / 500
    purity = (300 + 200 / 11 + 200) / 700
    stake, promptness = 500 / 2000, 500 / 700
    figures = lead.links, lead.ends, lead.hops, lead.purity, lead.stake, lead.promptness
    assert figures == pytest.approx((links, ends, hops, purity, stake, promptness), abs=1e-3)
    assert (lead.chain, lead.rejoins, lead.other_mules, lead.listed_ends) == (2, 0, 1, 3)
    assert (lead.evidence, lead.rarity, lead.coverage, lead.crowding) == (2, 0, 1, 0)
    score = 1 + 1.1 + math.log(2) / 4 + 1.25
    assert alert.score == lead.score == pytest.approx(score, abs=1e-3)
    named = lead.flow, lead.sources, lead.sinks, lead.intermediaries
    assert named == ("500.00", ["a", "b"], ["x"], ["m", "n", "o"])
    mules = [(m.account, m.passed, m.received, m.paid, m.seconds_held) for m in lead.mules]
    assert mules == [
        ("m", "300.00", "300.00", "300.00", DAY),
        ("n", "200.00", "2200.00", "200.00", DAY),
        ("o", "200.00", "200.00", "200.00", 5 * DAY),
    ]
    assert (alert.status, alert.flow, len(lead.paths)) == ("below_threshold", "500.00", 2)
    assert "o received 200.00 and passed on 200.00 after 5 days" in render_page(alert)
    assert Alert.from_json(alert.to_json()) == alert


def score_by_the_manual(lead, as_suspects):
    steps = 1 + 1.1 * (lead.chain - 1) + lead.rejoins + 0.25 * math.log(1 + lead.other_mules)
    mules = lead.chain + lead.rejoins + lead.other_mules
    nats = steps * lead.evidence + 2.5 * lead.rarity * min(1, mules / 2)
    factor = (0.51 + 0.49 * lead.coverage**2) / (1 + lead.crowding * (0.45 if as_suspects else 0.2))
    return nats / 2 * factor + 1.25 * min(6, max(0, lead.listed_ends - 2 - 2 * lead.crowding))


def check_paths(lead, payments):
    """They are real payments, in order and within their amounts, and add up to the lead's flow."""
    held, carried = Counter(), Counter()
    for p in payments:
        held[p["from"], p["to"], oracle.cents(p["amount"]), p["time"]] += oracle.cents(p["amount"])
    for path in lead.paths:
        for hop in path.payments:
            payment = hop.payer, hop.payee, oracle.cents(hop.amount), oracle.seconds(hop.time)
            carried[payment] += oracle.cents(path.amount)
            assert {hop.payer, hop.payee} <= accounts_of(lead)
        for into, out in pairwise(path.payments):
            assert into.payee == out.payer
            assert oracle.seconds(into.time) <= oracle.seconds(out.time)
    assert carried <= held
    assert sum(oracle.cents(path.amount) for path in lead.paths) == oracle.cents(lead.flow)


@pytest.mark.parametrize("crowd", [0, 600, 3000])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_leads_flow_is_the_maximum_of_its_rings_payments(shape, crowd):
    rng = random.Random(shape)
    ring = planted(shape, rng)
    payments = ring.payments + ring.other_business + traffic(rng, crowd)
    lead = window_of(payments).ask(**ring.question).leads[0]
    own = [p | {"to": "b"} if p["to"] == "a" else p for p in ring.payments]  # a circle is cut open
    assert accounts_of(lead) - {*lead.other_ends} == ring.accounts
    assert oracle.cents(lead.flow) == oracle.max_flow(own, {"a"}, {"b"})
    assert lead.score == pytest.approx(score_by_the_manual(lead, shape == "circle"), abs=1e-3)
    check_paths(lead, payments)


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
def test_scores_follow_from_their_parts_and_the_alerts_flow_is_the_maximum(step_work, monkeypatch):
    monkeypatch.setattr(walker, "STEP_WORK", step_work)
    monkeypatch.setattr(statements, "STEP_WORK", step_work)
    seen = Counter()
    for seed in range(300):
        payments, query = screening(seed)
        alert = window_of(payments).ask(**query, min_score=0.75)
        for lead in alert.leads:
            expected = score_by_the_manual(lead, "suspects" in query)
            assert lead.score == pytest.approx(expected, abs=1e-3), seed
            check_paths(
                lead,
                oracle.usable(payments, query | {"max_counterparties": 0, "ignore_time": False}),
            )
        scores = [lead.score for lead in alert.leads]
        assert scores == sorted(scores, reverse=True)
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
            assert alert.status != "inconclusive", seed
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


def test_suspects_both_send_and_receive_and_money_that_comes_home_is_a_circle():
    back = [pay(*ends, 100, 9000) for n in range(3) for ends in (("t", f"n{n}"), (f"n{n}", "s"))]
    alert = window_of(fan(3) + back).ask(suspects=["s", "t"], screen=True)
    assert (alert.status, alert.size, alert.padding, alert.flow) == ("found", 2, [], "600.00")
    home = window_of(fan(3) + back).ask(suspects=["s", "idle"], screen=True)
    for [lead] in (alert.leads, home.leads):
        assert (lead.sources, lead.sinks, lead.flow) == (["s"], ["s"], "300.00")
    assert window_of(fan(9)).ask(suspects=["s", "idle"], screen=True).leads == []


def test_a_lead_names_neither_small_ends_nor_those_that_ordinary_business_joins():
    dust = [pay("small", "m0", 1, 1000), pay("m0", "t", 1, 1060)]
    trade = [pay("s", "firm", 900, 1), pay("firm", "other", 900, 2), pay("firm", "q", 90_000, 3)]
    window = window_of(fan(8) + dust + trade)
    lead, *others = window.ask(sources=["s", "small"], sinks=["t", "other"], screen=True).leads
    assert [other.score for other in others] == [1] * len(others)  # each has one go-between
    assert (lead.sources, lead.sinks, lead.flow) == (["s"], ["t"], "800.00")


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
    "question",
    [
        {"suspects": ["s", "t", *MULES]},
        {"suspects": ["s", "t", *MULES[:2]]},
        {"suspects": ["s", "t", *MULES], "skip_direct": False},
        {"sources": ["s", *MULES], "sinks": ["t"]},
        BOTH | {"k": 2},
        BOTH | {"screen": False, "min_score": 4},
    ],
)
def test_no_way_of_asking_hides_a_lead(question):
    alert = window_of(fan(5) + LARGER).ask(**{"screen": True} | question)
    assert (alert.status, codes(alert), alert.leads[0].intermediaries) == ("found", [], MULES)
    weak = window_of(fan(2) + LARGER).ask(**{"screen": True} | question)
    assert (weak.status, codes(weak)) == ("below_threshold", [])


def test_rings_that_are_too_large_to_read_are_no_all_clear():
    query = query_of(S_TO_T | {"screen": True}, "")
    alert = answer(window_of(fan(20))._window, query, EngineSettings(max_network_bytes=2**15), "")
    assert (alert.status, codes(alert), alert.leads) == ("inconclusive", ["lead_hidden"], [])


def test_money_that_could_as_well_have_gone_home_hides_no_ring():
    for time in (1030, 2000):
        home = [pay(f"m{n}", "s", 100, time) for n in range(10)]
        assert window_of(fan(10) + home).ask(suspects=["s", "t"], screen=True).status == "found"


def test_the_twin_of_a_hub_that_was_set_aside_is_no_all_clear():
    alert = window_of(fan(5) + crowd("S")).ask(sources=["S"], sinks=["t"], screen=True)
    assert (alert.status, codes(alert), alert.stopped_at) == ("inconclusive", ["two_spellings"], [])


def test_any_lead_passes_a_threshold_of_zero():
    window = window_of(fan(1))
    assert window.ask(**S_TO_T, screen=True).status == "below_threshold"
    assert window.ask(**S_TO_T, screen=True, min_score=0).status == "found"


def test_all_the_leads_share_max_paths_and_the_strongest_comes_first():
    payments = [p for n in range(12) for p in fan(20 + n, f"r{n}-")]
    lists = {side: [f"r{n}-{end}" for n in range(12)] for side, [end] in S_TO_T.items()}
    query = query_of(lists | {"screen": True}, "")
    alert = answer(window_of(payments)._window, query, EngineSettings(max_paths=70), "")
    assert [len(lead.paths) for lead in alert.leads] == [31, 30, 9, *[0] * 9]
    assert "from r0-s to r0-t" in " ".join(headline(alert, 1, alert.leads[-1], Names({})).split())


def test_a_lead_of_an_earlier_release_is_still_read_and_shown():
    message = json.loads(window_of(fan(5)).ask(**S_TO_T, screen=True).to_json())
    mule = {"account": "m0", "passed": "90.00", "received": "100.00", "paid": "95.00"}
    figures = dict.fromkeys(("links", "ends", "hops", "purity", "stake", "promptness"), 1.0)
    lead = {"score": 5.0, "flow": "90.00", **S_TO_T, "intermediaries": ["m0"], **figures}
    message["leads"] = [lead | {"mules": [mule | {"seconds_held": 120.0}]}]
    page = render_page(Alert.from_json(json.dumps(message)))
    assert "Lead 1, score 5.0: 90.00 from s to t, through 1 mule." in page
    assert "m0 received 100.00 and passed on 90.00 after 2 minutes" in page


@pytest.mark.parametrize(
    ("onward", "question", "status"),
    [
        ("t", {}, "inconclusive"),
        ("t", {"min_density": 40_000}, "inconclusive"),
        ("t", {"min_density": 50_000}, "below_threshold"),  # even through m it is not so dense
        ("t", {"min_density": 1}, "found"),
        ("t", {"screen": True}, "below_threshold"),  # the score sees through dust
        ("elsewhere", {}, "below_threshold"),
    ],
)
def test_hub_by_dust_is_raised_only_where_the_dust_changes_the_answer(onward, question, status):
    dust = [pay(f"d{n}", "m", "0.01", 1) for n in range(101)]
    routes = [pay("s", "m", 90_000, 2), pay("m", onward, 90_000, 3), pay("s", "t", 10, 4)]
    question = {"min_density": 100, "max_counterparties": 100} | question
    alert = window_of(dust + routes).ask(**S_TO_T, **question)
    assert (alert.status, "hub_by_dust" in codes(alert)) == (status, status == "inconclusive")
