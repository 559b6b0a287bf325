"""The table as one query finds it: its columns, its newest payment, and surveys of its accounts."""

import operator
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import ibis
import numpy as np
import pyarrow

from conan_stream.errors import InputError, quoted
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
from conan_stream.history.reading import PartRows, Reading, Timespan, located
from conan_stream.history.source import OpenedSource, SourcePart
from conan_stream.history.survey import Statement, SurveyLimits, Tables
from conan_stream.intake.findings import within
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.sources.arrow import zoned
from conan_stream.model.coarse import DAY, LONGEST, MINUTE, Coarse
from conan_stream.model.time import EARLIEST, HOUR, SECOND

_SAMPLE_ROWS = 200
_CLOCKS_DIFFER = 24 * HOUR
_ALWAYS = Timespan()


class PartLayout(NamedTuple):
    form: PaymentFormat  # with the column of every role
    epoch_unit: str | None
    columns: Columns


@dataclass
class TableCache:
    """What the queries of one table share, until its columns or its files change."""

    about: object = None  # the version and the format of which this was learnt
    layouts: list[PartLayout] = field(default_factory=list)  # one for each part
    hubs: RememberedHubs = field(default_factory=RememberedHubs)
    newest: int = EARLIEST  # it has a payment of this time


class HistoryTable:
    """Each part of the source has its own layout, and is sent its own statements."""

    def __init__(
        self,
        calls: CancellableCalls,
        opened: OpenedSource,
        form: PaymentFormat,
        options: FileFormat,
        cache: TableCache,
    ) -> None:
        self._calls, self._options = calls, options
        self.manifest, self.notes = opened.manifest, opened.notes
        self._coarse = self.manifest.traits(form).coarse if self.manifest else None
        if cache.about != (about := (opened.version, form)):
            layouts, sizes = zip(*(self._learn(part, form) for part in opened.parts), strict=True)
            cache = TableCache(about if all(sizes) else None, list(layouts))
        self.cache, self._parts = cache, list(zip(opened.parts, cache.layouts, strict=True))
        self.form, _, self.columns = cache.layouts[0]

    def reading(self, timespan: Timespan) -> Reading:
        return Reading(self.form, self._options, timespan, self._coarse)

    def send(
        self, statement: Statement, keys: Collection[str], timespan: Timespan, limits: SurveyLimits
    ) -> list[PartRows]:
        accounts = None if self.columns.folds else keys
        return self._of_each(
            lambda tables, layout: statement(tables, layout.columns, keys, limits),
            accounts,
            timespan,
            limits.dust,
        )

    def sample(self) -> list[PartRows]:
        """Some rows that may be payments."""
        return self._of_each(lambda tables, _: _first(tables.by_payer), (), _ALWAYS)

    def compares_times(self) -> bool:
        tables = self._calls.call(lambda: [part.tables((), _ALWAYS) for part, _ in self._parts])
        pairs = zip(tables, self.cache.layouts, strict=True)
        return all(during(table.by_payer, form, unit, 0, 0) for table, (form, unit, _) in pairs)

    def has_reached(self, moment: int) -> bool:
        """Whether it has a payment of that time or later. One dated in the future is no proof."""
        since, cache = Timespan(moment, time.time_ns() // 1000 + _CLOCKS_DIFFER), self.cache
        for part in self.manifest.parts if self.manifest else ():
            if part.newest <= since.end:
                cache.newest = max(cache.newest, part.newest)
        if cache.newest < moment:
            copies = self._calls.call(lambda: self._parts[0][0].tables((), _ALWAYS))[:2]
            newest = min(self._newest(n, since) for n, one in enumerate(copies) if one is not None)
            cache.newest = max(cache.newest, newest)
        return cache.newest >= moment

    def _newest(self, copy: int, timespan: Timespan) -> int:
        def newest_rows(tables: Tables, layout: PartLayout) -> ibis.Table:
            table = tables.by_payee if copy else tables.by_payer
            assert table is not None
            order = [column(table, name).desc() for name in layout.form.parts("time")]
            return _first(table.order_by(order))

        rows = self._of_each(newest_rows, None, timespan)
        return int(self.reading(timespan).peek(rows).times.max(initial=EARLIEST))

    def _of_each(
        self,
        statement: Callable[[Tables, PartLayout], ibis.Table],
        accounts: Collection[str] | None,
        timespan: Timespan,
        dust: int = 0,
    ) -> list[PartRows]:
        """The statement is given each part's rows that may be payments of the timespan."""
        spans = self._with_coarse_times(timespan)

        def rows_of(part: SourcePart, layout: PartLayout) -> PartRows:
            def narrowed(table: ibis.Table) -> ibis.Table:
                times = [during(table, layout.form, layout.epoch_unit, *span) for span in spans]
                conditions = [reduce(operator.or_, (one for [one] in times))] if all(times) else []
                conditions += layout.columns.may_be_payments(table, dust)
                return table.filter(conditions) if conditions else table

            def expression() -> ibis.Table:
                widest = Timespan(spans[0].start, timespan.end)
                by_payer, by_payee, may_skip = part.tables(accounts, widest)
                by_payee = None if by_payee is None else narrowed(by_payee)
                return statement(Tables(narrowed(by_payer), by_payee, may_skip), layout)

            return PartRows(self._fetch(part, expression), layout.form, part.group.label)

        return [rows_of(part, layout) for part, layout in self._parts]

    def _with_coarse_times(self, timespan: Timespan) -> list[Timespan]:
        """The timespan, after the earlier times that may stand for its start, as a date does."""
        start, end = timespan
        if start <= EARLIEST + LONGEST:
            return [timespan]
        coarse = self._coarse or Coarse(frozenset((DAY, MINUTE)), self.form.zone)
        quarters = start - start % (HOUR // 4) - np.arange(0, LONGEST, HOUR // 4)
        times = np.append(quarters, [start - start % SECOND, start - start % (60 * SECOND)])
        times = np.append(times, [start - HOUR, start])  # the clocks may repeat an hour
        times = np.unique(times[coarse.latest(times) >= start]).tolist()
        near = min(one for one in times if one >= start - HOUR)
        return [*(Timespan(one, one) for one in times if one < near), Timespan(near, end)]

    def _fetch(self, part: SourcePart, expression: Callable[[], ibis.Table]) -> pyarrow.Table:
        connection = self._calls.connection
        assert connection is not None
        rows = self._calls.call(lambda: connection.fetch(expression()))
        if not (in_utc := part.group.in_utc):
            return rows
        return pyarrow.table({name: zoned(rows[name], name, in_utc) for name in rows.column_names})

    def _learn(self, part: SourcePart, form: PaymentFormat) -> tuple[PartLayout, int]:
        """With the number of rows that it was learnt from."""
        sample = self._fetch(part, lambda: _first(part.tables((), _ALWAYS).by_payer))
        with within(part.group.label):
            form = located(sample, form)
            if rounded := part.group.rounded.intersection(form.names):
                name = quoted(min(rounded))
                raise InputError(f"{name} has too many digits for a history; run `prepare`")
        rows = [PartRows(sample, form, part.group.label)]
        times, name = Reading(form, self._options, _ALWAYS).peek(rows).times, form.parts("time")[0]
        values = sample[name].to_pylist() if name in sample.column_names else []
        is_folded = bool(self.manifest and self.manifest.fold_case)
        columns = Columns(form, is_folded, unused_columns(sample, form, self._options))
        return PartLayout(form, epoch_unit(values, times.tolist(), form), columns), len(sample)


def _first(table: ibis.Table) -> ibis.Table:
    return exactly(table.limit(_SAMPLE_ROWS))
