"""Seeded random ledgers, and the shared inputs of the tests."""

import json
import random
from pathlib import Path

import pytest

from conan_stream import Window

ROOT = Path(__file__).parents[2]
CASES = json.loads((ROOT / "tests/cases.json").read_text())
CASE = {case["name"]: case for case in CASES}


def public_data(name):
    path = ROOT.parent / "shared/data" / name
    if not path.exists():
        pytest.skip(f"the public data set {name} is not in ../shared/data")
    return path


def pay(payer, payee, amount, time, id=None):
    return {"id": id, "from": payer, "to": payee, "amount": amount, "time": time}


def several(count, payer, payee, amount, time):
    """Equal payments, with ids to show that none is another's copy."""
    return [pay(payer, payee, amount, time, f"{amount}-{time}-{n + 1}") for n in range(count)]


def fan(mules, name="", start=1000, wait=60):
    """One source pays 100 to each mule, and each passes it all on to one sink."""
    return [
        payment
        for n in range(mules)
        for payment in (
            pay(f"{name}s", f"{name}m{n}", 100, start),
            pay(f"{name}m{n}", f"{name}t", 100, start + wait),
        )
    ]


def window_of(payments, **options):
    window = Window(**options)
    window.add(payments)
    return window


def random_ledger(seed, most_named=8, most_accounts=14, most_payments=60):
    """Payments with ties, cycles and hubs, and a query over them."""
    rng = random.Random(seed)
    accounts = [f"a{n}" for n in range(rng.randint(4, most_accounts))]
    weights = [rng.choice([1, 1, 1, 6]) for _ in accounts]
    moments, largest = rng.choice([1, 3, 20, 1000]), rng.choice([2, 10, 10**4, 10**12])
    payments = [
        pay(*rng.choices(accounts, weights, k=2), rng.randint(1, largest), rng.randint(1, moments))
        | {"id": f"p{n}"}
        for n in range(rng.randint(1, most_payments))
    ]
    named = rng.sample([*accounts, "unseen"], rng.randint(2, min(most_named, len(accounts))))
    split = rng.randint(1, len(named) - 1)
    query = {"sources": named[:split], "sinks": named[split:], "k": rng.randint(1, len(named))}
    if rng.random() < 0.2:
        query["start"], query["end"] = sorted(rng.randint(1, moments) for _ in range(2))
    if rng.random() < 0.2:
        query["exclude"] = rng.sample(accounts, 2)
    if rng.random() < 0.2:
        query["ignore_time"] = True
    return payments, query


def ruled_ledger(seed, **sizes):
    payments, query = random_ledger(seed, **sizes)
    rng = random.Random(-seed)
    limit = rng.choice([0, 2, 3, 4, 6, 9])
    return payments, query | {"max_counterparties": limit, "skip_direct": rng.random() < 0.4}


def essence(alert):
    """What must not depend on when, where or in what order the payments were read."""
    message = json.loads(alert.to_json())
    for key in ("alert_id", "created_at", "stats"):
        del message[key]
    del message["window"]["offsets"], message["window"]["columns"]
    return message
