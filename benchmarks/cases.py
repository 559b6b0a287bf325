"""How often a ring is announced, and whether a dismissal holds.

The rules were chosen on the first 15 weeks of each network, and the rest are reported.
"""

from collections import Counter
from collections.abc import Iterator
from statistics import mean, median

import numpy as np

from benchmarks.table import heading, row
from benchmarks.workloads import DATA, WEEK, is_available, payments_of
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.files import read_file
from conan_stream.intake.store import Store
from conan_stream.model.alert import Alert
from conan_stream.model.batch import Batch
from conan_stream.model.query import Dismiss
from conan_stream.model.query_message import query_of
from conan_stream.model.time import HOUR
from conan_stream.rings.scan_settings import ScanSettings
from conan_stream.watch.backtest import Backtest, Scanning

_RELAY = ScanSettings(measure="relay")
_LISTS, _LISTED, _LARGE_ACCOUNTS = 40, 40, 1000


def _scanned(payments: Batch, every: int, decimals: int) -> tuple[Backtest, Store, list[Alert]]:
    store = Store(PaymentFormat(decimals=decimals), WEEK, 10**7, 0.01)
    test = Backtest(payments, [], store, EngineSettings(decimals=decimals))
    return test, store, list(test.run([Scanning(_RELAY, every)]))


def _networks() -> Iterator[tuple[str, Batch, int]]:
    if is_available("adex"):
        yield "`adex`", payments_of("adex"), 0
    if (tide := DATA / "tide/payments.parquet").exists():
        yield "Tide", Batch.join(list(read_file(tide, PaymentFormat()).batches)), 2


def alerts_for_each_ring(first_week: int, weeks: int) -> None:
    """A ring is a case with all those that it took in, and their alerts count as its own."""
    heading("scanned hourly", "rings", "ids", "alerts", "for each ring", "median", "for each id")
    for name, payments, decimals in _networks():
        week = (payments.times - payments.times.min()) // WEEK - first_week
        _, _, alerts = _scanned(payments.take((week >= 0) & (week < weeks)), HOUR, decimals)
        heirs = {old: alert.query_id for alert in alerts for old in alert.case.merged}
        each = list(Counter(heirs.get(a.query_id, a.query_id) for a in alerts).values())
        ids = len({alert.query_id for alert in alerts})
        means = (f"{n:.2f}" for n in (mean(each), median(each), len(alerts) / ids))
        row([name, *map(str, (len(each), ids, len(alerts))), *means])


def the_web() -> None:
    """The web is what payments of over 100 ether join. Lists are drawn among the largest accounts,
    and screened before and after the largest case is dismissed."""
    payments = payments_of("ethereum")
    test, store, alerts = _scanned(payments, HOUR // 6, 6)
    book, now, volumes = test.book, int(payments.times.max()), Counter()
    pairs = list(zip(payments.payers.strings(), payments.payees.strings(), strict=True))
    for pair, amount in zip(pairs, payments.amounts.tolist(), strict=True):
        volumes.update(dict.fromkeys(pair, amount))
    large = [pair for pair, amount in zip(pairs, payments.amounts, strict=True) if amount > 10**8]
    web, size = {max((name for pair in large for name in pair), key=volumes.get)}, 0
    while size < (size := len(web)):
        web.update(name for pair in large if web.intersection(pair) for name in pair)
    in_web = [c for c in book.cases.values() if len(web & c.accounts.keys()) >= 3]
    in_web.sort(key=lambda case: -len(case.accounts))
    names = [name for name, _ in volumes.most_common(_LARGE_ACCOUNTS)]
    engine = EngineSettings(decimals=6, label=lambda lead: book.label(lead, now))

    def found() -> str:
        rng, statuses = np.random.default_rng(0), []
        for _ in range(_LISTS):
            listed = rng.choice(names, _LISTED, replace=False).tolist()
            query = query_of({"sources": listed[::2], "sinks": listed[1::2], "screen": True}, "")
            statuses.append(answer(store.window, query, engine, "").status)
        return f"{statuses.count('found')} of {_LISTS}"

    before = found()
    book.dismissals[in_web[0].id] = book.dismiss(Dismiss(in_web[0].id, "the web"), now)
    heading("the web", "its cases", "opened on the way", "alerts", "lists found", "once dismissed")
    ids = {case_id for case in in_web for case_id in (case.id, *case.merged)}
    sizes = ", ".join(str(len(case.accounts)) for case in in_web)
    cells = f"{len(in_web)} ({sizes} accounts)", len(ids), sum(a.query_id in ids for a in alerts)
    row([f"{len(web)} accounts", *map(str, cells), before, found()])


def cases(first_week: int = 15, weeks: int = 52) -> None:
    """Alerts for each ring, with a span of 7 days; and the web in `ethereum`, every ten minutes."""
    alerts_for_each_ring(first_week, weeks)
    if is_available("ethereum"):
        the_web()
