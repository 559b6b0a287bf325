"""Invented rings of many shapes, and ordinary traffic to hide them in."""

import json
from itertools import pairwise
from typing import NamedTuple

from conan_stream.rings.scan import nominate
from conan_stream.rings.scan_settings import ScanSettings
from tests.support.samples import pay

START, HOUR, DAY = 1_772_323_200, 3600, 86_400
SUM = 400_000  # what each ring moves


class Planted(NamedTuple):
    """The money goes from `a` to `b`, or in a circle back to `a`."""

    payments: list
    other_business: list
    question: dict

    @property
    def accounts(self):
        return {p[end] for p in self.payments for end in ("from", "to")}


def route(rng, accounts, amount, time=START + 5 * DAY):
    """Each mule keeps up to 1%, and waits up to ten hours."""
    payments = []
    for hop in pairwise(accounts):
        time += rng.randint(60, 10 * HOUR)
        payments.append(pay(*hop, amount, time))
        amount -= rng.randint(0, amount // 100)
    return payments


def _side_by_side(rng, width, length, sink="b"):
    routes = (["a", *(f"m{n}-{hop}" for hop in range(length)), sink] for n in range(width))
    shares = [rng.uniform(1, 1.5) for _ in range(width)]
    amounts = (int(SUM * share / sum(shares)) for share in shares)
    return [p for pair in zip(routes, amounts, strict=True) for p in route(rng, *pair)]


def _layers(rng, widths):
    """Each account shares out all that it got among the whole next layer."""
    layers = [["a"], *([f"m{n}-{i}" for i in range(w)] for n, w in enumerate(widths)), ["b"]]
    held, payments = {"a": SUM}, []
    for number, (payers, payees) in enumerate(pairwise(layers)):
        for payer in payers:
            shares = [rng.uniform(1, 1.5) for _ in payees]
            for payee, share in zip(payees, shares, strict=True):
                amount = int(held[payer] * share / sum(shares))
                held[payee] = held.get(payee, 0) + amount
                time = START + 5 * DAY + number * 6 * HOUR + rng.randrange(5 * HOUR)
                payments.append(pay(payer, payee, amount, time))
    return payments


def _fan(rng):
    return _side_by_side(rng, rng.randint(10, 20), 1)


SHAPES = {
    "fan": _fan,
    "chain": lambda rng: _side_by_side(rng, 1, rng.randint(9, 14)),
    "chain of one sum": lambda rng: [p | {"amount": SUM} for p in _side_by_side(rng, 1, 12)],
    "parallel chains": lambda rng: _side_by_side(rng, rng.randint(5, 7), rng.randint(4, 5)),
    "layers": lambda rng: _layers(rng, [rng.randint(3, 5) for _ in range(4)]),
    "splits and merges": lambda rng: _layers(rng, [1, 4, 1, rng.randint(3, 5), 1, 3, 1]),
    "circle": lambda rng: _side_by_side(rng, 1, rng.randint(11, 20), sink="a"),
    "busy mules": _fan,
    "dates only": lambda rng: [
        p | {"time": p["time"] // DAY * DAY} for p in _side_by_side(rng, rng.randint(6, 9), 4)
    ],
}


def planted(shape, rng):
    payments, business = SHAPES[shape](rng), []
    if shape == "busy mules":
        for mule in sorted({p["to"] for p in payments} - {"b"}):
            for _ in range(20):
                ends = rng.sample([mule, f"u{rng.randrange(900)}"], 2)
                business.append(pay(*ends, _usual_sum(rng), START + rng.randrange(20 * DAY)))
    lists = {"suspects": ["a", "idle"]} if shape == "circle" else {"sources": ["a"], "sinks": ["b"]}
    return Planted(payments, business, lists | {"screen": True})


def _usual_sum(rng):
    return 1 + int(rng.lognormvariate(7, 1.5))


def traffic(rng, count):
    """Among the accounts `u0` to `u899` and an exchange. A tenth of the sums are passed on."""
    payments = []
    while len(payments) < count:
        accounts = [f"u{n}" for n in rng.sample(range(900), 3 if rng.random() < 0.1 else 2)]
        if rng.random() < 0.1:
            accounts[rng.randrange(len(accounts))] = "exchange"
        payments += route(rng, accounts, _usual_sum(rng), START + rng.randrange(20 * DAY))
    return payments


def accounts_of(lead):
    return {*lead.sources, *lead.sinks, *lead.intermediaries, *lead.other_ends}


def scan(window, excluded=(), **settings):
    """The queries that a scan for rings would ask."""
    found = nominate(window._window, ScanSettings(measure="relay", **settings), excluded)
    return [json.loads(ring.message) for ring in found]
