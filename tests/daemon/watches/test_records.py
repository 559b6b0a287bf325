"""What a paused instance writes late does not displace what its successor wrote."""

import msgspec
import pytest
from msgspec.structs import replace

from conan_daemon.watches.records import ERASES, WatchRecord, WatchRecords
from conan_stream.watch.events import Published

FIRST = WatchRecord(
    id="w",
    partition=0,
    offset=1,
    timestamp=5,
    origin="first",
    message=msgspec.Raw(b"{}"),
    sequence=7,
)
SECOND = replace(FIRST, offset=2, timestamp=6, origin="second", sequence=6001, writer="successor")
CLAIM = replace(SECOND, writer="paused", published=Published(in_doubt=True))


def written(*writes):
    records = WatchRecords("group", "topic")
    for record, erase in writes:
        _, key, value, headers = records.to_write(record, erase)
        records.take(key, value, headers[ERASES].encode() if headers else None)
    return records


@pytest.mark.parametrize(
    "late", [(FIRST, False), (FIRST, True), (CLAIM, False), (replace(SECOND, sequence=6000), False)]
)
def test_a_late_write_is_ignored_and_undone(late):
    records = written((FIRST, False), (SECOND, False), late)
    assert (records.active("w"), records.to_restore) == (SECOND, {("w", 0)})
    assert written((SECOND, False), late, (SECOND, False)).to_restore == set()


def test_a_records_own_tombstone_erases_it():
    records = written((SECOND, False), (SECOND, True))
    assert (records.ids(), records.active_ids) == ([], set())


def test_a_later_message_outranks_every_alert_of_an_earlier_one_that_it_has_not_seen():
    busy = replace(FIRST, published=Published(count=400), sequence=5400)
    cancel = replace(FIRST, partition=1, is_cancel=True)
    assert written((busy, False)).next_sequence(busy) < written().next_sequence(cancel)
