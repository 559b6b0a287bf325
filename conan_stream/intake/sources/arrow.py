"""Arrow's columns as a `Table`, whether they come from a data frame, a query or a Parquet file.

Importing this imports pyarrow.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import pyarrow
import pyarrow.compute
import pyarrow.parquet
from pyarrow import types

from conan_stream.errors import InputError
from conan_stream.intake.cdc.envelope import DELETED, OP
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Verdicts
from conan_stream.intake.rules.amounts import second_amounts
from conan_stream.intake.sources.arrow_types import Column, read_column, whole, without_views
from conan_stream.intake.sources.folders import DataFile
from conan_stream.intake.sources.objects import as_index, object_paths, object_sample, objects_at
from conan_stream.intake.sources.values import Cells, Use, rows_of_columns
from conan_stream.intake.table import ROWS_AT_ONCE, ROWS_SAMPLED, Chunk, Table

ROWS_IN_A_PART = 16 * ROWS_AT_ONCE
_LISTS = (pyarrow.ListType, pyarrow.LargeListType, pyarrow.FixedSizeListType)

# Given the places of some columns, it yields those columns, a run of rows at a time.
Parts = Callable[[list[int]], Iterator[list[Column]]]


class _Leaf(NamedTuple):
    """A column, or a field inside one, that can play a role."""

    name: str
    place: int  # of the column that holds it
    path: str  # inside that column
    sample: list[str]


class Footer(NamedTuple):
    """What a Parquet file says of itself."""

    schema: pyarrow.Schema
    types: tuple[tuple[str, str], ...]  # the schema, in a form that is quick to compare
    int96: tuple[str, ...]  # the dotted paths of such times, which Spark and Hive write in UTC
    rows: int

    @classmethod
    def of(cls, file: pyarrow.parquet.ParquetFile) -> "Footer":
        schema = file.schema_arrow.remove_metadata()
        int96 = tuple(leaf.path for leaf in file.schema if leaf.physical_type == "INT96")
        kinds = tuple((field.name, str(field.type)) for field in schema)
        return cls(schema, kinds, int96, file.metadata.num_rows)

    def utc_times(self, file: DataFile) -> frozenset[str]:
        """The paths, as they are named now, of the times that are in UTC and may not say so."""
        now = dict(zip(self.schema.names, file.names, strict=False))
        paths = (path.partition(".") for path in self.int96)
        return file.in_utc.union(now.get(name, name) + dot + rest for name, dot, rest in paths)


def footer_of(path: Path) -> Footer:
    status = path.stat()
    return _remembered_footer(path, (status.st_mtime_ns, status.st_size))


@functools.lru_cache(2**16)
def _remembered_footer(path: Path, changed: object) -> Footer:
    try:
        with pyarrow.parquet.ParquetFile(path.absolute()) as file:
            return Footer.of(file)
    except pyarrow.ArrowException as error:
        raise OSError(f"{path} is not a whole file of Parquet: {error}") from None


def zoned(column: Column, name: str, in_utc: frozenset[str]) -> Column:
    """With its times marked as UTC, if their dotted paths are among these."""

    def marked(kind: Any, path: str) -> Any:
        if types.is_struct(kind):
            return pyarrow.struct([f.with_type(marked(f.type, f"{path}.{f.name}")) for f in kind])
        if types.is_list(kind):
            return pyarrow.list_(marked(kind.value_type, f"{path}.list.element"))
        is_meant = path in in_utc and types.is_timestamp(kind)
        return pyarrow.timestamp(kind.unit, "UTC") if is_meant else kind

    has_any = any(f"{path}.".startswith(f"{name}.") for path in in_utc)
    return column.cast(marked(column.type, name)) if has_any else column


def arrow_table(table: pyarrow.Table, form: PaymentFormat) -> Table:
    return columns_table(table.schema.names, table.columns, form)


def read_stream(stream: Any) -> pyarrow.Table:
    """All the rows of a batch reader, or of anything else that has Arrow's stream interface."""
    with _arrow_errors("Arrow table"):
        if isinstance(stream, pyarrow.RecordBatchReader):
            return stream.read_all()
        return stream if isinstance(stream, pyarrow.Table) else pyarrow.table(stream)


def columns_table(names: list[str], columns: list[Column], form: PaymentFormat) -> Table:
    def parts(places: list[int]) -> Iterator[list[Column]]:
        for start in range(0, len(columns[0]), ROWS_IN_A_PART):
            yield [columns[place][start : start + ROWS_IN_A_PART] for place in places]

    return _table(names, columns, parts, form, first_row=0)


def parquet_table(content: IO[bytes], form: PaymentFormat, data_file: DataFile) -> Table:
    def parts(places: list[int]) -> Iterator[list[Column]]:
        chosen = [stored[kept[place]] for place in places]
        # A name selects every column that has it, and a dotted one may select inside a struct.
        is_clear = all(stored.count(name) == 1 for name in chosen)
        is_clear &= not any("." in name and name.partition(".")[0] in stored for name in stored)
        keys = chosen if is_clear else [kept[place] for place in places]
        with _arrow_errors("Parquet"):
            for batch in file.iter_batches(ROWS_IN_A_PART, columns=chosen if is_clear else None):
                pairs = zip(keys, places, strict=True)
                yield [zoned(batch[key], names[place], in_utc) for key, place in pairs]

    with _arrow_errors("Parquet"):
        # In nanoseconds, an INT96 outside the years 1677 to 2262 would silently wrap around.
        file = pyarrow.parquet.ParquetFile(content, coerce_int96_timestamp_unit="us")
        stored, in_utc = file.schema_arrow.names, Footer.of(file).utc_times(data_file)
        now = data_file.names or stored
        kept = [place for place, name in enumerate(now) if name or not data_file.names]
        names = [now[place] for place in kept]
        first = next(file.iter_batches(ROWS_SAMPLED), None) if file.metadata.num_rows else None
        first = file.schema_arrow.empty_table() if first is None else first
        heads = [zoned(first[place], now[place], in_utc) for place in kept]
        return _table(names, heads, parts, form, first_row=1)


