"""The payments that benchmarks run on, and the queries drawn from them."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.files import read_file
from conan_stream.jit.arrays import Int64s
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.query import Query
from conan_stream.model.time import HOUR, parse_time
from conan_stream.rtfn.window import SlidingWindow

DATA = Path(__file__).parents[2] / "shared/data"
WEEK = 168 * HOUR
MONDAY = parse_time("2025-01-06T00:00:00Z")
SYNTHETIC = {"100k": 10**5, "1m": 10**6, "10m": 10**7}
TOKEN_LIKE = {"tokens-1m": 10**6, "tokens-10m": 10**7}
HUB_LIMIT = 100
PUBLIC = {
    "adex": (
        "adex/networkadex.txt",
        PaymentFormat(fields={"from": 1, "to": 2, "time": 3, "amount": 4}, decimals=0),
    ),
    "sarafu": ("sarafu/sarafu-10k.csv", PaymentFormat()),
    "amlsim": (
        "amlsim/transactions.csv",
        PaymentFormat(fields={"from": 1, "to": 2, "amount": 3, "time": 4}),
    ),
    "ethereum": (
        "ethereum-2017/transactions.csv.gz",
        PaymentFormat(
            fields={"from": 6, "to": 7, "amount": 8, "time": 12}, decimals=6, unit="1e-18"
        ),
    ),
}
# A few of adex's amounts start here, over 100 times the next largest, and would swamp any volume.
_ABSURD_AMOUNT = 10**13


def numbered(prefix: str, numbers: Int64s, digits: int = 9) -> Texts:
    """The prefix and each number, padded with zeros."""
    width = len(prefix) + digits
    data = np.empty((len(numbers), width), np.uint8)
    data[:, : len(prefix)] = list(prefix.encode())
    for place in range(digits):
        data[:, -1 - place] = numbers // 10**place % 10 + ord("0")
    starts = np.arange(len(numbers)) * width
    return Texts(data.ravel(), starts, starts + width)


def synthetic_week(size: int, week: int = 0, id_prefix: str = "tx-") -> Iterator[Batch]:
    """One account for four payments, both ends Zipf 0.8, log-normal amounts, in time order.

    An account is as busy paying as being paid. Each week has accounts of its own.
    """
    rng, accounts, step = np.random.default_rng([size, week]), size // 4, 50_000
    shares = (np.arange(1, accounts + 1) ** -0.8).cumsum()
    for start in range(0, size, step):
        count = min(step, size - start)
        payers, payees = shares.searchsorted(rng.random((2, count)) * shares[-1])
        payees = np.where(payers == payees, (payees + 1) % accounts, payees)
        places = (start + np.sort(rng.random(count)) * count) / size
        yield Batch(
            numbered(id_prefix, np.arange(start, start + count) + week * size),
            numbered("acct-", payers + week * accounts),
            numbered("acct-", payees + week * accounts),
            rng.lognormal(8.5, 1.2, count).astype(np.int64) + 1,
            MONDAY + week * WEEK + (places * WEEK).astype(np.int64),
        )


def token_like(original: Batch, size: int) -> Iterator[Batch]:
    """Copies of the payments over the same period, in time order, cut off at `size`.

    Each copy has ordinary accounts of its own, and all share the original's hubs.
    """
    original = original.take(original.times.argsort(kind="stable"))
    names, ends = np.unique(
        [original.payers.strings(), original.payees.strings()], return_inverse=True
    )
    ends, copies = ends.reshape(2, -1), -(-size // original.size)
    is_ordinary = counterparties(*ends) <= HUB_LIMIT
    for start in range(0, size, 50_000):
        numbers = np.arange(start, min(size, start + 50_000))
        rows, copy = np.divmod(numbers, copies)
        payers, payees = ends[:, rows] + is_ordinary[ends[:, rows]] * copy * len(names)
        yield Batch(
            numbered("tx-", numbers),
            numbered("acct-", payers),
            numbered("acct-", payees),
            original.amounts[rows],
            original.times[rows],
        )


def counterparties(payers: Int64s, payees: Int64s) -> Int64s:
    """For each account's number, how many others it paid or was paid by."""
    count = int(max(payers.max(), payees.max())) + 1
    pairs = np.unique(np.minimum(payers, payees) * count + np.maximum(payers, payees))
    return np.bincount(np.concatenate(np.divmod(pairs, count)), minlength=count)


def hubs_of(window: SlidingWindow) -> Int64s:
    payments = window.state.payments[: len(window)]
    ends = (payments[role].astype(np.int64) for role in ("payer", "payee"))
    return (counterparties(*ends) > HUB_LIMIT).nonzero()[0]


def names_of(window: SlidingWindow, accounts: Int64s) -> list[str]:
    return window.state.texts.view(window.state.accounts["name"][accounts]).strings()


def is_available(name: str) -> bool:
    return name in SYNTHETIC or (DATA / PUBLIC["adex" if name in TOKEN_LIKE else name][0]).exists()


def batches_of(name: str) -> Iterator[Batch]:
    if name in SYNTHETIC:
        return synthetic_week(SYNTHETIC[name])
    if name in TOKEN_LIKE:
        return token_like(payments_of("adex"), TOKEN_LIKE[name])
    batches = read_file(DATA / PUBLIC[name][0], PUBLIC[name][1]).batches
    if name == "adex":
        return (batch.take(batch.amounts < _ABSURD_AMOUNT) for batch in batches)
    return iter(batches)


def payments_of(name: str) -> Batch:
    return Batch.join(list(batches_of(name)))


def flagged_by_amlsim() -> set[str]:
    with (DATA / "amlsim/nodes.csv").open() as file:
        return {node["nodeid"] for node in csv.DictReader(file) if node["isFraud"] == "1"}


def window_of(name: str) -> SlidingWindow:
    return window_holding(batches_of(name))


def window_holding(batches: Iterable[Batch]) -> SlidingWindow:
    window = SlidingWindow()
    for batch in batches:
        window.add(batch)
    return window


def draw_query(
    window: SlidingWindow,
    n: int,
    k: int,
    by_activity: bool,
    seed: int,
    barred: Int64s | None = None,
) -> Query:
    """Half sources, drawn among payers, and half sinks, drawn among the other payees."""
    rng, state = np.random.default_rng([n, seed]), window.state
    payments, accounts = state.payments[: len(window)], state.count("accounts_used")
    sides: list[Int64s] = []
    for role in ("payer", "payee"):
        weights = np.bincount(payments[role], minlength=accounts).astype(float)
        weights = weights if by_activity else np.sign(weights)
        for taken in sides if barred is None else [*sides, barred]:
            weights[taken] = 0
        sides.append(rng.choice(accounts, n // 2, replace=False, p=weights / weights.sum()))
    sources, sinks = (names_of(window, side) for side in sides)
    return Query(id=f"q{seed}", sources=tuple(sources), sinks=tuple(sinks), k=k)
