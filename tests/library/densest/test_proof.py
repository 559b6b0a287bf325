import random
import subprocess
import sys
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

from conan_stream.densest.maxflow.pseudoflow import new_meter
from conan_stream.densest.proof.branch import Effort, propose
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.model.query_message import query_of
from tests.support import oracle
from tests.support.samples import CASE, ROOT, essence, pay, random_ledger, window_of
from tests.support.stack import codes


def ask(window, query, **settings):
    return answer(window._window, query_of(query, "q"), EngineSettings(**settings), "id")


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
from tests.library.densest.test_proof import corridor
for payments, query in [corridor(60), *map(random_ledger, range(60))]:
    for method in ("auto", "peel"):
        window_of(payments, span="9s").ask(**query, method=method)
import random
from tests.support.rings import SHAPES, planted, scan, traffic
for shape in SHAPES:
    ring = planted(shape, rng := random.Random(0))
    window = window_of(ring.payments + traffic(rng, 3000), span="30d")
    window.ask(**ring.question)
    window.add(traffic(rng, 10))
    scan(window)
print([kernel.__name__ for kernel in kernels if len(kernel.signatures) > before[kernel]])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout == "[]\n", done.stderr
