"""The detection benchmark plants what it says, here on invented traffic."""

import json
import random
from collections import Counter
from pathlib import Path
from statistics import median

import pytest

from benchmarks.ibm_patterns import draw_patterns, read_patterns
from benchmarks.planting import Traffic, Trial, batch_of, plant
from benchmarks.rings import SHAPES, Payment, Ring, Shape, our_ring
from benchmarks.workloads import hubs_of, token_like, window_holding
from conan_stream.model.batch import Batch
from conan_stream.model.time import HOUR

pytestmark = pytest.mark.usefixtures("kernels")
SPAN = 1000 * HOUR


@pytest.fixture(scope="module")
def background() -> Batch:
    """1,000 accounts, each of which pays an exchange and a neighbour."""
    rng = random.Random(0)
    return batch_of(
        [
            Payment(f"a{number}", payee, rng.randint(10**5, 10**6), time)
            for number in range(1000)
            for payee, time in (("exchange", SPAN), (f"a{(number + 1) % 1000}", number * HOUR))
        ]
    )


def assert_the_guilty_are_the_ends(trial: Trial) -> None:
    ring, suspects = Ring(trial.planted), {*trial.sources, *trial.sinks}
    assert len(suspects) == 40
    assert trial.guilty == {*ring.sources, *ring.sinks}
    assert set(ring.sources) <= set(trial.sources) and set(ring.sinks) <= set(trial.sinks)
    assert trial.mules == set(ring.mules) - {"exchange"}
    assert not suspects & set(ring.mules)
    assert all(0 <= payment.time <= SPAN for payment in trial.planted)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("wait", "through_hub"), [(HOUR, False), (SPAN // 4, False), (HOUR, True)])
def test_our_rings_carry_money_in_time_order_from_end_to_end(
    background: Batch, shape: Shape, wait: int, through_hub: bool
) -> None:
    rng = random.Random(1)
    trial = plant(background, [our_ring(rng, shape, SPAN, wait, through_hub)], rng)
    assert_the_guilty_are_the_ends(trial)
    assert len(trial.guilty) == 8
    assert len(trial.traffic.window) == background.size + len(trial.planted)

    routes: list[list[Payment]] = []
    for payment in trial.planted:
        if payment.payer in trial.guilty:
            routes.append([payment])
            continue
        before = routes[-1][-1]
        assert before.payee == payment.payer and payment.amount < before.amount
        assert 0.79 * wait < payment.time - before.time <= wait
        routes[-1].append(payment)
    for route in routes:
        assert len(route) > 1 and route[-1].payee in trial.guilty
        assert any(payment.payee == "exchange" for payment in route) == through_hub

    honest = Traffic.of(background)
    volumes = [*map(honest.paid.get, trial.sources), *map(honest.received.get, trial.sinks)]
    assert sum(route[0].amount for route in routes) == pytest.approx(4 * median(volumes), rel=1e-3)


def pattern(*hops: tuple[str, str, int, str, int]) -> dict[str, object]:
    keys = "from_account", "to_account", "amount_paid", "payment_currency"
    rows = [
        dict(zip(keys, hop, strict=True), from_bank="1", to_bank="1")
        | {"timestamp": f"2022/{month:02}/01 00:00"}
        for *hop, month in hops
    ]
    return {"transactions": rows}


def test_ibms_patterns_keep_their_order_and_ratios(background: Batch, tmp_path: Path) -> None:
    chain = pattern(("a", "m", 150, "US Dollar", 1), ("m", "x", 500, "Yuan", 9))
    cycle = pattern(("a", "b", 1, "Euro", 1), ("b", "a", 1, "Euro", 2))
    path = tmp_path / "patterns.json"
    path.write_text(json.dumps({"patterns": [cycle] + [chain] * 9}))
    patterns, rng = read_patterns(path), random.Random(2)
    assert len(patterns) == 9

    trial = plant(background, draw_patterns(patterns, rng), rng)
    assert_the_guilty_are_the_ends(trial)
    assert (len(trial.guilty), len(trial.mules)) == (8, 4)
    for first, second in zip(trial.planted[::2], trial.planted[1::2], strict=True):
        assert first.payee == second.payer and first.time < second.time
        assert second.amount == pytest.approx(first.amount / 2, abs=1)


def test_copies_of_traffic_share_only_its_hubs(background: Batch) -> None:
    copies = Batch.join(list(token_like(background, 3 * background.size)))
    assert sorted(Counter(copies.payees.strings()).values()) == [1] * 3000 + [3000]
    assert len(hubs_of(window_holding([copies]))) == 1
