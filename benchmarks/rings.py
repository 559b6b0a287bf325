"""Laundering rings of our own making, to plant in real traffic.

Each shape takes the ring's sources, mules and sinks, and yields one route for each sum that it
moves. Every mule on a route keeps 2%.
"""

import random
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from conan_stream.payments.batch import Batch, Texts

Route = list[str]
Shape = Callable[[random.Random, list[str], list[str], list[str]], Iterator[Route]]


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


SHAPES: tuple[Shape, ...] = (layered, fan_in_and_out, smurfed)


def planted(rng: random.Random, routes: list[Route], total: int, first: int, last: int) -> Batch:
    rows = []
    for route in routes:
        amount = max(1, int(total / len(routes) * rng.uniform(0.8, 1.2)))
        times = sorted(rng.randint(first, last) for _ in route[1:])
        for (payer, payee), time in zip(pairwise(route), times, strict=True):
            rows.append((payer, payee, amount, time))
            amount -= amount // 50
    payers, payees, amounts, times = zip(*rows, strict=True)
    names = Texts.blank(len(rows)), Texts.of(payers), Texts.of(payees)
    return Batch(*names, np.array(amounts), np.array(times))
