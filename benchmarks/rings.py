"""Laundering rings to plant in real traffic, and the shapes of our own making.

A shape takes the ring's sources, mules and sinks, and yields one route for each sum that it moves.
"""

import random
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

Route = list[str]
Shape = Callable[[random.Random, list[str], list[str], list[str]], Iterator[Route]]
HUB = "the hub"  # stands for a hub of the traffic that the ring is laid over
_MULE_PASSES_ON = 0.98


class Payment(NamedTuple):
    payer: str
    payee: str
    amount: float
    time: int  # microseconds


class Ring(NamedTuple):
    """Its accounts are placeholders and only the ratios of its amounts matter, until it is laid."""

    payments: list[Payment]

    @property
    def payers(self) -> set[str]:
        return {payment.payer for payment in self.payments}

    @property
    def payees(self) -> set[str]:
        return {payment.payee for payment in self.payments}

    @property
    def sources(self) -> list[str]:
        return sorted(self.payers - self.payees)

    @property
    def sinks(self) -> list[str]:
        return sorted(self.payees - self.payers)

    @property
    def mules(self) -> list[str]:
        return sorted((self.payers & self.payees) - {HUB})

    @property
    def end_count(self) -> int:
        return len(self.payers ^ self.payees)


def layered(rng: random.Random, sources: Route, mules: Route, sinks: Route) -> Iterator[Route]:
    """Three layers of mules."""
    for number, source in enumerate(sources * 4):
        layers = (rng.choice(mules[layer:12:3]) for layer in range(3))
        yield [source, *layers, sinks[number // 3 % len(sinks)]]


def fan_in_and_out(_: random.Random, sources: Route, mules: Route, sinks: Route) -> Iterator[Route]:
    """Everything passes through one collector."""
    return ([source, mules[0], sink] for source in sources for sink in sinks)


def smurfed(rng: random.Random, sources: Route, mules: Route, sinks: Route) -> Iterator[Route]:
    """Many small sums, each through one of many mules."""
    return ([source, rng.choice(mules), rng.choice(sinks)] for source in sources * 40)


def few_links(_: random.Random, sources: Route, mules: Route, sinks: Route) -> Iterator[Route]:
    """Five links: two sources pay one mule, and a second splits the money between two sinks."""
    return ([sources[number], *mules[:2], sinks[number]] for number in range(2))


SHAPES: tuple[Shape, ...] = (layered, fan_in_and_out, smurfed)


def our_ring(rng: random.Random, shape: Shape, span: int, wait: int, through_hub: bool) -> Ring:
    """4 sources and 4 sinks. The sums set out at random times that let them arrive within `span`,
    and each account on the way holds them for 80 to 100% of `wait`."""
    sources, mules, sinks = (
        [f"{role} {number}" for number in range(count)]
        for role, count in (("source", 4), ("mule", 40), ("sink", 4))
    )
    payments = []
    for route in list(shape(rng, sources, mules, sinks)):
        if through_hub:
            route.insert(2, HUB)
        amount, time = rng.uniform(0.8, 1.2), rng.randint(0, span - wait * (len(route) - 2))
        for payer, payee in pairwise(route):
            payments.append(Payment(payer, payee, amount, time))
            amount, time = amount * _MULE_PASSES_ON, time + int(wait * rng.uniform(0.8, 1))
    return Ring(payments)
