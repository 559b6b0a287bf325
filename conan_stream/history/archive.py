"""Answering a query from the table, or from the table and the daemon's window together.

    source ──> table ──> rounds ──> a private window ──> the engine ──> alert
                 │           │
       cancellable calls   fetcher ──> survey, in the table's engine
                              └──────> reading, by the usual intake

The private window holds all that the answer can depend on, so the engine knows nothing of history.
"""

import dataclasses
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial

import ibis
from msgspec.structs import replace

from conan_stream.densest.network.hubs import USUAL_LIMIT
from conan_stream.engine.answer import carry_out, with_leads
from conan_stream.engine.asked import resolve
from conan_stream.engine.lead_evidence import has_go_betweens, read_for_leads
from conan_stream.engine.ledger import Ledger, ledger_of
from conan_stream.engine.plan import make_plan
from conan_stream.engine.settings import EngineSettings
from conan_stream.history.cancellable_call import CancellableCalls
from conan_stream.history.coverage import behind, of_table
from conan_stream.history.fetcher import Fetcher
from conan_stream.history.hubs import RememberedHubs
from conan_stream.history.reading import Timespan
from conan_stream.history.recent import Recent
from conan_stream.history.rounds import Fetch, Round, Rounds
from conan_stream.history.settings import HistorySettings
from conan_stream.history.source import Source
from conan_stream.history.table import HistoryTable, TableCache
from conan_stream.intake.findings import Edge
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.jit.time_budget import TimeBudget
from conan_stream.model.alert import Alert
from conan_stream.model.query import Query
from conan_stream.model.summary import min_score_of
from conan_stream.model.time import EARLIEST, LATEST

_PREPARE_HINT = (
    "every round reads all the Parquet of the timespan; `conan-stream prepare` writes a copy of "
    "which a round reads little"
)


class Archive:
    """Safe to share between threads."""

    def __init__(
        self,
        settings: HistorySettings,
        form: PaymentFormat,
        options: FileFormat,
        max_left_out: float,
        edge: Edge,
        given: list[ibis.Table] | None = None,
    ) -> None:
        self._settings, self._options, self._max_left_out = settings, options, max_left_out
        self._source, self._form = Source(settings, given or []), settings.applied_to(form)
        self._edge, self._cache = edge, TableCache()
        self.max_rows = settings.max_rows
        self.stopping = threading.Event()  # once it is set, every query fails as at its deadline

    @property
    def form(self) -> PaymentFormat:
        manifest = self._source.manifest()
        return manifest.adopted_by(self._form) if manifest else self._form

    @property
    def hint(self) -> str:
        """On how to make it quicker, or empty."""
        is_laid_out = self._settings.by_payee or self._source.manifest()
        return _PREPARE_HINT if self._source.is_lake and not is_laid_out else ""

    def require_window_alike(self) -> None:
        """Raises InputError unless the table's payments can be mixed with a window's."""
        if manifest := self._source.manifest():
            manifest.require(self._form, self._source.folder)

    @contextmanager
    def opened(self, deadline: float) -> Iterator[HistoryTable]:
        """`deadline` is a moment of the query's time budget."""
        with CancellableCalls(self._source.url, deadline, self.stopping) as calls:
            calls.advice = self.hint and f"; {self.hint}"
            opened = calls.call(partial(self._source.open, calls, self._form))
            cache = self._cache
            if not self._source.is_lake:  # a proof from another snapshot may no longer hold
                cache = dataclasses.replace(cache, hubs=RememberedHubs())
            table = HistoryTable(calls, opened, self.form, self._options, cache)
            self._cache = table.cache
            yield table

    def answer(
        self,
        query: Query,
        settings: EngineSettings,
        alert_id: str,
        budget: TimeBudget,
        recent: Recent | None = None,
        on_round: Callable[[Round], None] = lambda _: None,
    ) -> Alert:
        """Raises QueryError, CapacityError, or InputError for a table or a column not there."""
        if recent:
            self.require_window_alike()
        start = EARLIEST if query.start is None else query.start
        end = min(LATEST if query.end is None else query.end, recent.seam if recent else LATEST)
        with budget.in_force(), self.opened(budget.for_search) as table:
            settings = _settings_for(table.form, settings)
            newer = recent.coverage if recent else None
            # Before the rounds, or a table that catches up meanwhile would seem to have been whole.
            if recent and newer and not table.has_reached(end):
                newer = dataclasses.replace(newer, gaps=(behind(end, recent.seam), *newer.gaps))
            fetcher = Fetcher(table, Timespan(start, end), self.max_rows)
            fetch: Fetch = partial(recent.with_older, fetcher.fetch) if recent else fetcher.fetch
            rounds = Rounds(fetch, query, settings, table.form, on_round)

            def fetched() -> AbstractContextManager[Ledger]:
                older = of_table(table, fetcher, self._edge, self._max_left_out)
                coverage = older.followed_by(newer) if newer else older
                payments = rounds.payments()
                if not query.is_trace:
                    held = {*payments.payers.strings(), *payments.payees.strings()}
                    coverage = dataclasses.replace(coverage, partly_held=(*held - rounds.fetched,))
                store = fetcher.reading.stored(payments, self._max_left_out)
                return ledger_of(store.window, query, lambda _: coverage)

            def solve() -> Alert:
                with fetched() as ledger:
                    plan = make_plan(ledger, query, settings)
                    return with_leads(plan, carry_out(plan, alert_id).alert)

            def for_rings() -> list[str]:
                with fetched() as ledger:
                    return read_for_leads(ledger, resolve(ledger, query, settings), settings)

            is_scored = query.screen or query.min_score is not None
            rounds.run(for_rings=for_rings if is_scored else None)
            alert, count = solve(), rounds.count
            # Dust changes no score, so it matters only where the density falls short.
            scores_low = is_scored and alert.score <= (min_score_of(alert) or 0)
            if alert.status != "found" and not (query.is_trace or scores_low):
                rounds.run(past_dust=True)
            if not (is_scored or query.is_trace) and has_go_betweens(alert.paths):
                rounds.run(for_rings=for_rings)
            alert = solve() if rounds.count > count else alert
        return replace(alert, stats=replace(alert.stats, rows_fetched=fetcher.payments))


def _settings_for(form: PaymentFormat, settings: EngineSettings) -> EngineSettings:
    return dataclasses.replace(
        settings,
        decimals=form.decimals,
        currency=form.currency,
        fold_case=form.fold_case,
        hubs=settings.hubs + tuple(map(str, form.not_accounts)),
        max_counterparties=settings.max_counterparties or USUAL_LIMIT,
    )
