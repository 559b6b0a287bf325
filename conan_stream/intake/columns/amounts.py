"""Amounts as people write them. The decimal mark is told from the column as a whole."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from conan_stream.errors import InputError, quoted
from conan_stream.intake.columns.column_names import CURRENCY_CODE
from conan_stream.intake.columns.value_kernels import DECLINED, read_amounts
from conan_stream.intake.findings import unreadable
from conan_stream.intake.table import Chunk, Writer
from conan_stream.model.batch import Texts

_MULTIPLE = "MIO|MIL|MLN|MRD|BLN|MILLION|BILLION|THOUSAND|LAKH|LAC|CRORE"
_TICKER = (
    rf"(?!(?:{_MULTIPLE})S?\b)(?:[a-z]{{0,3}}[A-Z]{{3,10}}(?:\.[eE])?"
    rf"|(?<= )(?:[A-Z]{{3,8}}\d\d?|\d[A-Z]{{3,8}}|OP)|(?i:{CURRENCY_CODE.pattern}))"
)
_SIGN = rf"[A-Z]{{0,2}}[$¢£¥\u20a0-\u20c0]|{_TICKER}|kr\.?|zł|Kč|Ft|Fr\.|元|円|원"
_WRITTEN = re.compile(
    rf"(?P<open>\()?(?:(?P<minus>[-+])\s?)?(?:(?P<before>{_SIGN})\s?)?(?P<also_minus>-)?"
    rf"(?P<number>[\d.,'\u2019 ]*\d[.,]?(?:[eE][-+]?\d+)?)(?:\s?(?P<late_minus>[-+]))?"
    rf"(?:\s?(?P<after>{_SIGN}))??(?(open)\))"
    r"(?:\s?(?:(?P<debit>-|(?i:dr|db|d)\.?)|(?P<credit>(?i:cr|c)\.?)))?"
)
_MINUSES = str.maketrans("\u2212\u2013", "--")


class AmountSigns(NamedTuple):
    """The signs of currencies, and of debit or credit, that stood beside the numbers."""

    currencies: set[str]
    directions: set[str]


def _notation(mark: str, grouper: str) -> re.Pattern[str]:
    gap = f"[{grouper}'\u2019 ]"
    whole = rf"\d*|[1-9]\d{{0,2}}(?:{gap}\d{{3}})+|[1-9]\d?(?:{gap}\d\d)+{gap}\d{{3}}"
    return re.compile(rf"({whole})(?:[{mark}](\d*))?([eE][-+]?\d+)?", re.ASCII)


_MAY_BE_GROUPED = re.compile(r",|\.\d{3}(?![\deE])")
_MAY_BE_DIGIT = np.isin(np.arange(256), list(b"0123456789\xef"))  # full-width ones begin with EF
_WITH_POINT = re.compile(r"-?\d*\.\d+")
_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}


def rewrite_amounts(
    chunks: list[Chunk], fields: list[str], mark: str | None, writer: Writer
) -> AmountSigns:
    """Rewrite the columns' cells as plain numbers.

    A cell that makes no sense is left as it is, to be refused.
    """
    pieces = [(chunk, field) for chunk in chunks for field in fields]
    owners, candidates = [chunk for chunk, _ in pieces], []
    unusual: list[list[int]] = []
    for chunk, field in pieces:
        if len(fields) == 1 and chunk.rows.typed(field):
            candidates.append(chunk.rows.verdicts.open)
            unusual.append([])
            continue
        texts = chunk.rows.columns[field]
        zeros = np.zeros(len(texts.starts), np.int64)
        declined = (read_amounts(texts, zeros + 1, zeros)[0] == DECLINED) & texts.filled
        # Where amounts are in two columns, the unused one may hold a dash or a word.
        has_digits = len(fields) == 1 or texts.rows_holding(_MAY_BE_DIGIT[texts.data])
        candidates.append(chunk.rows.verdicts.open & has_digits)
        unusual.append((declined & candidates[-1]).nonzero()[0].tolist())
    marks = AmountSigns(set(), set())
    if writer == "program" and not any(unusual):
        return marks
    columns = [chunk.rows.columns[field] for chunk, field in pieces]
    odd = (texts.string(row) for texts, rows in zip(columns, unusual, strict=True) for row in rows)
    if writer == "program":
        mark_is_unsure = any("," in cell for cell in odd)
        mark = mark if mark_is_unsure else "."
    else:
        mark_is_unsure = writer != "person" or any(map(_MAY_BE_GROUPED.search, odd))
    if mark == "," or (mark is None and mark_is_unsure):
        unusual = [rows.nonzero()[0].tolist() for rows in candidates]
    cells = [
        t.take(np.array(rows, np.int64)).strings() for t, rows in zip(columns, unusual, strict=True)
    ]
    if mark is None and mark_is_unsure and writer == "program":
        if (mark := _typed_decimal_mark(owners, unusual, cells)) is None:
            return marks
    elif mark is None:
        mark = _decimal_mark(owners, unusual, cells) if mark_is_unsure else "."
    for (chunk, field), texts, rows, written in zip(pieces, columns, unusual, cells, strict=True):
        plain = [_plain(cell, mark, marks) for cell in written]
        for row, cell, number in zip(rows, written, plain, strict=True):
            if number is None and mark == ",":  # or a point in it would be read as the mark
                reason = f"amount {quoted(cell)} is not a number with a decimal comma"
                chunk.rows.verdicts.refuse(row, reason, field)
        numbers = [number or cell for number, cell in zip(plain, written, strict=True)]
        chunk.rows.columns[field] = texts.patched(rows, numbers)
    return marks


def currency_signs(texts: Texts) -> Texts:
    """The sign or ticker that stands beside each amount."""
    matches = (_WRITTEN.fullmatch(_normal(cell)) for cell in texts.strings())
    return Texts.of([(match and (match["before"] or match["after"])) or "" for match in matches])


def _normal(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell[:500]).translate(_MINUSES)


def _plain(cell: str, mark: str, marks: AmountSigns | None = None) -> str | None:
    written = _WRITTEN.fullmatch(_normal(cell))
    parts = written and _NOTATIONS[mark].fullmatch(written["number"].strip())
    if not (written and parts) or len(cell) > 500:
        return None
    is_negative = "-" in written.group("minus", "also_minus", "late_minus")
    is_negative |= any(written.group("open", "debit"))
    if marks:
        marks.currencies.update(filter(None, [written["before"] or written["after"]]))
        marks.directions.update(["debit"] if is_negative else ["credit"] * bool(written["credit"]))
    whole, fraction = re.sub(r"[^0-9]", "", parts[1]) or "0", f".{parts[2]}" if parts[2] else ""
    return "-" * is_negative + whole + fraction + (parts[3] or "")


def _typed_decimal_mark(
    chunks: list[Chunk], rows: list[list[int]], cells: list[list[str]]
) -> str | None:
    """The mark in a program's output, where 1.234 may be a number and so is never 1234."""
    try:
        mark = _decimal_mark(chunks, rows, cells)
    except InputError:
        return None
    has_points = any(_WITH_POINT.fullmatch(cell) for written in cells for cell in written)
    return None if mark == "," and has_points else mark


def _decimal_mark(chunks: list[Chunk], rows: list[list[int]], cells: list[list[str]]) -> str:
    votes, doubtful = {".": 0, ",": 0}, None
    for chunk, chunk_rows, written in zip(chunks, rows, cells, strict=True):
        for row, cell in zip(chunk_rows, written, strict=True):
            point, comma = _plain(cell, "."), _plain(cell, ",")
            if point and comma and point != comma:
                doubtful = doubtful or (chunk.lines[row], cell)
            elif point != comma:
                votes["." if point else ","] += 1
        if min(votes.values()) == 0 and max(votes.values()) >= 1000:
            break
    if doubtful and min(votes.values()) * 10 >= max(votes.values()):
        line, cell = doubtful
        fault = (
            f"amount {quoted(cell)} can be read two ways, and the other amounts do not settle it;"
        )
        raise unreadable(fault, {"decimal_mark": "."}, {"decimal_mark": ","}, row=line)
    return max(votes, key=votes.__getitem__)
