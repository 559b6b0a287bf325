"""A seeded day of payments in which a laundering ring hides among busier, honest accounts."""

import random
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from conan_stream.model.batch import Batch, Texts
from conan_stream.model.time import HOUR, parse_time

_MIDNIGHT = parse_time("2026-03-02T00:00:00Z")

Payment = tuple[str, str, int, int]  # payer, payee, cents, time


@dataclass
class Simulation:
    ordinary: list[Payment] = field(default_factory=list)
    ring: list[Payment] = field(default_factory=list)
    roles: dict[str, str] = field(default_factory=dict)  # what each suspect really is
    ring_members: set[str] = field(default_factory=set)
    laundered: int = 0
    names: dict[str, str] = field(default_factory=dict)


def simulate(seed: int = 7) -> Simulation:
    rng, day = random.Random(seed), Simulation()
    names = [f"acct-{number}" for number in rng.sample(range(10_000, 100_000), 2000)]
    shops, employers, people, exchange = names[:40], names[40:46], names[46:], "acct-00100"
    day.names = {shop: f"shop {number}" for number, shop in enumerate(shops, 1)}
    day.names[exchange] = "the exchange"

    def between(first_hour: float, last_hour: float) -> int:
        return _MIDNIGHT + int(rng.uniform(first_hour, last_hour) * 3600) * (HOUR // 3600)

    for _ in range(16_000):
        payee = rng.choice(shops if rng.random() < 0.7 else people)
        cents = int(rng.lognormvariate(8, 0.9))
        day.ordinary.append((rng.choice(people), payee, cents, between(0, 24)))
    for person in people:  # wages come late, so little of them is spent on the same day
        day.ordinary.append(
            (rng.choice(employers), person, rng.randint(900, 3000) * 100, between(21, 24))
        )
    day.ordinary = [payment for payment in day.ordinary if payment[0] != payment[1]]

    cast = rng.sample(people, 29)
    sources, sinks, mules, bystanders = cast[:3], cast[3:5], cast[5:23], cast[23:]
    for transfer in range(24):
        route = [sources[transfer % 3], *(rng.choice(mules[n::3]) for n in range(3))]
        cents = rng.randint(6000, 9900) * 100
        for hop, (payer, payee) in enumerate(pairwise([*route, sinks[transfer % 2]])):
            cents -= cents // 50 if hop else 0  # each mule keeps 2%
            day.ring.append((payer, payee, cents, between(8 + 3 * hop, 11 + 3 * hop)))
        day.laundered += cents
    day.ring_members = {*sources, *sinks}

    traders = rng.sample([person for person in people if person not in cast], 405)
    for trader in traders[5:]:
        payer, payee = rng.sample([trader, exchange], 2)
        day.ordinary.append((payer, payee, int(rng.lognormvariate(10, 1)), between(0, 24)))
    # Strangers to each other: some happen to deposit before the others withdraw.
    depositors, withdrawers = traders[:3], traders[3:5]
    for _ in range(4):
        for trader in depositors:
            day.ordinary.append(
                (trader, exchange, rng.randint(20_000, 30_000) * 100, between(7, 12))
            )
        for trader in withdrawers:
            day.ordinary.append(
                (exchange, trader, rng.randint(30_000, 45_000) * 100, between(13, 20))
            )

    for accounts, role in (
        (sources, "ring: places the money"),
        (sinks, "ring: collects the money"),
        (employers[:4], "honest employer"),
        (shops[:5], "honest shop"),
        (depositors + withdrawers, "honest user of the exchange"),
        (bystanders, "honest person"),
    ):
        day.roles |= dict.fromkeys(accounts, role)
    return day


def as_batch(payments: list[Payment], id_prefix: str) -> Batch:
    payers, payees, cents, times = zip(*payments, strict=True)
    ids = [f"{id_prefix}{number}" for number in range(len(payments))]
    return Batch(
        Texts.of(ids), Texts.of(payers), Texts.of(payees), np.array(cents), np.array(times)
    )
