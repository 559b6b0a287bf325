"""When payments were written, against the times that they carry.

That shows what the window cannot see by itself: from when it is whole, that what is arriving now is
too old for it, and roughly what time a message that could not be read would have carried.
"""

import time
from bisect import bisect_right
from collections import Counter
from heapq import nsmallest
from itertools import accumulate
from operator import itemgetter

import msgspec
from confluent_kafka import Message

from conan_daemon.kafka.reading import offset_of
from conan_stream.intake.decode import Decoded
from conan_stream.model.time import EARLIEST, HOUR, LATEST, SECOND

# A moment of writing, in milliseconds; the offset, to order those of one millisecond; and the
# payment's own time.
Arrival = tuple[int, int, int]

_RECENT = 64  # for each topic; after this many in time, older lateness is forgotten
_FIRST = 8  # for each topic; in a replay, so many show where it begins, though some may be late
_MOST_ADVANCES = 256
_LEAST_LATE = 2  # more late than not, so that one stray payment changes no status
_STILL_ARRIVING_MS = HOUR // 1000
_PRODUCER_DELAY = 5 * SECOND  # from stamping a record to its being in the topic
_by_writing_and_time = itemgetter(0, 2)  # offsets do not order the records of several partitions


class Arrivals(msgspec.Struct):
    """Part of a snapshot's format. Used under the window's lock."""

    recent: dict[str, list[Arrival]] = {}  # each topic's last written, oldest first
    advances: list[Arrival] = []  # payments later in time than all that were written before them
    undated: list[tuple[int, str, int]] = []  # left out before any payment was read
    first: dict[str, list[Arrival]] = {}  # each topic's first written; early snapshots lack it

    def observe(
        self, messages: list[Message], decoded: Decoded, horizon: int, unwritten_at: int
    ) -> list[tuple[int, str, int]]:
        """Returns a time, a reason and a count for those left out. The messages are known not to
        have been in the topics at `unwritten_at`, whatever their timestamps say."""
        now, times = time.time_ns() // 10**6, decoded.batch.times
        earliest = (unwritten_at - _PRODUCER_DELAY) // 1000

        def written(row: int) -> tuple[int, int]:
            stamp = messages[row].timestamp()[1]
            return (stamp, offset_of(messages[row])) if earliest <= stamp <= now + 1 else (now, row)

        if len(times):
            rows, newest = decoded.verdicts.open.nonzero()[0].tolist(), int(times.argmax())
            last = _FIRST if times.min() < horizon else max(_FIRST, len(rows) - _RECENT)
            fresh: dict[str, list[Arrival]] = {}
            for part in (slice(_FIRST), slice(last, None)):
                for row, at in zip(rows[part], times[part].tolist(), strict=True):
                    fresh.setdefault(messages[row].topic() or "", []).append((*written(row), at))
            self.first = self.first | {
                topic: nsmallest(_FIRST, self._first_of(topic) + new, _by_writing_and_time)
                for topic, new in fresh.items()
            }
            self.recent = self.recent | {
                topic: sorted(self.recent.get(topic, []) + new)[-_RECENT:]
                for topic, new in fresh.items()
            }
            newest_arrival = (*written(rows[newest]), int(times[newest]))
            self.advances = _advances([*self.advances, newest_arrival])[-_MOST_ADVANCES:]
        left_out = decoded.verdicts.left_out.items()
        dated = [(moment, reason, 1) for _, (reason, moment) in left_out if moment is not None]
        undated = [(written(row)[0], reason, 1) for row, (reason, at) in left_out if at is None]
        return dated + self._dated(undated)

    def whole_from(self, span: int) -> int:
        """The time from which every topic is known to have had all its payments.

        That is when its first was written, whatever late ones it has had since. Only in a replay,
        which was written over a span after its newest payment, do the payments' own times tell.
        """
        beginnings = []
        for topic in self.recent:
            first, newest = self._first_of(topic), self.advances[-1][2]
            written = first[len(first) // 2][0] * 1000  # the median, as a stamp may be backdated
            is_replay = written - newest > span
            beginnings.append(max(at for _, _, at in first) if is_replay else written)
        return max(beginnings, default=LATEST)

    def _first_of(self, topic: str) -> list[Arrival]:
        return self.first.get(topic) or self.recent.get(topic, [])

    def _dated(self, undated: list[tuple[int, str, int]]) -> list[tuple[int, str, int]]:
        """Each is taken to be as far from the newest payment as it was written from it."""
        if not self.advances:
            counts: Counter[str] = Counter()
            for _, reason, count in self.undated + undated:
                counts[reason] += count
            last = max((stamp for stamp, _, _ in self.undated + undated), default=0)
            self.undated = [(last, reason, count) for reason, count in counts.items()]
            return []
        undated, self.undated = self.undated + undated, []
        newest_written, _, newest = self.advances[-1]
        return [(newest + (at - newest_written) * 1000, why, count) for at, why, count in undated]

    def topics_too_old(self, horizon: int, span: int) -> list[str]:
        """Those of which the last few payments were mostly too old already when written."""
        recent, advances = self.recent, self.advances
        last_written = max((arrivals[-1][0] for arrivals in recent.values()), default=0)
        return sorted(
            topic
            for topic, arrivals in recent.items()
            if arrivals[-1][0] >= last_written - _STILL_ARRIVING_MS
            and min(moment for _, _, moment in arrivals) < horizon
            and _excess_late(arrivals, _advances(advances + arrivals), horizon, span) >= _LEAST_LATE
        )


def _advances(arrivals: list[Arrival]) -> list[Arrival]:
    kept: list[Arrival] = []
    for arrival in sorted(arrivals):
        if not kept or arrival[2] > kept[-1][2]:
            kept.append(arrival)
    return kept


def _excess_late(arrivals: list[Arrival], advances: list[Arrival], horizon: int, span: int) -> int:
    """By how many the late outnumber the rest, in the run up to now in which they do so most."""

    def is_late(arrival: Arrival) -> bool:
        place = bisect_right(advances, arrival)
        newest_then = advances[place - 1][2] if place else EARLIEST
        return arrival[2] < min(horizon, newest_then - span)

    return max(accumulate(1 if is_late(arrival) else -1 for arrival in reversed(arrivals)))
