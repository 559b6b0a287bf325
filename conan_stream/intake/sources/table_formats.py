"""The files of a Delta or an Iceberg table's current version, as their own libraries list them.

The files are then read as any Parquet is. So whatever else the table's log says of their rows is
either put in each `DataFile`, or refused. Importing this imports pyarrow.
"""

import functools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow

from conan_stream.errors import InputError, quoted
from conan_stream.intake.findings import DOUBT, Finding, within
from conan_stream.intake.sources.arrow import footer_of
from conan_stream.intake.sources.folders import DataFile, refuse_url_of_files

# Any other feature of Delta may change what a file's rows mean.
_DELTA_FEATURES = re.compile(
    "columnMapping|deletionVectors|timestampNtz|v2Checkpoint|vacuumProtocolCheck"
    "|(typeWidening|variantType)(-preview)?"
)


class _TableSchema(NamedTuple):
    defaults: dict[str, str]  # each column, with its value in the files that lack it
    in_utc: frozenset[str]
    by_id: dict[int, str]  # the name now of each field's id
    by_name: dict[str, str]  # the same of each name in a file, in small letters
    may_rename: bool = True

    def name_of(self, field: pyarrow.Field) -> str:
        number = (field.metadata or {}).get(b"PARQUET:field_id")
        if number and self.by_id:
            return self.by_id.get(int(number), "")
        return self.by_name.get(field.name.lower(), "")

    def renames_within(self, kind: pyarrow.DataType) -> bool:
        return any(
            (pyarrow.types.is_struct(kind) and self.name_of(inner) != inner.name)
            or self.renames_within(inner.type)
            for inner in map(kind.field, range(kind.num_fields))
        )

    def file(self, root: Path, path: Path, partition: dict[str, str]) -> DataFile:
        fields = footer_of(path).schema
        names, label = tuple(map(self.name_of, fields)), os.path.relpath(path, root)
        if not any(names):
            raise InputError(f"{label} has none of the table's columns")
        for name, field in zip(names, fields, strict=True):
            if name and self.may_rename and self.renames_within(field.type):
                raise InputError(
                    f"the fields inside {quoted(name)} have other names in {label}, which cannot "
                    "be applied; export the table's current rows"
                )
        return DataFile(path, label, self.defaults | partition, names, self.in_utc)


def current_files(log: Path, notes: list[Finding]) -> dict[Path, DataFile]:
    """By their real paths."""
    kind = "Delta" if log.name == "_delta_log" else "Iceberg"
    with within(f"the {kind} table {log.parent}"):
        try:
            changed = frozenset((one.name, one.stat().st_mtime_ns) for one in os.scandir(log))
            files, found = _listed(log, kind, changed)
        except InputError:
            raise
        except ImportError:
            raise InputError(f"install conan-stream with its `{kind.lower()}` extra") from None
        except Exception as error:  # the libraries' errors have no common class
            raise InputError(f"it cannot be read: {type(error).__name__}: {error}") from None
    notes.extend(note for note in found if note not in notes)
    return files


@functools.lru_cache(8)
def _listed(log: Path, kind: str, changed: object) -> tuple[dict[Path, DataFile], list[Finding]]:
    """Remembered until the log has `changed`, since a shell makes a glob into many paths."""
    notes: list[Finding] = []
    files = _delta_files(log.parent) if kind == "Delta" else _iceberg_files(log, notes)
    return dict(sorted((one.path.parent.resolve() / one.path.name, one) for one in files)), notes


