"""Alerts of the shapes that are hard to show."""

import random
from itertools import pairwise

from tests.support.samples import pay, window_of

MONTH, DAY = 1_772_323_200, 86_400


def address(name):
    return f"0x{random.Random(name).getrandbits(160):040x}"


def chain(accounts, amount, start, pause=60):
    hops = enumerate(pairwise(accounts))
    return [pay(payer, payee, amount, int(start + n * pause)) for n, (payer, payee) in hops]


def exchange(name="exchange"):
    return [pay(f"user-{n}", name, 1, MONTH) for n in range(101)]


def bursts(days=(17,)):
    """Small sums all month, and the large ones within these days."""
    rng, payments = random.Random(0), []
    for n in range(60):
        start = MONTH + n * DAY / 2
        payments += chain(["s", f"small-{n}", "t"], rng.randint(50, 900), start, 4000)
    for day in days:
        for n in range(12):
            start, route = MONTH + day * DAY + n * 3000, ["s", f"a{day}-{n}", f"b{day}-{n}", "t"]
            payments += chain(route, rng.randint(5000, 20_000), start, rng.randint(5000, 20_000))
    return window_of(payments).ask(sources=["s"], sinks=["t"])


def long_paths(hops=(8, 9, 10, 11), abreast=3):
    rng, payments = random.Random(0), []
    for n in range(4 * abreast):
        mules = [
            address(f"{step}-{rng.randrange(abreast)}") for step in range(rng.choice(hops) - 1)
        ]
        route = [address(f"s{n % 2}"), *mules, address(f"t{n % 3}")]
        payments += chain(route, rng.randint(1000, 9000), MONTH + n * 3600)
    sides = [[address(f"{side}{n}") for n in range(size)] for side, size in (("s", 2), ("t", 3))]
    return window_of(payments).ask(sources=sides[0], sinks=sides[1], k=5)


def rings(count=100):
    payments = []
    for n in range(count):
        for mule in range(n % 3 + 1):
            payments += chain([f"s{n}", f"m{n}-{mule}", f"t{n}"], 1000 + n, MONTH + n * 3600)
    sources, sinks = ([f"{side}{n}" for n in range(count)] for side in "st")
    return window_of(payments).ask(sources=sources, sinks=sinks, k=2 * count)


def trace(ends=1000, back=False, **query):
    """`s` pays 5,000 to an exchange through `m`, and a little to each of the other ends."""
    routes = [(["s", "m", "exchange"], 5000)]
    routes += [(["s", f"m{n % 20}", address(n)], 10 + n % 90) for n in range(ends - 1)]
    payments = exchange()
    for n, (route, amount) in enumerate(routes):
        payments += chain(route[::-1] if back else route, amount, MONTH + 200 * n)
    return window_of(payments).ask(**{"sinks" if back else "sources": ["s"]}, **query)


def stopped(**query):
    """The only route passes through an exchange."""
    payments = exchange() + chain(["s", "exchange", "t"], 90, MONTH)
    return window_of(payments).ask(sources=["s"], sinks=["t"], **query)
