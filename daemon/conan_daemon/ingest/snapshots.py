"""Saving the window with its offsets, restoring it, and reading again what it lacks."""

import fcntl
import os
import threading
import time
from collections import Counter
from contextlib import closing
from copy import copy
from pathlib import Path

import msgspec

from conan_daemon import logs
from conan_daemon.config.tables import State, WindowTable, seconds
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems, Stopping
from conan_daemon.ingest.arrivals import Arrivals
from conan_daemon.ingest.gaps import Gap
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.ingest.positions import LastRead
from conan_daemon.ingest.topics import PaymentTopics, latest_aged_out
from conan_daemon.kafka.clients import Partition
from conan_daemon.kafka.cluster import name_all, required
from conan_daemon.kafka.reading import offset_of, partition_of, read_ranges
from conan_stream.intake.cdc.envelope import UPSERT_ADVICE
from conan_stream.intake.finding_counts import Entries, dated
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rules.amounts import Currencies
from conan_stream.intake.rules.outcomes import NothingPasses, ParsersDoubts, Rounding
from conan_stream.intake.rules.rule import Seen
from conan_stream.intake.rules.statuses import Unpaid
from conan_stream.intake.table import Messages
from conan_stream.model.standing import Moved, MovedRows
from conan_stream.model.time import EARLIEST
from conan_stream.rtfn.snapshot import (
    Capture,
    Snapshot,
    SnapshotError,
    read_snapshot,
    write_snapshot,
)


class SavedFindings(msgspec.Struct, frozen=True):
    """What the intake's rules have seen. Part of a snapshot's format."""

    samples: dict[str, str] = {}
    counts: list[tuple[int, str, int]] = []  # early snapshots': by a field and its value, in JSON
    sightings: Entries | None = None

    def restore(self, live: LiveWindow, form: PaymentFormat) -> None:
        """Call this once the window's payments are restored."""
        live.layout.learn(self.samples)
        entries = self._upgraded(live, form) if self.sightings is None else self.sightings
        live.store.finding_counts.restore(entries)

    def _upgraded(self, live: LiveWindow, form: PaymentFormat) -> Entries:
        table = Messages(list(self.samples), [list(self.samples.values())])
        rules, entries = (Currencies(table, form), Unpaid(table, form)), []
        for moment, key, count in self.counts:
            field, value = msgspec.json.decode(key)
            for rule in (rule for rule in rules if field in rule.fields):
                seen = rule.seen_in(field, Counter({value: count}))
                entries += dated([(rule.name, one) for one in seen], moment)
            if not field:  # the daemon's own counts
                name, kind = (
                    (Rounding.name, value)
                    if value == "coarse"
                    else (ParsersDoubts.name, UPSERT_ADVICE)
                )
                entries += dated([(name, Seen("", kind, rows=count))], moment)
        held, (_, newest) = len(live.window), live.window.extent or (0, 0)
        totals = (Rounding.name, "kept"), (NothingPasses.name, "passed")
        return entries + dated([(name, Seen("", kind, rows=held)) for name, kind in totals], newest)


class Context(msgspec.Struct):
    """Where a snapshot's payments came from and how they were read: part of its format."""

    cluster_id: str
    topics: list[str]
    payments: PaymentFormat
    span: int | None
    topic_ids: dict[str, str]
    offsets: list[tuple[str, int, int]]
    gaps: list[Gap]
    # Early snapshots lack the rest.
    clock: int | None = None
    last_read: list[tuple[str, int, LastRead]] = []
    left_out: list[tuple[int, str, int]] = []
    arrivals: Arrivals = msgspec.field(default_factory=Arrivals)
    noted: SavedFindings = SavedFindings()
    untold: list[tuple[int, str, int]] = []
    moved: list[Moved] = []


