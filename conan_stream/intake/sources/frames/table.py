"""Typed columns as a `Table`, so that they get every check that a file gets."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from conan_stream.intake.cdc.change_columns import Changes, rows_of_changes
from conan_stream.intake.cdc.changes import DELETED, OP, ChangeReader
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows, Verdicts
from conan_stream.intake.sources.frames.column import ROWS_SAMPLED, Column, item_paths
from conan_stream.intake.sources.frames.values import Use
from conan_stream.intake.table import ROWS_AT_ONCE, Chunk, Table

ROWS_IN_A_PART = 16 * ROWS_AT_ONCE
_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d.\d\d:")

Named = list[tuple[str, Column]]
# Given the places of some columns, it yields those columns, a run of rows at a time.
Parts = Callable[[list[int]], Iterator[Mapping[int, Column]]]


class _Leaf(NamedTuple):
    name: str
    place: int  # of the column that holds it
    path: str  # inside that column
    sample: list[str]


def columns_table(columns: Named, parts: Parts, wanted: Iterable[str], first_row: int) -> Table:
    """`columns` need hold only the first rows. Of paths through lists, the `wanted` are read."""
    leaves = _leaves([(name, column.part(0, ROWS_SAMPLED)) for name, column in columns], wanted)

    def read(form: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
        used, start = {name: leaves[place] for name, place in places.items()}, first_row
        used |= {leaf.name: leaf for leaf in leaves if leaf.name in (OP, DELETED)}
        for part in parts(sorted({leaf.place for leaf in used.values()})):
            found = {name: _inside(part[leaf.place], leaf.path) for name, leaf in used.items()}
            if size := len(next(iter(found.values()))):
                yield Chunk(
                    rows_of_columns(found, form, Verdicts(size)), range(start, start + size)
                )
                start += size

    samples = list(map(list, zip(*(leaf.sample for leaf in leaves), strict=True)))
    return Table([leaf.name for leaf in leaves], samples, read)


def whole_parts(columns: Named) -> Parts:
    """For columns that hold all their rows."""

    def parts(places: list[int]) -> Iterator[Mapping[int, Column]]:
        for start in range(0, len(columns[0][1]), ROWS_IN_A_PART):
            yield {place: columns[place][1].part(start, start + ROWS_IN_A_PART) for place in places}

    return parts


def rows_of_columns(columns: Mapping[str, Column], form: PaymentFormat, verdicts: Verdicts) -> Rows:
    """A value that cannot be read refuses its row, unless its column is only looked at."""
    accounts = form.parts("from") + form.parts("to")
    usual, uses = _uses(form, not any(columns[n].holds_loose_bytes() for n in accounts))
    texts = {}
    for name, column in columns.items():
        texts[name], faults = column.cells(uses.get(name, usual))
        for row, fault in faults.items() if name in uses else ():
            verdicts.refuse(row, f"`{name}` {fault}", name)
    rows = Rows(texts, verdicts)
    return _changed(rows, form) if texts.keys() & ChangeReader(form).marks else rows


@lru_cache(8)
def _uses(form: PaymentFormat, bare_hex: bool) -> tuple[Use, dict[str, Use]]:
    """That of a column that is only looked at, and those of the format's."""
    usual, uses = Use(zone=form.zone, bare_hex=bare_hex), {}
    for name in form.filter:
        allowed = form.allowed(name)
        uses[name] = usual._replace(keeps_point=any(value.endswith(".0") for value in allowed))
        if any(map(_DATE_AND_TIME.match, allowed)):  # then midnight is not to be a bare date
            uses[name] = Use("time", keeps_point=True)
    uses |= dict.fromkeys(form.parts("currency") + form.parts("time"), usual)
    for role in ("from", "to", "id"):
        uses |= dict.fromkeys(form.parts(role), usual._replace(kind="name"))
    uses |= dict.fromkeys(form.amount_fields, usual._replace(kind="amount"))
    if len(form.parts("time")) == 1:
        uses[form.parts("time")[0]] = usual._replace(kind="time")
    return usual, uses


def _changed(rows: Rows, form: PaymentFormat) -> Rows:
    """Flattened change events: an update or a delete is not one more payment."""
    values = zip(*(texts.strings() for texts in rows.columns.values()), strict=True)
    change_of = ChangeReader(form)
    changes = [change_of(dict(zip(rows.columns, row, strict=True)), {}) for row in values]
    as_text = replace(form, decimal_scale=None)
    return rows_of_changes(Changes.of(changes, as_text, list(rows.columns)), as_text, rows.verdicts)


def _leaves(columns: Named, wanted: Iterable[str]) -> list[_Leaf]:
    leaves = [
        _Leaf(f"{name}.{path}" if path else name, place, path, _inside(column, path).sample())
        for place, (name, column) in enumerate(columns)
        for path in column.paths() or [""]
    ]
    for leaf in [leaf for leaf in leaves if not any(leaf.sample)]:  # as a list's sample is
        column = columns[leaf.place][1]
        for path in item_paths(_inside(column, leaf.path)):
            whole = f"{leaf.path}.{path}" if leaf.path else path
            leaves.append(
                _Leaf(f"{leaf.name}.{path}", leaf.place, whole, _inside(column, whole).sample())
            )
    known = {leaf.name.lower() for leaf in leaves}
    for field in dict.fromkeys(field for field in wanted if field.lower() not in known):
        for place, (name, column) in enumerate(columns):
            path = field.removeprefix(f"{name}.")
            if path != field and (inner := column.at(path)) is not None:
                leaves.append(_Leaf(field, place, path, inner.sample()))
                break
    return leaves


def _inside(column: Column, path: str) -> Column:
    inner = column.at(path) if path else column
    assert inner is not None  # every part has the type of the first
    return inner
