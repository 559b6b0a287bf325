"""Real Delta and Iceberg tables: their current version is read, or they are refused."""

import json
import shutil
import struct
import sys
import uuid
import zlib
from datetime import date

import deltalake
import pyarrow
import pytest
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat
from pyiceberg.typedef import Record
from pyiceberg.types import StringType

from conan_stream import History, InputError, Window
from tests.support.histories import (
    BRANCHES,
    ZONE,
    hinted,
    iceberg_table,
    payment,
    prepare,
    table_of,
    write,
)

SIDES = {"sources": ["a"], "sinks": ["b"]}
CHAIN = table_of([payment("a", "m", 90, 1.1), payment("m", "b", 80, 2.1)] * 3)


def flows(path, tmp_path, **options):
    """In a window, a history, and a prepared folder."""
    window, into = Window(**options), tmp_path / uuid.uuid4().hex
    window.read(path)
    prepare(path, into, **options)
    return {one.ask(**SIDES).flow for one in (window, History(path, **options), History(into))}


def refused(path, why):
    with pytest.raises(InputError, match=why):
        Window().read(path)
    with pytest.raises(InputError, match=why):
        History(path).ask(**SIDES)


@pytest.mark.parametrize(
    ("kind", "inner"),
    [("delta", one) for one in ("", "*/*.parquet", "**/*.parquet", "*")]
    + [("iceberg", one) for one in ("", "data", "data/*.parquet", "*/*", "..")],
)
def test_deleted_and_compacted_rows_do_not_count(places, tmp_path, kind, inner):
    assert flows(getattr(places, kind)(CHAIN)["source"] / inner, tmp_path) == {"240.00"}


def test_a_partition_by_its_folder_or_its_value(places, tmp_path):
    folder = places.delta(CHAIN)["source"]
    assert flows(folder / "branch=north", tmp_path) == {"80.00"}
    for branch in BRANCHES:
        window, options = (
            Window(filter={"branch": branch or ""}),
            {"filter": {"branch": branch or ""}},
        )
        assert window.read(folder)["kept"] == 2
        assert History(folder, **options).ask(sources=["m"]).flow == "80.00"


def test_each_file_of_a_shells_glob(places):
    window, folder = Window(), places.delta(CHAIN)["source"]
    with pytest.warns(match="no part of their table's current version"):
        for path in folder.glob("*/*.parquet"):
            window.read(path)
    assert window.ask(**SIDES).flow == "240.00"


def test_a_history_follows_its_table(tmp_path):
    deltalake.write_deltalake(tmp_path, CHAIN)
    history = History(tmp_path)
    assert history.ask(**SIDES).flow == "240.00"
    deltalake.DeltaTable(tmp_path).delete("amount = 80")
    assert history.ask(**SIDES).flow == "0.00"


def test_deltas_times_may_be_its_partitions(tmp_path):
    deltalake.write_deltalake(tmp_path / "t", CHAIN, partition_by=["time"])
    alert = History(tmp_path / "t", timezone=ZONE).ask(**SIDES, end="2025-03-01T03:00:00Z")
    assert alert.flow == "240.00"


def test_deltas_column_mapping(tmp_path):
    folder, mapped = tmp_path / "t", {"delta.columnMapping.mode": "name"}
    table = CHAIN.append_column("state", [["ok"] * 4 + ["void"] * 2])
    deltalake.write_deltalake(folder, table, configuration=mapped, partition_by=["state"])
    assert "from" not in pyarrow.parquet.read_schema(next(folder.glob("*/*.parquet"))).names
    assert flows(folder, tmp_path, filter={"state": "ok"}) == {"160.00"}


def commit(folder, *actions):
    number = deltalake.DeltaTable(folder).version() + 1
    (folder / f"_delta_log/{number:020}.json").write_text("\n".join(map(json.dumps, actions)))


def protocol(feature):
    features = {"readerFeatures": [feature], "writerFeatures": [feature]}
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}}


def test_a_deletion_vector(tmp_path):
    """`deltalake` writes none, so this one follows the protocol. It deletes the second row."""
    deltalake.write_deltalake(folder := tmp_path / "t", CHAIN)
    lines = (folder / f"_delta_log/{0:020}.json").read_text().splitlines()
    [added] = [action["add"] for action in map(json.loads, lines) if "add" in action]
    commit(folder, protocol("deletionVectors"))
    assert flows(folder, tmp_path) == {"240.00"}
    bitmap = struct.pack("<IQI IIHHIH", 1681511377, 1, 0, 12346, 1, 0, 0, 16, 1)
    sized = struct.pack(f">BI{len(bitmap)}sI", 1, len(bitmap), bitmap, zlib.crc32(bitmap))
    (path := folder / "deletion_vector.bin").write_bytes(sized)
    vector = {"storageType": "p", "pathOrInlineDv": path.as_uri(), "offset": 1}
    vector |= {"sizeInBytes": len(bitmap), "cardinality": 1}
    removed = {"path": added["path"], "dataChange": True}
    commit(folder, {"remove": removed}, {"add": added | {"deletionVector": vector}})
    assert pyarrow.table(deltalake.DeltaTable(folder).scan()).num_rows == 5
    refused(folder, "has a deletion vector")


