"""Reading only part of the window, forced on small networks and held against brute force."""

import random
import threading
from fractions import Fraction

import numpy as np
import pytest

from conan_stream.densest.maxflow.pseudoflow import new_meter
from conan_stream.densest.network import walker
from conan_stream.densest.partial import bounds, lower, reading, upper
from conan_stream.engine import partial, plan
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import BYTES_PER_REDUCED_PAYMENT, EngineSettings
from conan_stream.jit import second_core
from conan_stream.model.query_message import query_of
from conan_stream.rtfn.state import ids_of
from tests.library.watch.test_watch import Watcher
from tests.support import oracle
from tests.support.plans import plan_of
from tests.support.samples import essence, pay, random_ledger, ruled_ledger, window_of
from tests.support.stack import codes

SIZES = {"most_named": 7, "most_accounts": 40, "most_payments": 250}


@pytest.fixture(autouse=True)
def forced(monkeypatch):
    """Every query starts partly, with budgets so small that it takes many rounds."""
    for module, name, value in (
        (plan, "NEAR", 0),
        (plan, "AFFORDABLE", 0),
        (plan, "READ_FOR_EACH_OWN", 1e-9),
        (bounds, "FIRST_BUDGET", 1),
        (bounds, "MOST_IDLE", 5),
        (bounds, "_FIRST_BUDGET_FOR_EACH_OWN", 0),
        (upper, "SMALL_ACCOUNT", 1),
        (walker, "STEP_WORK", 20),
    ):
        monkeypatch.setattr(module, name, value)


def treat_as_large(monkeypatch):
    monkeypatch.setattr(partial, "LARGE", 0)
    monkeypatch.setattr("conan_stream.densest.partial.reading.BUSY_ACCOUNT", 4)
    monkeypatch.setattr("conan_stream.densest.partial.reading._LONGEST_TRAIL", 12)


def ask(window, query, **settings):
    return answer(window._window, query_of(query, "q"), EngineSettings(**settings), "id")


def optimum(payments, query):
    flows = oracle.best_flows(oracle.usable(payments, query), query["sources"], query["sinks"])
    return *oracle.densest(flows, query["k"]), flows


def ledger(seed):
    payments, query = random_ledger(seed, **SIZES)
    return payments, query | {"skip_direct": seed % 5 == 0}


def test_answers_are_exact_and_proven(monkeypatch):
    rounds, read_on = [], bounds.read_on
    monkeypatch.setattr(bounds, "read_on", lambda *a: rounds.append(read_on(*a)) or rounds[-1])
    for seed in range(200):
        payments, query = ledger(seed)
        alert, (flow, size, flows) = ask(window_of(payments), query), optimum(payments, query)
        assert (oracle.cents(alert.flow), alert.optimal) == (flow, True), seed
        assert (alert.status, alert.size) == (("found", size) if flow else ("no_flow", 0)), seed
        assert set(codes(alert)) <= {"through_hubs"}, seed
        assert all(oracle.cents(point.flow) <= flows[point.size] for point in alert.curve)
        oracle.check_group(alert, payments, query)
    assert min(sum(r.is_exhaustive == kind for r in rounds) for kind in (True, False)) > 50


def test_as_a_large_query_it_finds_the_best_group_too(monkeypatch):
    treat_as_large(monkeypatch)
    for seed in range(60):
        payments, query = ledger(seed)
        alert, (flow, _, _) = ask(window_of(payments), query), optimum(payments, query)
        assert (oracle.cents(alert.flow), alert.optimal) == (flow, True), seed
        oracle.check_group(alert, payments, query)


def closed_flow(payments, query, is_read):
    """With some payments read already, as other groups leave them."""
    window = window_of(payments)
    unread = plan_of(window, query).network
    if not isinstance(unread, partial.Unread):
        return None
    closing = bounds.Bounds(unread.reader, unread.own, 10**6, new_meter())
    slots = np.arange(len(window), dtype=np.int32)
    closing.lower_slots = slots[list(map(is_read, ids_of(window._window.state, slots).strings()))]
    return closing.close(np.ones(len(unread.own.named), np.bool_), lambda _: True)


