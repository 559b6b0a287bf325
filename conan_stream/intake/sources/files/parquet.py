"""Parquet, which needs the `parquet` extra."""

from collections.abc import Iterable, Iterator, Mapping
from typing import IO

import pyarrow.parquet

from conan_stream.intake.sources.frames.arrow_columns import (
    ArrowColumn,
    arrow_columns,
    arrow_errors,
)
from conan_stream.intake.sources.frames.column import ROWS_SAMPLED, Column
from conan_stream.intake.sources.frames.table import ROWS_IN_A_PART, columns_table
from conan_stream.intake.table import Table


def parquet_table(content: IO[bytes], wanted: Iterable[str]) -> Table:
    """`wanted` are the fields that may be read, which matters for paths through lists."""

    def parts(places: list[int]) -> Iterator[Mapping[int, Column]]:
        chosen = [names[place] for place in places]
        # A name selects every column that has it, and a dotted one may select inside a struct.
        is_clear = all(names.count(name) == 1 for name in chosen)
        is_clear &= not any("." in name and name.partition(".")[0] in names for name in names)
        with arrow_errors("Parquet"):
            for batch in file.iter_batches(ROWS_IN_A_PART, columns=chosen if is_clear else None):
                keys = chosen if is_clear else places
                yield dict(zip(places, (ArrowColumn(batch[key]) for key in keys), strict=True))

    with arrow_errors("Parquet"):
        file = pyarrow.parquet.ParquetFile(content)
        names = file.schema_arrow.names
        first = next(file.iter_batches(ROWS_SAMPLED), None) if file.metadata.num_rows else None
        first = file.schema_arrow.empty_table() if first is None else first
        return columns_table(arrow_columns(first), parts, wanted, 1)
