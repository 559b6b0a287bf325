"""Payments that were lost to the window for good, and how late in time they can have been."""

import math
import time

import msgspec
from confluent_kafka import Message
from msgspec.structs import replace

from conan_daemon import logs
from conan_daemon.kafka.clients import Partition
from conan_daemon.kafka.reading import offset_of, partition_of
from conan_stream.intake.decode import Decoded
from conan_stream.model.alert import Notice
from conan_stream.model.time import EARLIEST, format_time

_MOST_KEPT = 20


class Gap(msgspec.Struct, frozen=True):
    """Part of a snapshot's format.

    The lost payments are taken to be no later than the first one that was written after them, or
    than the window's clock when they were missed. Until that payment is read, the wall clock
    bounds them.
    """

    reason: str
    until: int
    clock: int
    later_from: list[tuple[str, int, int]]  # where later messages begin; empty once one is read
    aged_out: bool = False  # `until` follows from the topic's retention


class Gaps:
    """Used under the window's lock."""

    def __init__(self, max_future: int) -> None:
        self._max_future = max_future
        self.all: list[Gap] = []

    def open(
        self,
        reason: str,
        later_from: dict[Partition, int],
        clock: int | None,
        aged_out_by: int | None = None,
    ) -> None:
        if aged_out_by is None:
            logs.warning("gap", reason=reason)
        until = time.time_ns() // 1000 + self._max_future if aged_out_by is None else aged_out_by
        places = [(*partition, offset) for partition, offset in later_from.items()]
        gaps = [
            *self.all,
            Gap(
                reason, until, EARLIEST if clock is None else clock, places, aged_out_by is not None
            ),
        ]
        closed = sorted((gap for gap in gaps if not gap.later_from), key=lambda gap: gap.until)
        self.all = closed[-_MOST_KEPT:] + [gap for gap in gaps if gap.later_from][-1000:]

    def observe(self, messages: list[Message], decoded: Decoded) -> None:
        if any(gap.later_from for gap in self.all):
            rows, times = decoded.verdicts.open.nonzero()[0].tolist(), decoded.batch.times.tolist()
            read = [(messages[row], moment) for row, moment in zip(rows, times, strict=True)]
            self.all = [_closed(gap, read) if gap.later_from else gap for gap in self.all]

    def since(self, start: int, span_start: int) -> list[Notice]:
        """A warning if payments from `start` on may be among the lost. A window with too few
        payments to slide has no start, and then those that aged out are held to `span_start`."""
        aged_start = span_start if start == EARLIEST else start
        gaps = [gap for gap in self.all if gap.until >= (aged_start if gap.aged_out else start)]
        if not gaps:
            return []
        last = max(gaps, key=lambda gap: gap.until)
        when = "" if last.later_from else f" up to {format_time(last.until)}"
        more = f", and {len(gaps) - 1} more like it" if len(gaps) > 1 else ""
        return [Notice("gap", f"payments{when} may be missing: {last.reason}{more}")]


def _closed(gap: Gap, read: list[tuple[Message, int]]) -> Gap:
    later_from = {(topic, number): offset for topic, number, offset in gap.later_from}
    for message, moment in read:
        if offset_of(message) >= later_from.get(partition_of(message), math.inf):
            until = max(moment, gap.clock)
            return replace(
                gap, until=min(until, gap.until) if gap.aged_out else until, later_from=[]
            )
    return gap