def test_a_route_that_runs_back_along_the_flow_between_two_minimum_cuts_is_found(monkeypatch):
    monkeypatch.setattr(bounds, "FIRST_BUDGET", 100)
    hops = {"su": 1, "uv": 5, "vt": 10, "sa": 2, "av": 8, "ub": 3, "bt": 9}
    payments = [pay(*ends, 10, time, ends) for ends, time in hops.items()]
    query = {"sources": ["s"], "sinks": ["t"]}
    assert closed_flow(payments, query, ["su", "uv", "vt"].__contains__) == (2000, True)


def test_flows_are_exact_from_any_start_where_all_amounts_are_equal(monkeypatch):
    monkeypatch.setattr(bounds, "FIRST_BUDGET", 100)
    for seed in range(600):
        rng = random.Random(seed)
        payments = [
            pay(*rng.sample("stabcdefg", 2), 1, rng.randrange(40), f"p{n}") for n in range(45)
        ]
        read = {payment["id"] for payment in payments if rng.random() < 0.6}
        found = closed_flow(payments, {"sources": ["s"], "sinks": ["t"]}, read.__contains__)
        assert found in (None, (oracle.max_flow(payments, "s", "t"), True)), seed


def test_huge_payments_that_only_the_stand_in_joins_fail_nothing():
    busy = [pay(a, b, 1, time) for time in (3, 4, 5) for a, b in ("ap", "qb")]
    payments = [pay("s", "a", 2**62, 1), pay("b", "t", 2**62, 9), pay("a", "b", 7, 6), *busy]
    alert = ask(window_of(payments, decimals=0), {"sources": ["s"], "sinks": ["t"]}, decimals=0)
    assert alert.flow == "7"


def test_suspects_get_what_the_whole_network_gives():
    for seed in range(80):
        payments, query = ledger(seed)
        query["suspects"] = query.pop("sources") + query.pop("sinks")
        partly, whole = (ask(window_of(payments), query | {"method": m}) for m in ("auto", "dc"))
        for name in ("flow", "size", "status", "skipped_direct"):
            assert getattr(partly, name) == getattr(whole, name), seed


@pytest.mark.parametrize("limit", ["effort", "deadline", "memory", "large"])
def test_cut_short_it_is_still_valid_and_says_what_is_not_exact(limit, monkeypatch):
    if limit == "large":
        treat_as_large(monkeypatch)
    unproven = inexact = 0
    for seed in range(100):
        payments, query = ruled_ledger(seed, **SIZES) if limit == "memory" else ledger(seed)
        settings = {
            "effort": {"effort": [1e-9, 3e-5, 1e-4][seed % 3]},
            "large": {"effort": [1e-4, 1e-3][seed % 2]},
            "deadline": {"deadline_seconds": 1e-9},
            "memory": {"max_network_bytes": [8, 20, 60][seed % 3] * BYTES_PER_REDUCED_PAYMENT},
        }[limit]
        alert, (flow, size, _) = (
            ask(window_of(payments), query, **settings),
            optimum(payments, query),
        )
        if limit == "memory" and alert.error:
            assert alert.error.code == "network_too_large"
            continue
        assert Fraction(alert.density_bound) >= Fraction(flow, 100 * size), seed
        assert not alert.optimal or oracle.cents(alert.flow) * size == flow * alert.size, seed
        assert alert.status != "no_flow" or flow == 0, seed
        oracle.check_paths(alert, payments, query.get("ignore_time", False))
        if not {"flow_not_maximal", "rings_unproven"} & set(codes(alert)):
            oracle.check_group(alert, payments, query)
        unproven += not alert.optimal
        inexact += "flow_not_maximal" in codes(alert)
    assert unproven > 0
    assert inexact > 0


@pytest.mark.parametrize(("effort", "is_large"), [(1, False), (5e-5, False), (5e-4, True)])
def test_the_order_of_arrival_changes_nothing(effort, is_large, monkeypatch):
    if is_large:
        treat_as_large(monkeypatch)
    for seed in range(80):
        payments, query = ledger(seed)
        expected = essence(ask(window_of(payments), query, effort=effort))
        random.Random(seed).shuffle(payments)
        window = window_of([])
        for start in range(0, len(payments), 17):
            window.add(payments[start : start + 17])
        assert essence(ask(window, query, effort=effort)) == expected, seed


