"""Trying a history before it is needed: its table, its columns, a round, and its newest payment."""

import time
from collections import Counter
from collections.abc import Iterator

from conan_stream.densest.network.hubs import USUAL_LIMIT
from conan_stream.history.archive import Archive
from conan_stream.history.fetcher import Fetcher
from conan_stream.history.hubs import HubTest
from conan_stream.history.reading import Timespan, joined
from conan_stream.history.table import HistoryTable
from conan_stream.intake.finding_counts import findings_of
from conan_stream.intake.pipeline import outcomes_in_words
from conan_stream.jit.time_budget import TimeBudget
from conan_stream.model.summary import counted
from conan_stream.model.time import format_time, parse_duration

Findings = Iterator[tuple[str, str]]  # `ok`, `note` or `problem`, and a sentence


def try_out(archive: Archive, seconds: float, span: str) -> Findings:
    archive.require_window_alike()
    with archive.opened(TimeBudget.from_now(seconds).for_search) as table:
        roles = {role: table.form.parts(role) for role in ("from", "to", "amount", "time")}
        columns = ", ".join(f"{role} = {'+'.join(names)}" for role, names in roles.items())
        yield "ok", f"reached the history, whose columns are {columns}"
        for note in table.notes:
            yield "problem" if note.may_hide_money else "note", note.worded("config")
        if archive.hint:
            yield "note", archive.hint
        if not table.compares_times():
            yield "note", "the history's engine cannot compare its times, so no timespan is quicker"
        yield from _sample(table, archive.max_rows)
        start = time.time_ns() // 1000 - parse_duration(span)
        if not table.has_reached(start):
            yield (
                "note",
                f"the history has no payment since {format_time(start)}, which is one `span` ago; "
                "an answer is incomplete unless the history reaches the window's start",
            )


def _sample(table: HistoryTable, max_rows: int) -> Findings:
    read = table.reading(Timespan()).read(table.sample())
    batch = joined(read.batches)
    outcomes = Counter(kept=batch.size, refused=len(read.refused)) + read.skipped
    if not read.rows:
        yield "problem", "the history has no row, or none that passes the `filter`"
        return
    kind = "problem" if read.refused or not batch.size else "ok"
    yield (
        kind,
        f"a sample of {counted(read.rows, 'row')} of the history: {outcomes_in_words(outcomes)}",
    )
    yield from (
        ("problem", f"a row is refused: {one.worded('config')}") for one in read.refused[:1]
    )
    yield from (("note", one.worded("config")) for one in findings_of(read, table.form))
    if batch.size:
        began, fetcher = time.monotonic(), Fetcher(table, Timespan(), max_rows)
        fetched = fetcher.fetch([batch.payers.string(0)], HubTest(USUAL_LIMIT))
        if fetched.hubs or fetched.payments.size:
            yield "ok", f"a round about one account took {time.monotonic() - began:.2f} s"
        else:
            yield "problem", "the history's engine cannot find an account of the sample by its name"
