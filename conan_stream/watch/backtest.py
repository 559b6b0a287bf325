"""The daemon's window and watches, run over history on payment time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import ceil

from msgspec.structs import replace
from sortedcontainers import SortedKeyList

from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.intake.store import Store
from conan_stream.model.alert import Alert, alert_id
from conan_stream.model.batch import Batch
from conan_stream.model.coverage import CoverageOf
from conan_stream.model.query import Cancel, Query
from conan_stream.model.query_message import BadQuery
from conan_stream.model.summary import counted
from conan_stream.model.time import LATEST, format_time
from conan_stream.watch.changes import ChangeTracker
from conan_stream.watch.events import Published, closed
from conan_stream.watch.standing import StandingQuery, WatchContext


@dataclass
class _Task:
    due: int
    number: int
    message: Query | Cancel | BadQuery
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
    after the last payment."""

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
        self._context = WatchContext(store.window, ChangeTracker(store.window), settings)
        self._fed = 0
        # Latest first. Those with no time at all count from the start.
        self._left_out = sorted(
            left_out, key=lambda entry: -entry[0] if entry[0] < LATEST else LATEST
        )
        self._current: dict[str, int] = {}  # for each watch id, the message that stands
        # For each watch with a `min_score`: the score at each look, with the look's time.
        self.scores: dict[str, list[tuple[float, int]]] = {}

    def run(self, messages: Sequence[Query | Cancel | BadQuery]) -> Iterator[Alert]:
        first, last = map(int, self._history.times[[0, -1]])
        tasks = SortedKeyList(key=lambda task: (task.due, task.number))
        for number, message in enumerate(messages):
            due = first
            if isinstance(message, Query) and message.watch is None:
                due = last if message.end is None else min(message.end, last)
            tasks.add(_Task(due, number, message))
        self._context.changes.track()
        sequences: Counter[str] = Counter()
        while tasks:
            task = tasks.pop(0)
            now = task.due
            self._feed(now)
            if alert := self._perform(task):
                if task.standing or alert.status == "closed":
                    sequences[alert.query_id] += 1
                    alert = replace(alert, sequence=sequences[alert.query_id])
                yield replace(alert, created_at=format_time(now))
            if self._reschedule(task, last):
                tasks.add(task)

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
        watch = task.standing and task.standing.query.watch
        if not watch or self._current.get(task.message.id) != task.number:
            return False
        dues = []
        if self._fed < self._history.size:
            ticks = -((task.due - int(self._history.times[self._fed])) // watch.every)
            dues.append(task.due + ticks * watch.every)
        if watch.until is not None and watch.until <= max([last, *dues]):
            dues.append(max(watch.until, task.due))
        task.due = min(dues, default=task.due)
        return bool(dues)
