"""Sorting more payments than fit in memory, into the files of one copy of a prepared folder."""

import glob
import os
from pathlib import Path

import duckdb
import ibis
import numpy as np
import pyarrow
import pyarrow.compute
import pyarrow.parquet

from conan_stream.errors import InputError
from conan_stream.history.prepared import File
from conan_stream.model.batch import Batch, Texts

# For each account, a round reads one row group, and looks at the bounds of all in its file.
ROW_GROUP_ROWS = 2**13
FILE_ROWS = 2**19
_SORT_MEMORY = "1GB"  # the rest of a sort goes through the disk


def stage(batch: Batch, work: Path, number: int) -> None:
    ids, payers, payees = map(_strings, batch[:3])
    columns = {
        "id": pyarrow.compute.if_else(batch.ids.starts == batch.ids.ends, None, ids),
        "from": payers,
        "to": payees,
        "units": batch.amounts,
        "time": pyarrow.array(batch.times, pyarrow.timestamp("us", "UTC")),
    }
    path = work / f"{number}.staged"
    pyarrow.parquet.write_table(pyarrow.table(columns), path, 2**17, use_dictionary=False)


def write_sorted(work: Path, column: str, folder: Path, part: int) -> list[File]:
    """All that was staged in `work`."""
    folder.mkdir(exist_ok=True)
    backend = ibis.duckdb.connect(memory_limit=_SORT_MEMORY, temp_directory=str(work / "spill"))
    try:
        backend.settings["enable_progress_bar"] = False
        staged = glob.escape(str(work.absolute())) + "/*.staged"
        payments = backend.read_parquet(staged, hive_partitioning=False).order_by(column, "time")
        # Ibis's own `to_pyarrow_batches` calls a method that DuckDB 2 no longer has.
        batches = backend.con.sql(backend.compile(payments)).to_arrow_reader(FILE_ROWS)
        return [
            _write(rows, column, folder / f"{part:05}-{number:05}.parquet")
            for number, rows in enumerate(batches, 1)
        ]
    except duckdb.Error as error:
        raise InputError(f"the payments cannot be sorted in {folder.parent}: {error}") from None
    finally:
        backend.disconnect()


def _write(rows: pyarrow.RecordBatch, column: str, path: Path) -> File:
    with path.open("wb") as file:
        table = pyarrow.Table.from_batches([rows])
        pyarrow.parquet.write_table(table, file, ROW_GROUP_ROWS, use_dictionary=[column])
        file.flush()
        os.fsync(file.fileno())
    return File(path.name, rows[column][0].as_py(), rows[column][-1].as_py())


def _strings(texts: Texts) -> pyarrow.Array:
    data, starts, ends = texts.compacted()
    offsets = np.append(starts, len(data)) - np.arange(len(starts) + 1)
    buffers = map(pyarrow.py_buffer, (offsets, np.delete(data, ends)))
    return pyarrow.LargeStringArray.from_buffers(len(starts), *buffers)