def test_a_delta_table_that_cannot_be_read(tmp_path, monkeypatch):
    for name in ("lost", "later", "plain"):
        deltalake.write_deltalake(tmp_path / name, CHAIN)
    next((tmp_path / "lost").glob("*.parquet")).unlink()
    refused(tmp_path / "lost", r"Delta table.*No such file.*\.parquet")
    commit(tmp_path / "later", protocol("rowsThatLie"))
    refused(tmp_path / "later", "rowsThatLie")
    monkeypatch.setitem(sys.modules, "deltalake", None)
    refused(tmp_path / "plain", "its `delta` extra")


@pytest.mark.parametrize("content", ["POSITION_DELETES", "EQUALITY_DELETES"])
def test_icebergs_delete_files(tmp_path, content):
    folder, stored = iceberg_table(tmp_path / "t", CHAIN)
    [task] = stored.scan().plan_files()
    deleted = {"file_path": [task.file.file_path], "pos": [1]}
    is_by_value = content == "EQUALITY_DELETES"
    rows = CHAIN.select(["from"])[:1] if is_by_value else pyarrow.table(deleted)
    path = write(folder / "data/deletes.parquet", rows)
    file = DataFile.from_args(
        content=DataFileContent[content],
        file_path=str(path),
        file_format=FileFormat.PARQUET,
        partition=Record(),
        record_count=1,
        file_size_in_bytes=path.stat().st_size,
        equality_ids=[2] if is_by_value else None,
    )
    with stored.transaction() as change, change.update_snapshot().fast_append() as append:
        append.append_data_file(file)
    refused(hinted(folder, stored), "equality deletes" if is_by_value else "has delete files")


def test_a_column_that_was_dropped_and_added_again_is_empty(tmp_path):
    folder, stored = iceberg_table(tmp_path / "t", CHAIN.append_column("state", [["ok"] * 6]))
    stored.update_schema().delete_column("state").commit()
    stored.update_schema().add_column("state", StringType()).commit()
    stored.append(CHAIN[:2].append_column("state", [["ok"] * 2]))
    assert flows(hinted(folder, stored), tmp_path, filter={"state": "ok"}) == {"80.00"}


def test_files_that_were_added_to_iceberg_as_they_were(tmp_path):
    table = CHAIN.rename_columns({"from": "a1"}).append_column("on", [[date(2025, 3, 1)] * 6])
    folder, stored = iceberg_table(tmp_path / "t", table)
    stored.update_spec().add_identity("on").commit()
    stored.add_files([str(write(tmp_path / "elsewhere.parquet", table))])
    stored.update_schema().rename_column("a1", "from").commit()
    assert flows(hinted(folder, stored), tmp_path, fields={"time": "time"}) == {"480.00"}


def test_a_field_that_was_renamed_inside_a_struct(tmp_path):
    folder, stored = iceberg_table(tmp_path / "t", CHAIN.append_column("x", [[{"y": "z"}] * 6]))
    assert flows(hinted(folder, stored), tmp_path) == {"240.00"}
    stored.update_schema().rename_column("x.y", "w").commit()
    refused(hinted(folder, stored), "the fields inside 'x' have other names")


def test_which_version_of_iceberg_is_current(tmp_path):
    def answer():
        alert = History(folder).ask(**SIDES)
        return alert.flow, " ".join(one.message for one in alert.warnings)

    folder, stored = iceberg_table(tmp_path / "t", CHAIN)
    stored.append(CHAIN)
    flow, warning = answer()
    assert flow == "480.00" and "00002-" in warning and "highest number" in warning
    (folder / "metadata/version-hint.text").write_text("1\n")
    flow, warning = answer()
    assert flow == "240.00" and "not the newest" in warning
    (folder / "metadata/version-hint.text").unlink()
    refused(shutil.copytree(folder, tmp_path / "copy"), "moved or copied")
    shutil.copy(next(folder.glob("metadata/00001-*")), folder / "metadata/00002-x.metadata.json")
    refused(folder, "2 metadata files have the number 2")
