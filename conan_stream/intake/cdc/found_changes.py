"""From the fields that a kernel has found to change events.

It declines each message that `ChangeReader` and `rows_of_records` might read in another way.
"""

from collections.abc import Sequence

import numpy as np

from conan_stream.intake.cdc.change_columns import CODES, Changes, Columns
from conan_stream.intake.cdc.changes import OPERATIONS, SNAPSHOT, UPSERT, ChangeReader
from conan_stream.intake.columns.name_columns import index_in
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.messages.fields import (
    COMPOSITE,
    INTEGER,
    NULL,
    OBJECT,
    Fields,
    Paths,
)
from conan_stream.intake.sources.messages.record_rows import are_iso_dates
from conan_stream.intake.sources.messages.spelling_kernels import decline_respelt, from_base64
from conan_stream.jit.arrays import Bools
from conan_stream.model.batch import Texts

WRAPPER = [("schema",), ("payload",)]
_OPERATIONS, _DELETED = Texts.of(OPERATIONS), Texts.of(["false", "true"])
_INCREMENTAL = Texts.of(["incremental"])


class Found:
    """Marks more messages as `declined` while it is read."""

    def __init__(self, fields: Fields, paths: Paths, form: PaymentFormat) -> None:
        self._fields, self._paths, self._form = fields, paths, form
        self.declined = fields.declined
        self.declined |= self.has(*WRAPPER[0]) & self.has(*WRAPPER[1])
        self.declined |= (fields.kinds[fields.is_seen] == COMPOSITE).any(axis=0)
        for key in paths.dotted:
            self.declined |= fields.has(key)

    def has(self, *path: str) -> Bools:
        return self._fields.has(self._paths.key(*path))

    def is_of(self, kind: int, *path: str) -> Bools:
        found: Bools = self._fields.kinds[self._paths.key(*path)] == kind
        return found

    def choice(self, options: Texts, *path: str) -> np.ndarray:
        """Which of the options each is, or -1."""
        return index_in(self._fields.texts(self._paths.key(*path)), options)

    def columns(self, names: Sequence[str], *outer: str) -> Columns:
        return {name: self._column(self._paths.key(*outer, name), name) for name in names}

    def _column(self, key: int, name: str) -> Texts:
        form, texts, kinds = self._form, self._fields.texts(key), self._fields.kinds[key]
        if not self._fields.is_seen[key]:
            return texts
        self.declined |= kinds > INTEGER if form.is_identifier(name) else kinds == OBJECT
        decline_respelt(texts, kinds, self.declined)
        if name == form.parts("time")[0]:
            self.declined |= are_iso_dates(texts)
        if form.decimal_scale is None or name not in form.amount_fields:
            return texts
        self.declined |= form.is_identifier(name)
        return from_base64(texts, kinds, form.decimal_scale, self.declined)


class FoundChanges:
    def __init__(self, form: PaymentFormat, also: Sequence[str]) -> None:
        self._form, self._marks = form, ChangeReader(form).marks
        self._names = list(dict.fromkeys([*form.names, *also]))
        self._is_expected = form.envelope == "debezium"
        paths = [(name,) for name in (*self._names, *self._marks, SNAPSHOT, "source.snapshot")]
        sides = [(side, name) for side in ("before", "after") for name in self._names]
        self.paths = Paths([*paths, *([*sides, ("op",)] if self._is_expected else []), *WRAPPER])

    def __call__(self, fields: Fields) -> Changes:
        """The rows that are then `declined` hold anything."""
        found, names = Found(fields, self.paths, self._form), self._form.names
        changes = self._flattened(found)
        if not self._is_expected:
            return changes
        is_whole = found.has("op") & (found.has("after") | found.has("before"))
        if not is_whole.any():
            found.declined |= ~found.is_of(NULL, "op") & found.is_of(NULL, self._marks[0])
            return changes
        # One topic seldom has both shapes.
        codes = found.choice(_OPERATIONS, "op")
        has_before, has_after = found.is_of(OBJECT, "before"), found.is_of(OBJECT, "after")
        found.declined |= ~is_whole | (codes < 0)
        found.declined |= ~(has_before | found.is_of(NULL, "before"))
        found.declined |= ~(has_after | found.is_of(NULL, "after"))
        return changes._replace(
            before=found.columns(names, "before"),
            after=found.columns(self._names, "after"),
            codes=codes,
            has_before=has_before,
            has_after=has_after,
            after_is_empty=~has_after,
            before_lacks=self._lacking(found, "before"),
            after_lacks=self._lacking(found, "after"),
        )

    def _flattened(self, found: Found) -> Changes:
        (op, deleted), names = self._marks, self._form.names
        codes, deletion = found.choice(_OPERATIONS, op), found.choice(_DELETED, deleted)
        found.declined |= (codes < 0) & ~found.is_of(NULL, op)
        found.declined |= (deletion < 0) & ~found.is_of(NULL, deleted)
        codes = np.where(codes < 0, np.where(deletion < 0, CODES[None], CODES[UPSERT]), codes)
        codes[deletion == 1] = CODES["d"]
        is_delete, columns = codes == CODES["d"], found.columns(self._names)
        found.declined |= ~(found.is_of(NULL, "source.snapshot") | found.is_of(NULL, SNAPSHOT))
        snapshots = (found.choice(_INCREMENTAL, name) for name in ("source.snapshot", SNAPSHOT))
        lacks = self._lacking(found)
        return Changes(
            before={name: columns[name].only(is_delete) for name in names},
            after={name: texts.only(~is_delete) for name, texts in columns.items()},
            faults={},
            other_keys={},
            codes=codes,
            is_incremental=np.maximum(*snapshots) >= 0,
            has_before=is_delete,
            has_after=~is_delete,
            after_is_empty=is_delete.copy(),
            old_readable=np.full(len(codes), len(names)),
            before_lacks=lacks | ~is_delete,
            after_lacks=lacks | is_delete,
        )

    def _lacking(self, found: Found, *outer: str) -> Bools:
        lacks = [~found.has(*outer, name.partition(".")[0]) for name in self._form.filter]
        return np.array(lacks, np.bool_).reshape(len(lacks), len(found.declined))
