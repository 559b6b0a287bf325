"""The daemon's window, watches and scan, run over history on payment time."""

import dataclasses
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import ceil
from typing import NamedTuple

from msgspec.structs import replace
from sortedcontainers import SortedKeyList

from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.errors import QueryError
from conan_stream.intake.store import Store
from conan_stream.model.alert import Alert, alert_id
from conan_stream.model.batch import Batch
from conan_stream.model.coverage import CoverageOf
from conan_stream.model.query import Cancel, Dismiss, Query
from conan_stream.model.query_kinds import Watch
from conan_stream.model.query_message import BadQuery, Posted, read_query
from conan_stream.model.summary import counted
from conan_stream.model.time import LATEST, format_time
from conan_stream.rings.cases import CaseBook, acknowledged
from conan_stream.rings.scan_settings import ScanSettings
from conan_stream.watch.case_scan import CaseScan, new_blocks, scan_window
from conan_stream.watch.changes import ChangeTracker
from conan_stream.watch.events import Published, closed
from conan_stream.watch.standing import StandingQuery, WatchContext


class Scanning(NamedTuple):
    settings: ScanSettings
    every: int


@dataclass
class _Task:
    due: int
    number: int
    message: Posted | Scanning
    standing: StandingQuery | None = None
    published: Published = field(default_factory=Published)


def describe_scores(looks: list[tuple[float, int]]) -> str:
    """What it takes to choose a `min_score`."""
    ranked = sorted(looks, key=lambda look: (look[0], -look[1]))
    half, most, nearly_all = (ranked[ceil(len(looks) * n / 100) - 1][0] for n in (50, 95, 99))
    return (
        f"in {counted(len(looks), 'look')}, the score was at most {half:g} in half, {most:g} in "
        f"95% and {nearly_all:g} in 99%; it peaked at {ranked[-1][0]:g}, at "
        f"{format_time(ranked[-1][1])}"
    )


