"""CSV, TSV and space-separated files, with or without a header, under any title."""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, islice
from operator import itemgetter
from statistics import multimode
from typing import Any

import numpy as np

from conan_stream.errors import InputError, quoted
from conan_stream.intake.columns.column_names import is_known_name
from conan_stream.intake.columns.name_columns import trim_spaces
from conan_stream.intake.findings import DOUBT, REMARK, Finding
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows, Verdicts
from conan_stream.intake.sources.text import LEGACY_NOTE, from_legacy
from conan_stream.intake.table import ROWS_AT_ONCE, ROWS_SAMPLED, Chunk, Table
from conan_stream.limits import MAX_MESSAGE_BYTES
from conan_stream.model.batch import Texts

_ROWS_PARSED_AT_ONCE = 256  # more lists at once would set off the garbage collector
_BLANK = " \t\0\x1a\xa0`"
_SHORT_NOTE = Finding(
    DOUBT, "some rows have fewer cells than the rest; their last columns were taken as empty"
)
_INVISIBLE = dict.fromkeys([0x200B, 0xFEFF])  # a zero-width space, and a byte-order mark
_FEWEST_COLUMNS = 4
_NAMED = {"tab": "\t", "space": " "}
_STARTS_A_NUMBER = re.compile(r"\W{0,3}(?:[^\W\d]{1,9}[ $.]{1,2}|[A-Z]{3})?\d")
_DATE_THEN_CLOCK = re.compile(r'(?<![\S"])(\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d\S*)(?<!")')


def delimited_table(lines: Iterator[str], delimiter: str | None, notes: list[Finding]) -> Table:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_MESSAGE_BYTES))
    head = list(islice(lines, ROWS_SAMPLED))
    if head and (declared := re.fullmatch(r'"?sep=([^"\r\n])"?\s*', head[0])):
        delimiter = delimiter or declared[1]
    mark = _NAMED.get(delimiter, delimiter) if delimiter else _sniff(head)
    reader = _reader(chain(head, lines), mark)
    return table_in(_parse(head, mark), reader, notes)


def table_in(sample: list[list[str]], reader: Any, notes: list[Finding]) -> Table:
    """`reader` is like those of `csv`, and has yet to give the rows of the sample."""
    mark = reader.dialect.delimiter
    first, has_header = _first_row(sample)
    if skipped := sum(map(any, sample[:first])):
        notes.append(Finding(REMARK, f"skipped {skipped} row{'s' * (skipped > 1)} above the table"))
    samples = [row for row in sample[first + has_header :] if any(row)]
    columns = sample[first] if has_header else [""] * _usual_width(samples)
    if has_header and not any(map(is_known_name, columns)):
        notes.append(
            Finding(REMARK, f"took the row that begins {quoted(columns[0])} for the header")
        )
    if has_header:
        columns = [from_legacy(name) for name in columns[mark == " " and columns[0] in "#%" :]]

    def read(_: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
        try:
            list(islice(reader, first + has_header))
            yield from _chunks(reader, len(columns), _usual_width(samples), places, notes)
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}; is a quote not closed?") from None

    return Table(
        columns, samples, read, "person who may use decimal commas" if mark == ";" else "person"
    )


def _reader(lines: Iterable[str], mark: str) -> Any:
    if mark == " ":
        lines = (_DATE_THEN_CLOCK.sub(r'"\1"', line.strip().replace("\t", " ")) for line in lines)
    return csv.reader(lines, delimiter=mark, skipinitialspace=True)


def _parse(lines: list[str], mark: str) -> list[list[str]]:
    rows = []
    try:
        for row in _reader(lines, mark):
            rows.append([cell.strip() for cell in row])
    except csv.Error:
        pass  # the full read meets the same error, and reports its line
    return rows


def _sniff(head: list[str]) -> str:
    """The mark that splits most lines alike. Commas come last, since amounts may hold them."""

    def agreeing(mark: str) -> int:
        widths = Counter(len(row) for row in _parse(head, mark) if len(row) >= _FEWEST_COLUMNS)
        return max(widths.values(), default=0)

    best = max("\t;|,", key=agreeing)
    return " " if 2 * agreeing(best) < agreeing(" ") else best if agreeing(best) else ","


def _usual_width(rows: list[list[str]]) -> int:
    return min(multimode(map(len, rows)), default=0)


