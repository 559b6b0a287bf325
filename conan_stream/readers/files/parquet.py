"""Parquet, which needs the `parquet` extra."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import pyarrow
import pyarrow.parquet

from conan_stream.errors import InputError
from conan_stream.payments.batch import Texts
from conan_stream.readers.files.table import ROWS_AT_ONCE, Chunk, Table
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.rows import Rows, Verdicts


def parquet_table(content: IO[bytes]) -> Table:
    with _arrow_errors():
        file = pyarrow.parquet.ParquetFile(content)
        first = _flattened(next(file.iter_batches(200), file.schema_arrow.empty_table()))
        columns = first.column_names
        samples = [[str(v or "") for v in column.to_pylist()] for column in first.columns]

    def read(_: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
        start = 1
        with _arrow_errors():
            wanted = sorted({columns[place] for place in places.values()})
            for batch in map(_flattened, file.iter_batches(16 * ROWS_AT_ONCE, columns=wanted)):
                texts = {name: _texts(batch[columns[place]]) for name, place in places.items()}
                yield Chunk(Rows(texts, Verdicts(len(batch))), range(start, start + len(batch)))
                start += len(batch)

    return Table(columns, list(map(list, zip(*samples, strict=True))), read, is_typed=True)


@contextmanager
def _arrow_errors() -> Iterator[None]:
    try:
        yield
    except (pyarrow.ArrowException, ValueError, KeyError, OverflowError) as error:
        raise InputError(f"the Parquet cannot be read: {error}") from None


def _flattened(batch: Any) -> Any:
    table = pyarrow.table(batch)
    while any(pyarrow.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _texts(column: Any) -> Texts:
    if pyarrow.types.is_timestamp(column.type) and column.type.tz:
        column = column.cast(pyarrow.timestamp(column.type.unit, "UTC"))
    if pyarrow.types.is_fixed_size_binary(column.type):
        return Texts.of([value.hex() if value else "" for value in column.to_pylist()])
    return Texts.of(column.cast(pyarrow.string()).fill_null("").to_pylist())