class Backtest:
    """Watches are posted at the first payment's time. A one-off query is asked at its `end`, or
    after the last payment. A case is dismissed as soon as it has been opened."""

    def __init__(
        self,
        history: Batch,
        left_out: list[tuple[int, str, int]],
        store: Store,
        settings: EngineSettings,
    ) -> None:
        self._store = store
        self._coverage_of: CoverageOf = lambda _: store.coverage("terminal")
        self._history = history.take(history.times.argsort(kind="stable"))
        self.book, self._now, self._held_back = CaseBook(), 0, 0
        self._blocks_seen_at: dict[str, int] = {}
        self._dismissals: list[_Task] = []  # those that wait for their case
        settings = dataclasses.replace(
            settings,
            label=lambda lead: self.book.label(lead, self._now),
            dismissals=lambda: self.book.dismissed(self._now),
        )
        self._context = WatchContext(store.window, ChangeTracker(store.window), settings)
        self._fed = 0
        # Latest first. Those with no time at all count from the start.
        self._left_out = sorted(
            left_out, key=lambda entry: -entry[0] if entry[0] < LATEST else LATEST
        )
        self._current: dict[str, int] = {}  # for each watch id, the message that stands
        # For each watch with a `min_score`: the score at each look, with the look's time.
        self.scores: dict[str, list[tuple[float, int]]] = {}

    def run(self, messages: Sequence[Posted | Scanning]) -> Iterator[Alert]:
        first, last = map(int, self._history.times[[0, -1]])
        tasks = SortedKeyList(key=lambda task: (task.due, task.number))
        for number, message in enumerate(messages):
            due = first
            if isinstance(message, Query) and message.watch is None:
                due = last if message.end is None else min(message.end, last)
            add = self._dismissals.append if isinstance(message, Dismiss) else tasks.add
            add(_Task(due, number, message))
        self._context.changes.track()
        sequences: Counter[str] = Counter()
        while tasks:
            task = tasks.pop(0)
            now = self._now = task.due
            self._feed(now)
            if isinstance(task.message, Scanning):
                for found in (*self._scan(task.message.settings), *self._dismiss(self.book.cases)):
                    yield replace(found, created_at=format_time(now))
            elif alert := self._perform(task):
                if task.standing or alert.status == "closed":
                    sequences[alert.query_id] += 1
                    alert = replace(alert, sequence=sequences[alert.query_id])
                yield replace(alert, created_at=format_time(now))
            if self._reschedule(task, last):
                tasks.add(task)
        for alert in self._dismiss():
            yield replace(alert, created_at=format_time(self._now))

    def _scan(self, scan: ScanSettings) -> Iterator[Alert]:
        window, _, settings = self._context
        found = scan_window(window, scan, settings)
        if scan.measure != "relay":
            assert window.span is not None
            new, self._blocks_seen_at = new_blocks(
                found, self._blocks_seen_at, self._now, window.span
            )
            for block in new:
                query = read_query(block.message, block.query_id)
                assert isinstance(query, Query), query
                identity = alert_id(block.query_id, self._now)
                yield answer(window, query, settings, identity, self._coverage_of)
            return
        review = CaseScan(self.book, found, window, scan, settings, self._now)
        self._held_back = review.held_back
        for news in review.news:
            alert, case = review.announce(news, self._coverage_of)
            self.book.put(case)
            yield alert
        for case in review.updated:
            self.book.put(case)
        for case_id in self.book.obsolete(review.forget_before):
            self.book.remove(case_id)

    def _dismiss(self, only: Container[str] | None = None) -> Iterator[Alert]:
        for task in list(self._dismissals):
            message, identity = task.message, alert_id(f"backtest/{task.number}")
            if isinstance(message, Dismiss) and (only is None or message.id in only):
                self._dismissals.remove(task)
                try:
                    done = self.book.dismissals[message.id] = self.book.dismiss(message, self._now)
                    yield acknowledged(message, done.sequence, identity)
                except QueryError as error:
                    yield Alert.of_error(identity, message.id, error, message.labels)

    def _feed(self, now: int) -> None:
        end = int(self._history.times.searchsorted(now, "right"))
        if end > self._fed:
            self._store.add_payments(self._history.take(slice(self._fed, end)))
            self._context.changes.propagate()
            self._fed = end
        is_all = end == self._history.size
        while self._left_out and (is_all or not now < self._left_out[-1][0] < LATEST):
            self._store.leave_out([self._left_out.pop()])

    def _perform(self, task: _Task) -> Alert | None:
        message, identity = task.message, partial(alert_id, f"backtest/{task.number}")
        if isinstance(message, BadQuery):
            return Alert.of_error(identity(0), message.id, message.error, message.labels)
        if isinstance(message, Cancel):
            self._current.pop(message.id, None)
            return closed(message, "cancelled", identity(0))
        assert isinstance(message, Query)
        if message.watch is None:
            window, _, settings = self._context
            return answer(window, message, settings, identity(0), self._coverage_of)
        if task.standing is None:
            task.standing, self._current[message.id] = (
                StandingQuery(self._context, message),
                task.number,
            )
        elif self._current.get(message.id) != task.number:
            return None
        elif message.watch.until is not None and task.due >= message.watch.until:
            del self._current[message.id]
            return closed(message, "expired", identity(task.published.count))
        if alert := task.standing.look(task.published, identity, self._coverage_of):
            task.published = task.published.after(alert)
        if message.screen or message.min_score is not None:
            self.scores.setdefault(message.id, []).append((task.standing.score, task.due))
        return alert

    def _reschedule(self, task: _Task, last: int) -> bool:
        """To its next tick at which the window has moved, or to its end."""
        if isinstance(task.message, Scanning):
            if self._held_back:
                task.due += task.message.every
                return True
            watch: Watch | None = Watch(task.message.every, None)
        else:
            is_current = self._current.get(task.message.id) == task.number
            watch = task.standing.query.watch if task.standing and is_current else None
        if watch is None:
            return False
        dues = []
        if self._fed < self._history.size:
            ticks = -((task.due - int(self._history.times[self._fed])) // watch.every)
            dues.append(task.due + ticks * watch.every)
        if watch.until is not None and watch.until <= max([last, *dues]):
            dues.append(max(watch.until, task.due))
        task.due = min(dues, default=task.due)
        return bool(dues)