@contextmanager
def _arrow_errors(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pyarrow.ArrowException, ValueError, KeyError, OverflowError) as error:
        raise InputError(f"the {what} cannot be read: {error}") from None


def _table(
    names: list[str], first: list[Column], parts: Parts, form: PaymentFormat, first_row: int
) -> Table:
    """`first` need hold only the first rows of each column."""
    heads = [column[:ROWS_SAMPLED] for column in first]
    leaves = _leaves(names, heads, form.names + second_amounts(form))

    def read(located: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
        used, start = {name: leaves[place] for name, place in places.items()}, first_row
        used |= {leaf.name: leaf for leaf in leaves if leaf.name in (OP, DELETED)}
        held = sorted({leaf.place for leaf in used.values()})
        accounts = located.parts("from") + located.parts("to")
        for part in parts(held):
            found = {n: _at(part[held.index(leaf.place)], leaf.path) for n, leaf in used.items()}
            # Bytes of any width are spelt with 0x, and both sides must spell an account alike.
            bare_hex = not any(_is_of_any_width(found[name]) for name in accounts)
            if size := len(part[0]):
                rows = rows_of_columns(found, read_column, located, Verdicts(size), bare_hex)
                yield Chunk(rows, range(start, start + size))
                start += size

    samples = list(map(list, zip(*(leaf.sample for leaf in leaves), strict=True)))
    return Table([leaf.name for leaf in leaves], samples, read)


def _leaves(names: list[str], columns: list[Column], wanted: Iterable[str]) -> list[_Leaf]:
    """Every field of a struct or of a list's first item, and the `wanted` paths besides."""

    def leaf_at(place: int, path: str) -> _Leaf:
        name = f"{names[place]}.{path}" if path else names[place]
        return _Leaf(name, place, path, _sample(_at(columns[place], path)))

    leaves = [leaf_at(n, path) for n, one in enumerate(columns) for path in _paths(one) or [""]]
    for leaf in [leaf for leaf in leaves if not any(leaf.sample)]:  # a list's sample is empty
        items = _at(_at(columns[leaf.place], leaf.path), "0")
        prefix = f"{leaf.path}.0" if leaf.path else "0"
        if items is not None:
            leaves += [leaf_at(leaf.place, f"{prefix}.{path}") for path in _paths(items)]
    known = {leaf.name.lower() for leaf in leaves}
    for field in dict.fromkeys(field for field in wanted if field.lower() not in known):
        for place, name in enumerate(names):
            path = field.removeprefix(f"{name}.")
            if path not in (field, "") and _at(columns[place], path) is not None:
                leaves.append(leaf_at(place, path))
                break
    return leaves


def _sample(column: Column) -> list[str]:
    if isinstance(column, list):
        return object_sample(column)
    cells = read_column(column, Use())
    assert isinstance(cells, Cells)  # only amounts and times stay typed
    return cells.texts.strings()


def _paths(column: Column) -> list[str]:
    """The dotted paths of the fields inside the column, short of lists."""

    def inside(kind: Any) -> Iterator[str]:
        for field in kind if types.is_struct(kind) else ():
            yield from [f"{field.name}.{path}" for path in inside(field.type)] or [field.name]

    return object_paths(column) if isinstance(column, list) else list(inside(column.type))


def _at(column: Column, path: str) -> Column:
    """What is at a dotted path of keys and indexes, or None if the type has no such path."""
    if not path:
        return column
    if isinstance(column, list):
        return objects_at(column, path)
    array, kind = whole(column), column.type
    key, _, rest = path.partition(".")
    if types.is_struct(kind):
        fields = dict(zip((field.name for field in kind), array.flatten(), strict=True))
        if path in fields:  # a key may itself hold dots
            return fields[path]
        return _at(fields[key], rest) if key in fields else None
    if types.is_map(kind):
        return objects_at([dict(pairs or ()) for pairs in array.to_pylist()], path)
    if isinstance(kind, _LISTS) and (index := as_index(key)) is not None:
        sizes = pyarrow.compute.list_value_length(array).fill_null(0).to_numpy()
        places = pyarrow.array(sizes.cumsum() - sizes + index, mask=sizes <= index)
        # Arrow cannot take rows from every type, so the path first narrows what is taken.
        inner = _at(array.flatten(), rest)
        if isinstance(inner, list):
            return [None if place is None else inner[place] for place in places.to_pylist()]
        return None if inner is None else without_views(inner).take(places)
    return None


def _is_of_any_width(column: Column) -> bool:
    kind = getattr(column, "type", None)
    return str(getattr(kind, "value_type", kind)) in ("binary", "large_binary", "binary_view")
