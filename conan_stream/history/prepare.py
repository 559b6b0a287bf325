"""Writing files' payments into a prepared folder, as one more part of it. See `prepared.py`."""

import fcntl
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from conan_stream.errors import InputError
from conan_stream.history.prepared import COPIES, MANIFEST, Manifest, Part, Warned
from conan_stream.history.reading import standing
from conan_stream.history.sorting import stage, write_sorted
from conan_stream.intake.finding_counts import FindingCounts
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.pipeline import Read
from conan_stream.model.summary import counted
from conan_stream.rtfn.fingerprints import fingerprints_in

_WORK = ".preparing"


class NewPart:
    """Payments on their way into the folder. Nobody who asks it sees them before `finish`."""

    def __init__(self, folder: Path, work: Path, form: PaymentFormat) -> None:
        self._folder, self._work, self._form = folder, work, form
        self._manifest = Manifest.of(folder) or Manifest(
            decimals=form.decimals,
            currency=form.currency,
            fold_case=form.fold_case,
            timezone=form.timezone,
        )
        self._manifest.require(form, folder)
        self.finding_counts, self._left_out = FindingCounts(form), Counter[str]()
        self._slices: list[tuple[int, ...]] = []  # the size, oldest, newest and digest of each

    def add(self, read: Read) -> None:
        batch, unmatched = standing(read, self._form, is_in_order=True)
        if unmatched and (self._slices or self._manifest.parts):
            raise InputError(
                "these rows may take back payments that were prepared before them, which cannot "
                "be changed; prepare an export of the payments that stand"
            )
        self.finding_counts.add_read(read)
        for _, reason, count in read.left_out:
            self._left_out[reason] += count
        if batch.size:
            stage(batch, self._work, len(self._slices))
            digest = fingerprints_in(batch, np.arange(batch.size)).sum()
            self._slices.append((batch.size, batch.times.min(), batch.times.max(), digest))

    def finish(self, say: Callable[[str], None]) -> Manifest:
        if not self._slices:
            raise InputError("no payment was kept, so there is nothing to prepare")
        manifest, folder = self._manifest, self._folder
        sizes, oldest, newest, digests = np.array(self._slices, np.int64).T
        count, digest = int(sizes.sum()), f"{int(digests.sum()) % 2**64:016x}"
        if any((part.payments, part.digest) == (count, digest) for part in manifest.parts):
            say(f"{folder} has these very payments already, so they were not added again")
            return manifest
        files = {}
        for copy, column in COPIES.items():
            say(f"sorting {counted(count, 'payment')} {copy.replace('_', ' ')}")
            files[copy] = write_sorted(self._work, column, folder / copy, len(manifest.parts) + 1)
        part = Part(count, int(oldest.min()), int(newest.max()), digest, **files)
        warnings = [
            Warned(one.code, one.worded("terminal"), one.may_hide_money, tuple(one.accounts))
            for one in self.finding_counts.findings()
        ]
        sightings = Counter(dict(manifest.sightings))
        for _, key, rows in self.finding_counts.entries:
            sightings[key] += rows
        manifest = replace(
            manifest,
            not_accounts=sorted({*manifest.not_accounts, *map(str, self._form.not_accounts)}),
            parts=[*manifest.parts, part],
            left_out=dict(Counter(manifest.left_out) + self._left_out),
            warnings=list(dict.fromkeys(manifest.warnings + warnings)),
            sightings=sorted(sightings.items()),
        )
        manifest.save(folder)
        return manifest


@contextmanager
def new_part(folder: Path, form: PaymentFormat) -> Iterator[NewPart]:
    """One at a time for a folder."""
    folder.mkdir(parents=True, exist_ok=True)
    # A first run that failed may have left files in the copies' folders, which are written over.
    names = {name for name in os.listdir(folder) if not name.startswith(".")} - COPIES.keys()
    if names and MANIFEST not in names:
        raise InputError(f"{folder} has other files in it; give a new folder, or a prepared one")
    lock = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another `prepare` is writing to {folder}") from None
        shutil.rmtree(folder / _WORK, ignore_errors=True)
        (folder / _WORK).mkdir()
        try:
            yield NewPart(folder, folder / _WORK, form)
        finally:
            shutil.rmtree(folder / _WORK)
    finally:
        os.close(lock)