def _has_numbers(cells: list[str]) -> bool:
    """Whether two cells begin with a number, as a payment's amount and time do."""
    return sum(bool(_STARTS_A_NUMBER.match(cell)) for cell in cells) >= 2


def _first_row(rows: list[list[str]]) -> tuple[int, bool]:
    """Where the table begins, and whether that row is a header."""
    wide = [place for place, row in enumerate(rows) if sum(map(bool, row)) >= _FEWEST_COLUMNS - 1]
    if not wide:
        raise InputError("there is no table of payments in it: no row has enough columns")

    def names(place: int) -> int:
        return sum(map(is_known_name, rows[place]))

    def is_data(place: int) -> bool:
        return (
            _has_numbers(rows[place])
            and names(place) < 3
            and not rows[place][0].startswith(("#", "%"))
        )

    best = max(wide[:30], key=names)
    width = _usual_width([rows[place] for place in wide])
    data = next((p for p in wide if is_data(p) and len(rows[p]) == width), None)
    if names(best) >= 2 and (data is None or best < data or names(best) >= 3):
        return best, True
    above = [p for p in wide if (data is None or p < data) and len(rows[p]) >= width]
    above = [p for p in above if not is_data(p) and not rows[p][0].startswith(("#", "%"))]
    if above:
        return above[0 if data is None else -1], True
    return next(filter(is_data, wide), wide[0]), False


def _lines_of_long_rows(rows: list[list[str]], first: int, mark: str, width: int) -> list[int]:
    pieces = [re.split(r"\r\n|\r|\n", "\0".join(row)) for row in rows]
    lines = list(accumulate(map(len, pieces[:-1]), initial=first))
    for line, row_pieces in zip(lines, pieces, strict=True):
        below = [piece.split(mark) for piece in row_pieces[1:]]
        fewest = width if mark == " " else _FEWEST_COLUMNS
        if any(len(cells) >= fewest and _has_numbers(cells) for cells in below):
            raise InputError(f"line {line}: a quote is not closed, and swallows the rows below")
    return lines


def _chunks(
    reader: Any, width: int, usual: int, places: dict[str, int], notes: list[Finding]
) -> Iterator[Chunk]:
    pick, at_end = itemgetter(*places.values()), False
    while not at_end:
        cells: list[str] = []
        lines: list[int] = []
        overlong: list[int] = []
        while len(lines) < ROWS_AT_ONCE and not at_end:
            before, rows = reader.line_num, list(islice(reader, _ROWS_PARSED_AT_ONCE))
            at_end = not rows
            starts: Sequence[int] = range(before + 1, reader.line_num + 1)
            if rows and len(starts) != len(rows):
                starts = _lines_of_long_rows(rows, before + 1, reader.dialect.delimiter, width)
            if set(map(len, rows)) != {width} or "" in map(itemgetter(0), rows):
                kept = [n for n, row in enumerate(rows) if "".join(row).strip(_BLANK)]
                starts, rows = [starts[n] for n in kept], [rows[n] for n in kept]
                overlong += [
                    n
                    for n, row in enumerate(rows, len(lines))
                    if "".join(row[width:]).strip() or len(row) > max(width, usual)
                ]
                if _SHORT_NOTE not in notes and any(len(row) < min(width, usual) for row in rows):
                    notes.append(_SHORT_NOTE)
                rows = [row + [""] * (width - len(row)) for row in rows]
            cells += chain.from_iterable(map(pick, rows))
            lines += starts
        verdicts, texts = Verdicts(len(lines)), _trimmed(cells, notes)
        for row in overlong:
            verdicts.refuse(
                row, f"it has more than the table's {width} cells; is a separator unquoted?"
            )
        columns = {name: texts.take(np.s_[n :: len(places)]) for n, name in enumerate(places)}
        yield Chunk(Rows(columns, verdicts), array("q", lines))


def _trimmed(cells: list[str], notes: list[Finding]) -> Texts:
    try:
        texts = Texts.of(cells)
    except UnicodeEncodeError:
        texts = Texts.of(list(map(from_legacy, cells)))
        notes += [LEGACY_NOTE] * (LEGACY_NOTE not in notes)
    if texts.data.max() >= 128:  # no-break spaces and their like
        wide = texts.rows_holding(texts.data >= 128).nonzero()[0]
        texts = texts.patched(
            wide.tolist(),
            [cell.translate(_INVISIBLE).strip() for cell in texts.take(wide).strings()],
        )
    trim_spaces(texts)
    return texts
