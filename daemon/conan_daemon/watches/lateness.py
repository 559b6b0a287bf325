"""How late watches are: for the metric, and in the watches topic for `conan-stream watches`."""

import asyncio
import time
from collections.abc import Iterator

from conan_daemon.trigger.consumer import QueryConsumer
from conan_daemon.watches.looks import HeldWatch
from conan_daemon.watches.records import LatenessRecord
from conan_daemon.watches.store import WatchStore
from conan_stream.model.time import SECOND

_LATE_SECONDS = 2.0  # less is the usual cost of a look
_MOST_LISTED = 1000  # for each partition, so that even long ids fit a broker's default limit


class Lateness:
    def __init__(self, held: dict[str, HeldWatch], posted: dict[str, HeldWatch]) -> None:
        self._held, self._posted = held, posted

    def _overdue(self) -> Iterator[tuple[float, HeldWatch]]:
        now = time.monotonic()
        for watch in [*self._held.copy().values(), *self._posted.copy().values()]:
            if (due_at := watch.due_at) is not None:
                yield now - due_at, watch

    def worst(self) -> float:
        return max((seconds for seconds, _ in self._overdue()), default=0.0)

    def count(self) -> int:
        return sum(seconds > _LATE_SECONDS for seconds, _ in self._overdue())

    async def publish(self, store: WatchStore, consumer: QueryConsumer) -> None:
        while True:
            await asyncio.sleep(_LATE_SECONDS)
            overdue = sorted(self._overdue(), key=lambda pair: -pair[0])
            now = time.time()
            for number, assignment in consumer.assignments.items():
                late = [
                    (s, w) for s, w in overdue if s > _LATE_SECONDS and w.assignment is assignment
                ]
                standing = [(s, w) for s, w in late if self._held.get(w.query.id) is w]
                record = LatenessRecord(
                    partition=number,
                    due_at={w.query.id: int(now - s) * SECOND for s, w in standing[:_MOST_LISTED]},
                    count=len(late),
                    unanswered=len(late) - len(standing),
                )
                if store.records.lateness.get(number) != (record if late else None):
                    await store.write(record, assignment, erase=not late)