@pytest.mark.parametrize(("effort", "is_large"), [(1, False), (5e-4, True)])
def test_a_second_thread_changes_nothing(effort, is_large, monkeypatch):
    if is_large:
        treat_as_large(monkeypatch)
    monkeypatch.setattr(reading, "WORTH_A_THREAD", 0)
    threads, charge = set(), reading.Reader.charge

    def noting(reader, payments):
        threads.add(threading.current_thread().name)
        charge(reader, payments)

    monkeypatch.setattr(reading.Reader, "charge", noting)
    for seed in range(30):
        payments, query = ledger(seed)
        alerts = []
        for spare in (0, 1):
            monkeypatch.setattr(second_core, "SPARE_CORES", threading.Semaphore(spare))
            alerts.append(ask(window_of(payments), query, effort=effort))
        assert essence(alerts[0]) == essence(alerts[1]), seed
        assert alerts[0].stats.max_flows == alerts[1].stats.max_flows, seed
    assert "second-core" in threads


def test_a_query_under_the_windows_own_lock_starts_no_thread_that_would_wait_for_it(monkeypatch):
    monkeypatch.setattr(reading, "WORTH_A_THREAD", 0)
    monkeypatch.setattr(second_core, "SPARE_CORES", threading.Semaphore(1))
    for seed in range(10):
        payments, query = ledger(seed)
        window = window_of(payments)
        with window._window.lock:
            assert oracle.cents(ask(window, query).flow) == optimum(payments, query)[0]


def test_each_round_starts_from_the_whole_flow_of_the_one_before(monkeypatch):
    """Busy accounts have express arcs, and here the ends relay too."""
    started, warm_start = [], lower.warm_start

    def checking(flow, network, carried):
        warm_start(flow, network, carried)
        graph, arcs = flow.graph, flow.graph.payment_arcs
        assert (graph.capacities[arcs] - graph.residuals[arcs] == carried).all()
        assert (graph.residuals >= 0).all()
        assert not np.delete(flow.excesses, flow.nodes).any()
        assert (flow.excesses[flow.nodes] * np.where(flow.is_source, 1, -1) <= 0).all()
        started.append((carried.any(), network.node_counts.max()))

    monkeypatch.setattr(lower, "warm_start", checking)
    for seed in range(12):
        rng = random.Random(seed)
        payments = [
            pay(*rng.sample("stuvab", 2), rng.randint(1, 99), rng.randrange(2000), f"p{n}")
            for n in range(900)
        ]
        query = {"sources": ["s", "u"], "sinks": ["t", "v"]}
        found = closed_flow(payments, query, lambda id: int(id[1:]) % 9 > 0)
        assert found == (oracle.max_flow(payments, "su", "tv"), True), seed
    assert max(nodes for has_flow, nodes in started if has_flow) > 64


def test_a_watch_always_names_a_densest_group():
    exact, looks = EngineSettings(decimals=0, change_share=0, clear_margin=0), 0
    for seed in range(12):
        rng, query = random.Random(seed), {"sources": ["0", "1"], "sinks": ["2", "3"], "k": 2}
        watcher, sent = Watcher(span=25, settings=exact, **query), []
        for now in range(70):
            sent.append(
                (*map(str, rng.sample(range(12), 2)), rng.randint(1, 9), now - rng.choice([0, 9]))
            )
            watcher.after(sent[-1])
            held = [
                pay(a, b, n, t + 99) for a, b, n, t in sent if t >= watcher.context.window.horizon
            ]
            flow, size, _ = optimum(held, query)
            said = watcher.published
            assert (Fraction(said.flow) / said.size if said.raised else 0) == Fraction(
                flow, 100 * size
            )
        looks += watcher.standing.solves
    assert 100 < looks < 12 * 70


@pytest.mark.parametrize("payer", ["s", "distributor"])
def test_a_network_too_large_for_memory_gets_an_answer_from_what_fits(payer):
    fan = [p for n in range(200) for p in (pay(payer, f"m{n}", 1, 1), pay(f"m{n}", "t", 1, 2))]
    fan += [pay("s", payer, 200, 0)]
    query = {"sources": ["s"], "sinks": ["t"], "method": "dc"}
    alert = ask(window_of(fan), query, max_network_bytes=250 * BYTES_PER_REDUCED_PAYMENT)
    assert (alert.flow, alert.density_bound, alert.optimal) == ("100.00", 100, False)
    assert codes(alert)[:2] == ["method_replaced", "flow_not_maximal"]
