"""Looking at watches, and remembering each one's last look so that the next can be skipped."""

import time
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from conan_daemon import logs
from conan_daemon.health.metrics import Metrics
from conan_daemon.watches.records import WatchRecord
from conan_stream.engine.coverage import CoverageOf
from conan_stream.messages.alert import Alert, Event, alert_id
from conan_stream.messages.query import Query
from conan_stream.watch.standing import StandingQuery, WatchContext


class Looked(NamedTuple):
    origin: str
    standing: StandingQuery
    at: float  # on the monotonic clock


class Looks:
    """A watch's entry is used only by the thread that holds the watch's lock."""

    def __init__(self, context: WatchContext, metrics: Metrics) -> None:
        self._context, self._metrics = context, metrics
        self.changes = context.changes
        self.last: dict[str, Looked] = {}

    def look(self, record: WatchRecord, query: Query, coverage_of: CoverageOf) -> Alert | None:
        known = self.last.get(record.id)
        is_same = known is not None and known.origin == record.origin
        standing = known.standing if known and is_same else StandingQuery(self._context, query)
        self.last[record.id] = Looked(record.origin, standing, time.monotonic())
        solves, identity = standing.solves, partial(alert_id, record.origin)
        try:
            return standing.look(record.published, identity, coverage_of)
        except Exception as error:  # or the watch would crash every instance in turn
            logs.error("query_failed", query_id=query.id, trace=True)
            failed = Alert.of_error(identity(record.published.count), query.id, error, query.labels)
            event: Event = "changed" if record.published.count else "answered"
            return None if record.published.status == "failed" else replace(failed, event=event)
        finally:
            outcome = "solved" if standing.solves > solves else "skipped"
            self._metrics.watch_looks.labels(outcome).inc()
