"""Answering a query from the table, or from the table and the daemon's window together.

    source ──> table ──> rounds ──> a private window ──> the engine ──> alert
                 │         │
              errand    visit ──> survey, in the table's engine
                           └────> reading, by the usual intake

The private window holds all that the answer can depend on, so the engine knows nothing of history.
"""

import dataclasses
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import ibis
from msgspec.structs import replace

from conan_stream.engine.answer import carry_out, plan_for
from conan_stream.engine.coverage import Coverage
from conan_stream.engine.deadline import Deadline
from conan_stream.engine.ledger import ledger_of
from conan_stream.engine.settings import EngineSettings
from conan_stream.history.errand import Errand
from conan_stream.history.reading import Timespan
from conan_stream.history.recent import Recent
from conan_stream.history.rounds import Look, Round, gather
from conan_stream.history.settings import HistorySettings
from conan_stream.history.source import Source
from conan_stream.history.table import Learnt, Table
from conan_stream.history.visit import Visit
from conan_stream.messages.alert import Alert, Notice
from conan_stream.messages.doubt import Doubt
from conan_stream.messages.query import Query
from conan_stream.network.hubs import USUAL_LIMIT
from conan_stream.payments.time import EARLIEST, LATEST, format_time
from conan_stream.readers.findings import DOUBT, Edge, Finding
from conan_stream.readers.format import FileFormat, PaymentFormat
from conan_stream.window.window import SlidingWindow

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
        self._edge, self._learnt = edge, Learnt(self._form)
        self.zone, self.max_rows = form.zone, settings.max_rows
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
    def opened(self, deadline: float) -> Iterator[Table]:
        """`deadline` is a reading of `stopwatch.seconds`."""
        with Errand(self._source.url, deadline, self.stopping) as errand:
            errand.advice = self.hint and f"; {self.hint}"
            opened = errand.call(partial(self._source.open, errand))
            table = Table(errand, opened, self.form, self._options, self._learnt)
            self._learnt = table.learnt
            yield table

    def answer(
        self,
        query: Query,
        settings: EngineSettings,
        alert_id: str,
        deadline: Deadline,
        recent: Recent | None = None,
        on_round: Callable[[Round], None] = lambda _: None,
    ) -> Alert:
        """Raises QueryError, CapacityError, or InputError for a table or a column not there."""
        if recent:
            self.require_window_alike()
        settings = self._engine_settings(settings)
        start = EARLIEST if query.start is None else query.start
        end = min(LATEST if query.end is None else query.end, recent.seam if recent else LATEST)
        with self.opened(deadline.for_search) as table:
            # Before the rounds, or a table that catches up meanwhile would seem to have been whole.
            gaps = [_behind(end, recent)] if recent and not table.has_reached(end) else []
            visit = Visit(table, Timespan(start, end), self.max_rows)
            look: Look = partial(recent.with_older, visit.look) if recent else visit.look
            payments = gather(look, query, settings, on_round)
            doubts = _doubts(table, visit, self._edge) + (recent.doubts if recent else [])
        window = SlidingWindow()
        window.left_out.allowed_share = self._max_left_out
        window.add(payments)
        window.leave_out(visit.reading.left_out, visit.reading.first_refusal)
        gaps += self._left_out_in_preparing(table) + (recent.gaps if recent else [])
        coverage = Coverage(recent.offsets if recent else {}, tuple(gaps), tuple(doubts))
        coverage = coverage.noting(visit.reading.noted, self._edge)
        with ledger_of(window, query, lambda _: coverage) as ledger:
            alert = carry_out(plan_for(ledger, query, settings, deadline), deadline, alert_id).alert
        return replace(alert, stats=replace(alert.stats, rows_fetched=visit.payments))

    def _engine_settings(self, settings: EngineSettings) -> EngineSettings:
        form = self.form
        return dataclasses.replace(
            settings,
            decimals=form.decimals,
            currency=form.currency,
            fold_case=form.fold_case,
            max_counterparties=settings.max_counterparties or USUAL_LIMIT,
        )

    def _left_out_in_preparing(self, table: Table) -> list[Notice]:
        if not table.manifest:
            return []
        count = sum(table.manifest.left_out.values())
        total = count + table.manifest.payments
        message = (
            f"{count:,} of {total:,} payments were left out when the folder was prepared, which is "
            "more than `max_left_out` allows"
        )
        return [Notice("payments_left_out", message)] * (count > self._max_left_out * total)


def _behind(moment: int, recent: Recent) -> Notice:
    if moment == LATEST:
        return Notice("history_behind", "the window is empty, so the history may lack any payment")
    where = "the window starts" if moment == recent.seam else "the timespan ends"
    message = (
        f"the history has not caught up with {format_time(moment)}, where {where}, so payments "
        "before that may be missing"
    )
    return Notice("history_behind", message)


def _doubts(table: Table, visit: Visit, edge: Edge) -> list[Doubt]:
    """About the table as a whole, which the rows that were fetched cannot show."""
    notes = list(table.notes)
    if table.form.filter and not visit.payments and not len(table.sample()):
        notes.append(Finding(DOUBT, "no row of the history passes the `filter`"))
    earlier = table.manifest.warnings if table.manifest else []
    doubts = [Doubt(one.code, one.message, one.forbids_all_clear) for one in earlier]
    return doubts + [Doubt(one.code, one.worded(edge), one.may_hide_money) for one in notes]
