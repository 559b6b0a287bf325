"""`order_unknown`, against every order that the coarse times allow."""

import random
from itertools import product

import pytest

from tests.support.samples import pay, window_of
from tests.support.stack import codes

HOURS = (3, 9, 15)


def reaches(payments, source, sink):
    """Each is a payer, a payee and an hour. Money may go on within the hour."""
    arrival = {source: 0}
    for _ in payments:
        for payer, payee, hour in payments:
            if arrival.get(payer, 99) <= hour < arrival.get(payee, 99):
                arrival[payee] = hour
    return sink in arrival


@pytest.mark.parametrize("seed", range(20))
def test_no_flow_holds_in_every_order_and_is_denied_only_for_one_that_has_a_route(seed):
    rng = random.Random(seed)
    for _ in range(25):
        drawn = [
            (*rng.sample("abcde", 2), rng.choice((16, 17)), rng.choice((*HOURS, None, None)))
            for _ in range(rng.randint(3, 7))
        ]
        alert = window_of(
            pay(payer, payee, 1, f"2026-03-{day}" + f" {hour or 0:02}:00:07" * bool(hour), n)
            for n, (payer, payee, day, hour) in enumerate(drawn)
        ).ask(sources=["a"], sinks=["e"])
        readings = (
            [(payer, payee, 24 * (day - 16) + at) for at in ([hour] if hour else HOURS)]
            for payer, payee, day, hour in drawn
        )
        routes = [reaches(payments, "a", "e") for payments in product(*readings)]
        assert (alert.status == "no_flow") == (not any(routes)), drawn
        assert all(routes) or alert.status == "no_flow" or "order_unknown" in codes(alert), drawn