class Snapshots:
    def __init__(
        self,
        table: State,
        topics: PaymentTopics,
        live: LiveWindow,
        problems: Problems,
        metrics: Metrics,
    ) -> None:
        self._topics, self._live, self._problems, self._metrics = topics, live, problems, metrics
        self._every = seconds(table.snapshot_every)
        self._path = Path(table.directory, "window.snapshot")
        self._saved: Context | None = None
        self.lacks_before: int | None = None  # nothing is saved until those payments are read again
        self._saved_at = time.time()  # until there is a snapshot, its age counts from the start
        meaning = "Since it was last up to date."
        metrics.gauge("snapshot_age_seconds", meaning, lambda: time.time() - self._saved_at)

    def read(self) -> Snapshot | None:
        try:
            with self._path.open("rb") as file:
                return read_snapshot(file)
        except (FileNotFoundError, NotADirectoryError):
            logs.info("no_snapshot", path=self._path)
        except (SnapshotError, OSError) as error:
            self._set_aside(str(error))
        return None

    def restore(self, snapshot: Snapshot) -> None:
        """Take it up, unless it was made for other topics or settings.

        If its clock was later than the wall clock allows, `lacks_before` is set.
        """
        live, ours = self._live, self._context()
        try:
            theirs = msgspec.convert(snapshot.context, Context)
        except msgspec.ValidationError as error:
            return self._set_aside(f"it has settings that this release does not know: {error}")
        for what, field in (
            ("Kafka cluster", "cluster_id"),
            ("set of payments topics", "topics"),
            ("[payments] table", "payments"),
            ("window span", "span"),
        ):
            if getattr(theirs, field) != getattr(ours, field):
                return self._set_aside(f"it was made for another {what}")
        if ours.payments.reversals and (theirs.clock or 0) > live.window.clock.limit:
            # Events that were read again could take back payments that came after them.
            return self._set_aside("its clock had run ahead")
        snapshot.restore(live.window)
        theirs.noted.restore(live, ours.payments)
        live.window.change_doubts.add(theirs.untold, EARLIEST)
        live.window.moved = MovedRows(theirs.moved)
        live.gaps.all, live.arrivals = theirs.gaps, theirs.arrivals
        live.window.left_out.add(theirs.left_out, EARLIEST)
        clock = live.window.clock
        saved_time = clock.unlimited if theirs.clock is None else theirs.clock
        if saved_time is not None and saved_time > clock.limit:
            self.lacks_before = saved_time - live.span
        offsets = {(topic, number): offset for topic, number, offset in theirs.offsets}
        last_read = {(topic, number): last for topic, number, last in theirs.last_read}
        live.positions.seek(offsets, theirs.topic_ids, last_read)
        self._saved = self._context()
        logs.info("snapshot_loaded", path=self._path, payments=len(live.window))

    def run(self, stopping: threading.Event) -> None:
        while not stopping.wait(min(self._every, 10**6)):
            self.save()

    def save(self) -> None:
        """A failure is logged and counted. The topics still hold everything."""
        if self.lacks_before is not None:
            return
        live, began = self._live, time.time()
        try:
            with live.window.pinned():
                with live.window.lock:
                    context = self._context()
                    has_changed = context.offsets and context != self._saved
                    capture = Capture.of(live.window) if has_changed else None
                if capture is not None:
                    self._write(capture, context)
                    took = round(time.time() - began, 3)
                    logs.info("snapshot_saved", payments=len(capture.slots), seconds=took)
        except OSError as error:
            self._metrics.snapshot_failures.inc()
            self._problems.report("snapshot", f"cannot write {self._path}: {error.strerror}")
        else:
            self._saved, self._saved_at = context, began
            self._problems.report("snapshot", None)

    def _write(self, capture: Capture, context: Context) -> None:
        folder, draft = self._path.parent, self._path.with_suffix(".draft")
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)  # another instance may share the folder
            try:
                with open(draft, "wb", opener=lambda p, flags: os.open(p, flags, 0o600)) as file:
                    write_snapshot(file, capture, context)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(self._path)
            finally:
                draft.unlink(missing_ok=True)
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    def _context(self) -> Context:
        live = self._live
        return Context(
            self._topics.cluster.id,
            sorted(self._topics.names),
            self._topics.decode.form,
            live.window.span,
            live.positions.topic_ids,
            [(*partition, offset) for partition, offset in live.positions.offsets.items()],
            live.gaps.all,
            live.window.clock.time,
            [(*partition, last) for partition, last in live.positions.last_read.items()],
            live.window.left_out.entries,
            copy(live.arrivals),
            SavedFindings(live.layout.samples, sightings=live.store.finding_counts.entries),
            live.window.change_doubts.entries,
            live.window.moved.entries,
        )

    def _set_aside(self, reason: str) -> None:
        aside = self._path.with_suffix(".set-aside")
        try:
            self._path.replace(aside)
        except OSError:
            aside = self._path
        logs.warning("snapshot_set_aside", path=aside, reason=f"{reason}; rebuilding from Kafka")


class Backfill:
    """Reading again the payments that a snapshot's window had dropped too soon.

    Its clock was later than the wall clock allows, so it holds nothing before its horizon and all
    from there on. What it lacks is exactly the earlier payments before its offsets.
    """

    def __init__(
        self, topics: PaymentTopics, table: WindowTable, live: LiveWindow, before: int
    ) -> None:
        self._topics, self._table, self._live, self._before = topics, table, live, before
        self._read_to: dict[Partition, int] = {}

    def run(self, stopping: threading.Event) -> None:
        """After a failure it goes on from where it was."""
        live, cluster, kept = self._live, self._topics.cluster, 0
        topic_ids = cluster.layout(self._topics.names).topic_ids
        saved = live.positions.offsets
        ends = {
            p: saved[p] for p in saved if topic_ids.get(p[0]) == live.positions.topic_ids.get(p[0])
        }
        starts, stable = required(cluster.starts(ends)), required(cluster.stable_ends(ends))
        for partition in saved.keys() - self._read_to.keys():
            self._read_to[partition] = starts.get(partition, 0)
            if partition not in ends or starts[partition] > 0:
                self._lose(partition, may_have_aged_out=partition in ends)
        ranges = {p: range(self._read_to[p], min(end, stable[p])) for p, end in ends.items()}
        with closing(self._topics.clients.reader()) as consumer:
            for messages in read_ranges(consumer, ranges, self._lose):
                if stopping.is_set():
                    raise Stopping
                batch = self._topics.read_again(messages).batch
                kept += live.store.add_payments(batch.take(batch.times < self._before)).kept
                self._read_to |= {partition_of(m): offset_of(m) + 1 for m in messages}
        logs.info("backfilled", payments=kept)

    def _lose(self, partition: Partition, may_have_aged_out: bool = False) -> None:
        retention = self._topics.cluster.retention(partition[0]) if may_have_aged_out else None
        aged_out_by = latest_aged_out(retention, self._table, time.time_ns() // 1000)
        reason = f"the snapshot's clock had run ahead, and {name_all([partition])} is not all there"
        with self._live.window.lock:
            self._live.gaps.open(reason, {}, None, aged_out_by)
