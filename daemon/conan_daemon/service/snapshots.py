"""Saving the window with its offsets, and taking it up again."""

import fcntl
import os
import time
from pathlib import Path

import msgspec

from conan_daemon import logs
from conan_daemon.config import seconds
from conan_daemon.service.gaps import Gap
from conan_daemon.service.shared import Shared
from conan_stream.payments.format import PaymentFormat
from conan_stream.window.snapshot import (
    Capture,
    Snapshot,
    SnapshotError,
    read_snapshot,
    write_snapshot,
)


class Context(msgspec.Struct):
    """Where a snapshot's payments came from and how they were read: part of its format."""

    cluster_id: str
    topics: list[str]
    payments: PaymentFormat
    span: int | None
    topic_ids: dict[str, str]
    offsets: list[tuple[str, int, int]]
    gaps: list[Gap]


class Snapshots:
    def __init__(self, shared: Shared) -> None:
        self._shared = shared
        self._path = Path(shared.config.state.directory, "window.snapshot")
        self._saved: Context | None = None
        self.saved_at = time.time()  # until there is a snapshot, its age counts from the start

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
        """Take it up, unless it was made for other topics or settings."""
        shared, ours = self._shared, self._context()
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
        snapshot.restore(shared.window)
        shared.gaps.all = theirs.gaps
        offsets = {(topic, number): offset for topic, number, offset in theirs.offsets}
        shared.progress.place(offsets, theirs.topic_ids)
        self._saved = self._context()
        logs.info("snapshot_loaded", path=self._path, payments=len(shared.window))

    def run(self) -> None:
        every = seconds(self._shared.config.state.snapshot_every)
        while not self._shared.stopping.wait(min(every, 10**6)):
            self.save()

    def save(self) -> None:
        """A failure is logged and counted. The topics still hold everything."""
        shared, began = self._shared, time.time()
        try:
            with shared.window.pinned():
                with shared.window.lock:
                    context = self._context()
                    is_news = context.offsets and context != self._saved
                    capture = Capture.of(shared.window) if is_news else None
                if capture is not None:
                    self._write(capture, context)
                    took = round(time.time() - began, 3)
                    logs.info("snapshot_saved", payments=len(capture.slots), seconds=took)
        except OSError as error:
            shared.metrics.snapshot_failures.inc()
            shared.report("snapshot", f"cannot write {self._path}: {error.strerror}")
        else:
            self._saved, self.saved_at = context, began
            shared.report("snapshot", None)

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
        shared = self._shared
        return Context(
            shared.cluster.id,
            sorted(shared.config.topics.all_payments),
            shared.config.payments,
            shared.window.span,
            shared.progress.topic_ids,
            [(*partition, offset) for partition, offset in shared.progress.positions.items()],
            shared.gaps.all,
        )

    def _set_aside(self, reason: str) -> None:
        aside = self._path.with_suffix(".set-aside")
        try:
            self._path.replace(aside)
        except OSError:
            aside = self._path
        logs.warning("snapshot_set_aside", path=aside, reason=f"{reason}; rebuilding from Kafka")
