import random
import subprocess
import sys
from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.view import look
from conan_stream.flow.cuts import payments_of, read_cuts
from conan_stream.flow.pseudoflow import WORK, WORK_LIMIT, Pseudoflow, new_meter
from conan_stream.flow.push_relabel import STOPPED, push_relabel
from conan_stream.flow.settle import evaluate, flow_without
from conan_stream.network.compress import compress
from conan_stream.network.trim import trimmed_amounts
from conan_stream.query_message import query_of
from conan_stream.search.branch import Effort, propose
from tests.support import oracle
from tests.support.samples import CASE, ROOT, essence, pay, random_ledger, window_of
from tests.support.stack import codes


def ask(window, query, **settings):
    return answer(window._window, query_of(query, "q"), EngineSettings(**settings), "id")


class Flows:
    """One query's pseudoflow, beside the oracle."""

    def __init__(self, payments, query):
        self.payments = oracle.usable(payments, query)
        self.view = look(window_of(payments)._window, query_of(query, "q"), EngineSettings(), None)
        if len(self.view.reduced.slots):
            sides = self.view.reduced, len(self.view.sources), len(self.view.sinks)
            network = compress(*sides, split=False)
            self.flow = Pseudoflow.of(network, trimmed_amounts(*sides), new_meter())
            [self.part], self.accounts = network.components, network.terminals.accounts

    def expected(self, group):
        names = {self.view.names[account] for account in self.accounts[group]}
        sides = (names & set(side) for side in (self.view.sources, self.view.sinks))
        return oracle.max_flow(self.payments, *sides)


def some_flows(count, **sizes):
    candidates = (Flows(*random_ledger(seed, **sizes)) for seed in range(count))
    return [flows for flows in candidates if len(flows.view.reduced.slots)]


def test_any_group_may_follow_any_other_even_after_a_stop():
    rng, stops = np.random.default_rng(0), 0
    for case in some_flows(40, most_named=12, most_accounts=40, most_payments=600):
        flow, part = case.flow, case.part
        for _ in range(6):
            flow.meter[WORK_LIMIT] = flow.meter[WORK] + rng.integers(2 * len(flow.graph.links))
            stops += evaluate(flow, part, rng.random(part.last) < 0.6) == STOPPED
            flow.meter[WORK_LIMIT] = 2**62
            group = rng.random(part.last) < 0.7
            assert evaluate(flow, part, group) == case.expected(group)
            for member in group.nonzero()[0][-2:].tolist():
                others = group & (np.arange(part.last) != member)
                assert flow_without(flow, part, member, group[:0]) == case.expected(others)
    assert stops > 20


def test_push_relabel_alone_leaves_a_conserved_flow_and_an_equal_cut():
    rng = np.random.default_rng(1)
    for case in some_flows(80, most_named=12, most_accounts=40, most_payments=400):
        flow, part, graph = case.flow, case.part, case.flow.graph
        group = rng.random(part.last) < 0.7
        flow.is_on[:] = group
        supplied = np.where(flow.is_source, flow.limits, -flow.limits) * group
        flow.excesses[flow.nodes] = supplied
        value = push_relabel(flow, part, 1, True)
        assert value == case.expected(group)
        assert (graph.residuals >= 0).all()
        tails, heads = np.arange(part.last_node).repeat(np.diff(graph.first_arcs)), graph.links >> 2
        sent = np.zeros(part.last_node, np.int64)
        np.add.at(sent, tails, graph.capacities - graph.residuals)
        assert (sent[flow.nodes] == supplied - flow.excesses[flow.nodes]).all()
        assert not np.delete(sent, flow.nodes).any()
        crossing = (flow.sides[tails] == 1) & (flow.sides[heads] == 2)
        across = group & (flow.is_source != (flow.sides[flow.nodes] == 1))
        assert graph.capacities[crossing].sum() + flow.limits[across].sum() == value


def test_a_cut_is_tight_for_its_group_and_bounds_every_other():
    for case in some_flows(120, most_named=6):
        groups = np.array(list(product([False, True], repeat=case.part.last)))
        flows = np.array([case.expected(group) for group in groups])
        payments = payments_of(case.view.reduced, case.flow, case.part, case.accounts)
        for row in np.random.default_rng(0).permutation(len(groups)):
            evaluate(case.flow, case.part, groups[row])
            for cut in read_cuts(case.flow, case.part, payments):
                bounds = groups @ cut[:-1] + cut[-1]
                assert (bounds >= flows).all()
                assert bounds[row] == flows[row]


@pytest.mark.parametrize("largest", [3, 1000, 2**56])
def test_branch_and_bound_equals_brute_force(largest):
    rng = np.random.default_rng(largest)
    for _ in range(100):
        count = int(rng.integers(2, 12))
        shape, size = (rng.integers(1, 12), count + 1), int(rng.integers(1, count + 1))
        cuts = rng.integers(0, largest, shape) * (rng.random(shape) < 0.6)
        best = max(
            (cuts[:, group].sum(axis=1) + cuts[:, -1]).min()
            for group in map(list, combinations(range(count), size))
        )
        found = propose(cuts, size, 1, Effort(2**60, 2**60), new_meter())
        assert (found.finished, found.allowed) == (True, best)
        assert best == 0 or found.group.sum() == size


