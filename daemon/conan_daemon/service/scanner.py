"""The thread that nominates suspects on a schedule, on the leading instance."""

import time
from functools import partial

from conan_daemon import logs
from conan_daemon.config import seconds
from conan_daemon.kafka.publisher import Publisher, Record
from conan_daemon.service.answering import Answering
from conan_daemon.service.shared import Shared
from conan_daemon.watches.desk import Desk
from conan_daemon.watches.records import ScanRecord
from conan_stream.payments.time import parse_duration
from conan_stream.suspects.dense import dense_blocks

_MOST_REMEMBERED = 10_000


def scan_on_schedule(
    shared: Shared, answering: Answering, desk: Desk, publisher: Publisher
) -> None:
    every, due = seconds(shared.config.scan.every), 0.0
    while not shared.stopping.wait(0.1):
        if shared.leading.is_set() and time.monotonic() >= due:
            due = time.monotonic() + every
            answering.catch_up(time.monotonic())
            _scan(shared, desk, publisher)


def _scan(shared: Shared, desk: Desk, publisher: Publisher) -> None:
    """A block is asked about again only after it has been absent for a span of the wall clock."""
    config, now = shared.config, time.time_ns() // 1000
    try:
        blocks = dense_blocks(
            shared.window, config.scan, config.engine.spelt(config.engine.exclude)
        )
    except MemoryError:
        return shared.report("scan", "there is not enough memory to scan the window")
    shared.report("scan", None)
    desk.sync()
    known, oldest = desk.records.scan.seen_at, now - parse_duration(config.window.span)
    seen_at = {query_id: at for query_id, at in known.items() if at >= oldest}
    for query_id, message in map(config.scan.query_for, blocks):
        if seen_at.pop(query_id, None) is None:
            record = Record(config.topics.queries, query_id.encode(), message)
            shared.persist("scan", partial(publisher.deliver, record))
            shared.metrics.scan_queries.inc()
            logs.info("scan_query", query_id=query_id)
        seen_at[query_id] = now
    if seen_at != known:
        desk.write(ScanRecord(seen_at=dict(list(seen_at.items())[-_MOST_REMEMBERED:])), None)
