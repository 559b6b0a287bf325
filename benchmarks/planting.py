"""One trial of detection: rings laid over honest traffic, their ends hidden in a list."""

import random
from collections import Counter
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.rings import HUB, Payment, Ring
from benchmarks.workloads import hubs_of, names_of, window_holding
from conan_stream.model.batch import Batch, Texts
from conan_stream.rtfn.window import SlidingWindow

_LARGEST = 200
_SUSPECTS_A_SIDE = 20


class Traffic(NamedTuple):
    window: SlidingWindow
    paid: Counter[str]
    received: Counter[str]

    @classmethod
    def of(cls, payments: Batch) -> "Traffic":
        paid, received = Counter[str](), Counter[str]()
        for totals, names in ((paid, payments.payers), (received, payments.payees)):
            for name, amount in zip(names.strings(), payments.amounts.tolist(), strict=True):
                totals[name] += amount
        return cls(window_holding([payments]), paid, received)


class Trial(NamedTuple):
    traffic: Traffic
    sources: list[str]  # sorted, like the sinks, so that their order gives nothing away
    sinks: list[str]
    guilty: set[str]
    mules: set[str]
    planted: list[Payment]


def stretch_of(payments: Batch, span: int, rng: random.Random) -> Batch:
    """The payments of a random period of this length, or all of them if they fit."""
    first, last = int(payments.times.min()), int(payments.times.max())
    start = rng.randint(first, max(first, last - span))
    return payments.take((start <= payments.times) & (payments.times <= start + span))


def plant(background: Batch, rings: list[Ring], rng: random.Random) -> Trial:
    """The suspects are 20 of the 200 largest payers and 20 of the 200 largest payees, and the
    rings' ends are among them. The mules are smaller accounts, and no hubs."""
    honest = Traffic.of(background)
    payers, payees = (
        [name for name, _ in totals.most_common(_LARGEST)]
        for totals in (honest.paid, honest.received)
    )
    hubs = sorted(names_of(honest.window, hubs_of(honest.window)))
    # The ring's hub is on no list, since a hub that a query names relays money.
    cast = {HUB: rng.choice(hubs)} if any(HUB in ring.payees for ring in rings) else {}
    sources = rng.sample(sorted(set(payers) - {*cast.values()}), _SUSPECTS_A_SIDE)
    sinks = rng.sample(sorted(set(payees) - {*cast.values(), *sources}), _SUSPECTS_A_SIDE)
    small = sorted({*honest.paid, *honest.received} - {*payers, *payees, *hubs})
    rng.shuffle(small)
    volume = median([*map(honest.paid.get, sources), *map(honest.received.get, sinks)])
    period = int(background.times.min()), int(background.times.max())

    free_sources, free_sinks, free_mules = iter(sources), iter(sinks), iter(small)
    guilty, mules, planted = set(), set(), []
    for ring in rings:
        ends = _assigned(ring.sources, free_sources) | _assigned(ring.sinks, free_sinks)
        middle = _assigned(ring.mules, free_mules)
        guilty.update(ends.values())
        mules.update(middle.values())
        planted += _laid(ring, cast | ends | middle, volume, period, rng)
    traffic = Traffic.of(Batch.join([background, batch_of(planted)]))
    return Trial(traffic, sorted(sources), sorted(sinks), guilty, mules, planted)


def _assigned(placeholders: list[str], free: Iterator[str]) -> dict[str, str]:
    return {placeholder: next(free) for placeholder in placeholders}


def _laid(
    ring: Ring, cast: dict[str, str], volume: float, period: tuple[int, int], rng: random.Random
) -> Iterator[Payment]:
    """Scaled so that the mean end would move `volume` if all the money arrived, and moved to a
    random place in the period. Only a ring that is longer than the period is sped up."""
    sources, (first, last) = ring.sources, period
    paid_in = sum(payment.amount for payment in ring.payments if payment.payer in sources)
    scale = volume * ring.end_count / 2 / paid_in
    times = [payment.time for payment in ring.payments]
    began, length = min(times), max(1, max(times) - min(times))
    fitted = min(length, last - first)
    start = rng.randint(first, last - fitted)
    for payer, payee, amount, time in ring.payments:
        moved = start + (time - began) * fitted // length
        yield Payment(cast[payer], cast[payee], max(1, round(amount * scale)), moved)


def batch_of(payments: list[Payment]) -> Batch:
    payers, payees, amounts, times = zip(*payments, strict=True)
    names = Texts.blank(len(payments)), Texts.of(payers), Texts.of(payees)
    return Batch(*names, np.array(amounts, np.int64), np.array(times, np.int64))