def _delta_files(root: Path) -> Iterator[DataFile]:
    from deltalake import DeltaTable

    table = DeltaTable(root)
    for feature in table.protocol().reader_features or ():
        if not _DELTA_FEATURES.fullmatch(feature):
            raise InputError(f"its feature {quoted(feature)} is unknown; export its current rows")
    mode = table.metadata().configuration.get("delta.columnMapping.mode", "none")
    fields = table.schema().fields

    def stored(field: Any, key: str) -> Any:
        return field.name if mode == "none" else field.metadata[f"delta.columnMapping.{key}"]

    schema = _TableSchema(
        {field.name: "" for field in fields},
        frozenset(field.name for field in fields if field.type.type == "timestamp"),
        {int(stored(field, "id")): field.name for field in fields if mode == "id"},
        {stored(field, "physicalName").lower(): field.name for field in fields},
        may_rename=mode != "none",
    )
    actions = pyarrow.table(table.get_add_actions())
    used = {"path", "partition", "deletion_vector"}.intersection(actions.column_names)
    for action in actions.select(list(used)).to_pylist():
        name = unquote(action["path"])
        if (action.get("deletion_vector") or {}).get("cardinality"):
            raise InputError(
                f"{name} has a deletion vector, which cannot be applied; run `REORG TABLE ... "
                "APPLY (PURGE)`, or export the table's current rows"
            )
        partition = {
            schema.by_name.get(key.lower(), key): _partition_text(value)
            for key, value in (action.get("partition") or {}).items()
        }
        yield schema.file(root, root / _local(name), partition)


def _iceberg_files(log: Path, notes: list[Finding]) -> Iterator[DataFile]:
    from pyiceberg.table import StaticTable
    from pyiceberg.transforms import IdentityTransform
    from pyiceberg.types import TimestamptzType

    table, root = StaticTable.from_metadata(str(_current_metadata(log, notes))), log.parent
    if Path(re.sub("^file:(//)?", "", table.location())).resolve() != root:
        raise InputError(
            f"its metadata names files in {quoted(table.location(), 200)}, so it was moved or "
            "copied; read it there, or export its current rows"
        )
    now = table.schema()

    def text(number: int, value: object) -> str:
        kind = now.find_type(number)
        return "" if value is None else IdentityTransform().to_human_string(kind, value)

    by_id = {number: now.find_field(number).name for number in now.field_ids}
    schema = _TableSchema(
        {field.name: _partition_text(field.initial_default) for field in now.fields},
        frozenset(field.name for field in now.fields if field.field_type == TimestamptzType()),
        by_id,
        {  # for files that were added to the table as they were, with no ids
            name.lower(): by_id.get(mapped.field_id or 0, "")
            for mapped in table.name_mapping() or ()
            for name in mapped.names
        },
    )
    for task in table.scan().plan_files():
        path = _local(task.file.file_path)
        if task.delete_files:
            raise InputError(
                f"{path.name} has delete files, which cannot be applied; compact the table with "
                "`rewrite_data_files`, or export its current rows"
            )
        partition = {
            by_id[field.source_id]: text(field.source_id, task.file.partition[place])
            for place, field in enumerate(table.specs()[task.file.spec_id].fields)
            if isinstance(field.transform, IdentityTransform) and field.source_id in by_id
        }
        yield schema.file(root, path, partition)


def _current_metadata(log: Path, notes: list[Finding]) -> Path:
    """Only a catalog knows for sure, since a commit that failed may leave its file behind."""

    def number(name: str) -> int:
        return int(digits[1]) if (digits := re.match(r"v?(\d+)", name)) else -1

    names = sorted(path.name for path in log.glob("[!.]*.metadata.json"))
    highest, hint = max(map(number, names)), log / "version-hint.text"
    hinted = hint.read_text().strip() if hint.exists() else ""
    version = number(hinted) if hinted else highest
    found = [name for name in names if hinted in (name, name.partition(".")[0])]
    found = found or [name for name in names if number(name) == version]
    if len(found) != 1:
        raise InputError(
            f"{len(found)} metadata files have the number {version}; write the name of the current "
            f"one in {hint}"
        )
    if not hinted or version != highest:
        why = "its version hint names, and not the newest" if hinted else "has the highest number"
        text = f"the Iceberg table was read without its catalog, from {found[0]}, which {why}"
        notes.append(Finding(DOUBT, text))
    return log / found[0]


def _local(location: str) -> Path:
    path = re.sub("^file:(//)?", "", location)
    refuse_url_of_files(path)
    return Path(path)


def _partition_text(value: object) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