def test_auto_equals_enumeration_and_its_bound_holds_when_the_budget_is_cut():
    improved = unproven = 0
    for seed in range(400):
        payments, query = random_ledger(seed, most_named=15, most_accounts=30, most_payments=120)
        window, query["k"] = window_of(payments), min(query["k"], 2 + seed % 5)
        exact, auto = ask(window, query | {"method": "dc"}), ask(window, query)
        assert (auto.flow, auto.size, auto.optimal) == (exact.flow, exact.size, True), seed
        improved += auto.density > ask(window, query | {"method": "peel-dc*"}).density
        optimum = Fraction(exact.flow) / (exact.size or 1)
        for effort in (1e-9, 2e-6, 5e-5):
            cut = ask(window, query, effort=effort)
            oracle.check_group(cut, payments, query)
            assert Fraction(cut.density_bound) >= optimum, seed
            assert not cut.optimal or cut.density == exact.density, seed
            assert cut.status != "no_flow" or optimum == 0, seed
            unproven += not cut.optimal
    assert improved > 5
    assert unproven > 50


def corridor(pairs):
    """The decoys: small pairs that share a corridor with one large pair."""
    payments = [pay("boss", "in", 1000 * pairs, 1), pay("in", "out", 1000 * pairs, 2)]
    payments.append(pay("out", "vault", 1000 * pairs, 3))
    for n in range(pairs):
        payments += [pay(f"s{n}", "in", 1000, 1), pay("out", f"t{n}", 1000, 3)]
        payments.append(pay(f"s{n}", f"t{n}", 1, 1))
    sides = {"sources": ["boss", *(f"s{n}" for n in range(pairs))]}
    return payments, sides | {"sinks": ["vault", *(f"t{n}" for n in range(pairs))], "k": 2}


def test_hundreds_of_decoys():
    payments, query = corridor(300)
    alert = ask(window_of(payments), query)
    assert (alert.flow, alert.size, alert.optimal) == ("300000.00", 2, True)


@pytest.mark.parametrize("seed", range(4))
def test_a_large_component_is_bounded_and_does_not_depend_on_the_order_of_arrival(seed):
    rng = random.Random(seed)
    payments = [
        pay(*map(str, rng.sample(range(200), 2)), rng.randint(1, 99), rng.randint(1, 50), f"p{n}")
        for n in range(1200)
    ]
    names = list(map(str, range(130)))
    query = {"sources": names[:65], "sinks": names[65:], "k": 20}
    window = window_of(payments)
    quick, patient = (ask(window, query, effort=effort) for effort in (0.002, 0.03))
    oracle.check_group(quick, payments, query)
    assert (
        quick.density_bound >= patient.density >= ask(window, query | {"method": "peel*"}).density
    )
    rng.shuffle(payments)
    assert essence(ask(window_of(payments), query, effort=0.002)) == essence(quick)


@pytest.mark.parametrize("method", ["auto", "dc", "peel-dc*"])
def test_at_the_deadline_a_valid_group_is_published_with_its_bound(method):
    case = CASE["decoys"]
    query = case["query"] | {"method": method}
    alert = ask(window_of(case["payments"]), query, deadline_seconds=1e-9)
    assert (alert.status, codes(alert)) == ("found", ["deadline"])
    assert alert.density_bound >= 4000
    oracle.check_group(alert, case["payments"], query)


def test_time_spent_compiling_does_not_count_toward_the_deadline():
    case = CASE["decoys"]
    window = window_of(case["payments"])
    with global_compiler_lock:
        assert codes(ask(window, case["query"], deadline_seconds=1e-9)) == []
    assert codes(ask(window, case["query"], deadline_seconds=1e-9)) == ["deadline"]


def test_the_deadline_reaches_into_a_running_kernel():
    payments, query = random_ledger(3, most_accounts=200, most_payments=20_000)
    names = [f"a{n}" for n in range(20)]
    query = {"sources": names[:10], "sinks": names[10:], "method": "dc"}
    alert = ask(window_of(payments), query, deadline_seconds=0.05)
    assert "deadline" in codes(alert)
    assert alert.stats.max_flows < 2**20


def test_warming_up_leaves_no_kernel_to_compile(kernels):
    script = """
import sys
from conan_stream.warm_up import warm_up
warm_up()
kernels = {
    kernel
    for name, module in sys.modules.items() if name.startswith("conan_stream.")
    for kernel in vars(module).values() if hasattr(kernel, "py_func")
}
before = {kernel: len(kernel.signatures) for kernel in kernels}
from tests.support.samples import random_ledger, window_of
from tests.library.test_proof import corridor
for payments, query in [corridor(60), *map(random_ledger, range(60))]:
    for method in ("auto", "peel"):
        window_of(payments, span="9s").ask(**query, method=method)
print([kernel.__name__ for kernel in kernels if len(kernel.signatures) > before[kernel]])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout == "[]\n", done.stderr
