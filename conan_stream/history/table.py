"""The table as one query finds it: its columns, its newest payment, and surveys of its accounts."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import ibis
import pyarrow

from conan_stream.history.cancellable_call import CancellableCalls
from conan_stream.history.columns import (
    Columns,
    column,
    during,
    epoch_unit,
    exactly,
    unused_columns,
)
from conan_stream.history.hubs import RememberedHubs
from conan_stream.history.reading import Reading, Timespan, located
from conan_stream.history.source import OpenedSource
from conan_stream.history.survey import Statement, SurveyLimits, Tables
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.model.time import EARLIEST, HOUR

_SAMPLE_ROWS = 200
_CLOCKS_DIFFER = 24 * HOUR
_ALWAYS = Timespan()


@dataclass
class TableCache:
    """What the queries of one table share, until its columns or its files change."""

    form: PaymentFormat  # with the column of every role
    about: object = None  # the version and the format of which this was learnt
    epoch_unit: str | None = None
    unused: Collection[str] = ()  # columns
    hubs: RememberedHubs = field(default_factory=RememberedHubs)
    newest: int = EARLIEST  # it has a payment of this time


class HistoryTable:
    def __init__(
        self,
        calls: CancellableCalls,
        opened: OpenedSource,
        form: PaymentFormat,
        options: FileFormat,
        cache: TableCache,
    ) -> None:
        self._calls, self._tables, self._options = calls, opened.tables, options
        self.manifest, self.notes = opened.manifest, opened.notes
        about = opened.version, form
        self.cache = cache if cache.about == about else self._learn(form, about)
        self.form = self.cache.form
        is_folded = bool(self.manifest and self.manifest.fold_case)
        self.columns = Columns(self.form, is_folded, self.cache.unused)

    def reading(self, timespan: Timespan) -> Reading:
        return Reading(self.form, self._options, timespan)

    def send(
        self, statement: Statement, keys: Collection[str], timespan: Timespan, limits: SurveyLimits
    ) -> pyarrow.Table:
        def expression() -> ibis.Table:
            tables = self._narrowed(None if self.columns.folds else keys, timespan, limits.dust)
            return statement(tables, self.columns, keys, limits)

        return self._fetch(expression)

    def sample(self) -> pyarrow.Table:
        """Some rows that may be payments."""
        return self._fetch(lambda: _first(self._narrowed((), _ALWAYS).by_payer))

    def compares_times(self) -> bool:
        table = self._calls.call(lambda: self._tables((), _ALWAYS).by_payer)
        return bool(during(table, self.form, self.cache.epoch_unit, 0, 0))

    def has_reached(self, moment: int) -> bool:
        """Whether it has a payment of that time or later. One dated in the future is no proof."""
        since, cache = Timespan(moment, time.time_ns() // 1000 + _CLOCKS_DIFFER), self.cache
        for part in self.manifest.parts if self.manifest else ():
            if part.newest <= since.end:
                cache.newest = max(cache.newest, part.newest)
        if cache.newest < moment:
            copies = self._calls.call(lambda: self._narrowed(None, since))[:2]
            newest = min(self._newest(copy, since) for copy in copies if copy is not None)
            cache.newest = max(cache.newest, newest)
        return cache.newest >= moment

    def _newest(self, table: ibis.Table, timespan: Timespan) -> int:
        order = [column(table, name).desc() for name in self.form.parts("time")]
        rows = self._fetch(lambda: _first(table.order_by(order)))
        return int(self.reading(timespan).peek(rows).times.max(initial=EARLIEST))

    def _narrowed(
        self, accounts: Collection[str] | None, timespan: Timespan, dust: int = 0
    ) -> Tables:
        def narrowed(table: ibis.Table) -> ibis.Table:
            conditions = during(table, self.form, self.cache.epoch_unit, *timespan)
            conditions += self.columns.may_be_payments(table, dust)
            return table.filter(conditions) if conditions else table

        by_payer, by_payee, may_skip = self._tables(accounts, timespan)
        return Tables(
            narrowed(by_payer), None if by_payee is None else narrowed(by_payee), may_skip
        )

    def _fetch(self, expression: Callable[[], ibis.Table]) -> pyarrow.Table:
        connection = self._calls.connection
        assert connection is not None
        return self._calls.call(lambda: connection.fetch(expression()))

    def _learn(self, form: PaymentFormat, about: object) -> TableCache:
        sample = self._fetch(lambda: _first(self._tables((), _ALWAYS).by_payer))
        form = located(sample, form)
        times, name = (
            Reading(form, self._options, _ALWAYS).peek(sample).times,
            form.parts("time")[0],
        )
        values = sample[name].to_pylist() if name in sample.column_names else []
        unit = epoch_unit(values, times.tolist(), form)
        unused = unused_columns(sample, form, self._options)
        return TableCache(form, about if len(sample) else None, unit, unused)


def _first(table: ibis.Table) -> ibis.Table:
    return exactly(table.limit(_SAMPLE_ROWS))
