import random
from decimal import Decimal
from fractions import Fraction

import pytest

from conan_stream import Alert, CapacityError, QueryError
from tests.support import oracle
from tests.support.samples import CASE, CASES, essence, pay, random_ledger, window_of
from tests.support.stack import codes

PAPER_METHODS = ["dc", "peel", "peel*", "peel-dc", "peel-dc*"]


@pytest.mark.parametrize("method", ["dc", "auto"])
@pytest.mark.parametrize("case", CASES, ids=CASE)
def test_known_cases(case, method):
    alert = window_of(case["payments"]).ask(**case["query"], method=method)
    assert {key: getattr(alert, key) for key in case["expect"]} == case["expect"]
    assert alert.optimal
    oracle.check_group(alert, case["payments"], case["query"])


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_the_papers_example(method):
    case = CASE["running-example"]
    alert = window_of(case["payments"]).ask(**case["query"], method=method)
    assert alert.density == 3.2
    assert [member.account for member in alert.sources] == ["s2", "s4"]
    assert [member.account for member in alert.sinks] == ["t5", "t2", "t3"]


def test_peeling_falls_for_the_decoys_and_does_not_claim_to_be_best():
    case = CASE["decoys"]
    alert = window_of(case["payments"]).ask(**case["query"], method="peel-dc*")
    assert (alert.density, alert.optimal) == (500.5, False)
    assert alert.density_bound >= 4000


def test_every_method_against_brute_force():
    with_flow = 0
    for seed in range(300):
        payments, query = random_ledger(seed)
        window = window_of(payments)
        flows = oracle.best_flows(oracle.usable(payments, query), query["sources"], query["sinks"])
        flow, size = oracle.densest(flows, query["k"])
        alerts = {method: window.ask(**query, method=method) for method in [*PAPER_METHODS, "auto"]}
        for method, alert in alerts.items():
            oracle.check_group(alert, payments, query)
            assert alert.status == ("found" if flow else "no_flow"), (seed, method)
            assert Fraction(alert.density_bound) >= Fraction(flow, 100 * size), (seed, method)
            if flow and alert.optimal:
                assert oracle.cents(alert.flow) * size == flow * alert.size, (seed, method)
            assert all(oracle.cents(point.flow) <= flows[point.size] for point in alert.curve)
        if flow:
            with_flow += 1
            for exact in (alerts["dc"], alerts["auto"]):
                assert (oracle.cents(exact.flow), exact.size, exact.optimal) == (flow, size, True)
            assert [oracle.cents(point.flow) for point in alerts["dc"].curve] == flows[2:]
            assert alerts["peel*"].curve == alerts["peel"].curve
            assert alerts["peel-dc*"].curve == alerts["peel-dc"].curve
    assert with_flow > 150


@pytest.mark.parametrize("seed", range(12))
def test_flows_on_long_chains_match_an_independent_solver(seed):
    payments, query = random_ledger(seed, most_named=12, most_accounts=30, most_payments=2500)
    alert = window_of(payments).ask(**query)
    oracle.check_group(alert, payments, query)


def test_the_answer_does_not_depend_on_the_order_of_arrival():
    for seed in range(100):
        payments, query = random_ledger(seed, most_named=14, most_accounts=25, most_payments=150)
        expected = essence(window_of(payments).ask(**query))
        random.Random(seed).shuffle(payments)
        window = window_of([])
        for start in range(0, len(payments), 7):
            window.add(payments[start : start + 7])
        query["sources"].reverse()
        assert essence(window.ask(**query)) == expected


def test_suspects_are_split_by_what_they_move_between_each_other():
    split = 0
    for seed in range(150):
        payments, query = random_ledger(seed, most_payments=25)
        query["suspects"] = query.pop("sources") + query.pop("sinks")
        window = window_of(payments)
        alert = window.ask(**query)
        sources = oracle.sources_among(oracle.usable(payments, query), query["suspects"])
        is_in_doubt = "routes_not_counted" in codes(alert)  # then the query keeps its `suspects`
        assert (alert.query["sources"] or []) == ([] if is_in_doubt else sources), seed
        assert essence(window.ask(**alert.query)) == essence(alert)
        split += bool(sources)
    assert split > 60


def test_a_round_trip_makes_no_source():
    window = window_of([pay("a", "m", 9, 1), pay("m", "a", 1, 2), pay("b", "x", 1, 1)])
    alert = window.ask(suspects=["a", "b"])
    assert (alert.status, alert.query["sources"]) == ("no_flow", None)


def test_an_idle_account_pads_the_group_before_one_that_has_a_route():
    window = window_of([pay("s", "m", 5, 1), pay("bystander", "m", 1, 1), pay("m", "t", 5, 2)])
    alert = window.ask(sources=["s", "bystander", "idle"], sinks=["t"], k=3)
    assert [member.account for member in alert.sources] == ["s"]
    assert (alert.padding, alert.unknown_accounts) == (["idle"], ["idle"])


@pytest.mark.parametrize(
    ("least", "status"),
    [("0.15", "found"), (Decimal("0.15000000000000000001"), "below_threshold"), (0, "found")],
)
def test_the_threshold_is_compared_exactly(least, status):
    case = CASE["cents"]
    assert window_of(case["payments"]).ask(**case["query"], min_density=least).status == status


def test_a_threshold_between_the_density_and_the_bound_is_inconclusive():
    case = CASE["decoys"]
    alert = window_of(case["payments"]).ask(**case["query"], method="peel", min_density=1000)
    assert alert.status == "inconclusive"


def test_dc_refuses_a_large_component():
    sinks = [f"t{n}" for n in range(20)]
    window = window_of([pay("s", sink, 1, 1) for sink in sinks])
    with pytest.raises(QueryError, match="21 connected"):
        window.ask(sources=["s"], sinks=sinks, method="dc")


def test_sums_past_64_bits_are_refused_and_never_wrap():
    window = window_of([pay("s", "t", 2**62, time) for time in range(4)], decimals=0)
    with pytest.raises(CapacityError, match="add up to more than"):
        window.ask(sources=["s"], sinks=["t"])
    window = window_of([pay("s", "t", 2**58, time) for time in range(4)], decimals=0)
    assert window.ask(sources=["s"], sinks=["t"]).flow == str(2**60)


def test_an_alert_survives_json_with_its_labels_untouched():
    case, labels = CASE["regret"], {"score": Decimal("0.10000000000000000001"), "n": [2**70]}
    alert = window_of(case["payments"]).ask(**case["query"], labels=labels)
    assert b'"score":0.10000000000000000001' in alert.to_json()
    assert Alert.from_json(alert.to_json()) == alert
