"""Amounts as people write them. The decimal mark is told from the column as a whole."""

import re
import unicodedata

import numpy as np

from conan_stream.errors import InputError, quoted
from conan_stream.readers.files.table import Chunk
from conan_stream.readers.value_kernels import DECLINED, read_amounts

_SIGN = r"[A-Z]{0,2}[$¢£¥\u20a0-\u20c0]|[A-Z]{3}|kr\.?|zł|Kč|Ft|Fr\.|元|円|원"
_WRITTEN = re.compile(
    rf"(?P<open>\()?(?P<minus>[-+])?(?:(?P<before>{_SIGN})\s?)?(?P<also_minus>-)?"
    rf"(?P<number>[\d.,'\u2019 ]*\d[.,]?(?:[eE][-+]?\d+)?)(?:\s?(?P<after>{_SIGN}))?(?(open)\))"
)


def _notation(mark: str, grouper: str) -> re.Pattern[str]:
    gap = f"[{grouper}'\u2019 ]"
    whole = rf"\d*|[1-9]\d{{0,2}}(?:{gap}\d{{3}})+|[1-9]\d?(?:{gap}\d\d)+{gap}\d{{3}}"
    return re.compile(rf"({whole})(?:[{mark}](\d*))?([eE][-+]?\d+)?", re.ASCII)


_MAY_BE_GROUPED = re.compile(r",|\.\d{3}(?![\deE])")
_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}


def rewrite_amounts(
    chunks: list[Chunk], field: str, mark: str | None, may_use_commas: bool
) -> set[str]:
    """Rewrite the column's cells as plain numbers, and return the currency signs seen.

    A cell that makes no sense is left as it is, to be refused.
    """
    columns = [chunk.rows.columns[field] for chunk in chunks]
    unusual = []
    for chunk, texts in zip(chunks, columns, strict=True):
        ones = np.ones(len(texts.starts), np.int64)
        unusual.append(
            chunk.rows.verdicts.among(read_amounts(texts, ones, 1 - ones)[0] == DECLINED)
        )
    odd = (texts.string(row) for texts, rows in zip(columns, unusual, strict=True) for row in rows)
    is_open = may_use_commas or any(map(_MAY_BE_GROUPED.search, odd))
    if mark == "," or (mark is None and is_open):
        unusual = [chunk.rows.verdicts.open.nonzero()[0].tolist() for chunk in chunks]
    cells = [
        t.take(np.array(rows, np.int64)).strings() for t, rows in zip(columns, unusual, strict=True)
    ]
    if mark is None:
        mark = _decimal_mark(chunks, unusual, cells) if is_open else "."
    signs: set[str] = set()
    for chunk, texts, rows, written in zip(chunks, columns, unusual, cells, strict=True):
        plain = [_plain(cell, mark, signs) for cell in written]
        for row, cell, number in zip(rows, written, plain, strict=True):
            if number is None and mark == ",":  # or a point in it would be read as the mark
                reason = f"amount {quoted(cell)} is not a number with a decimal comma"
                chunk.rows.verdicts.refuse(row, reason)
        numbers = [number or cell for number, cell in zip(plain, written, strict=True)]
        chunk.rows.columns[field] = texts.patched(rows, numbers)
    return signs


def _plain(cell: str, mark: str, signs: set[str]) -> str | None:
    written = _WRITTEN.fullmatch(unicodedata.normalize("NFKC", cell[:500]).replace("\u2212", "-"))
    parts = written and _NOTATIONS[mark].fullmatch(written["number"].strip())
    if not (written and parts) or len(cell) > 500:
        return None
    signs.update(filter(None, [written["before"] or written["after"]]))
    minus = "-" * bool(written["open"] or written["also_minus"] or written["minus"] == "-")
    whole, fraction = re.sub(r"[^0-9]", "", parts[1]) or "0", f".{parts[2]}" if parts[2] else ""
    return minus + whole + fraction + (parts[3] or "")


def _decimal_mark(chunks: list[Chunk], rows: list[list[int]], cells: list[list[str]]) -> str:
    votes, doubtful = {".": 0, ",": 0}, None
    for chunk, chunk_rows, written in zip(chunks, rows, cells, strict=True):
        for row, cell in zip(chunk_rows, written, strict=True):
            point, comma = _plain(cell, ".", set()), _plain(cell, ",", set())
            if point and comma and point != comma:
                doubtful = doubtful or f"line {chunk.lines[row]}: amount {quoted(cell)}"
            elif point != comma:
                votes["." if point else ","] += 1
        if min(votes.values()) == 0 and max(votes.values()) >= 1000:
            break
    if doubtful and min(votes.values()) * 10 >= max(votes.values()):
        raise InputError(
            f"{doubtful} can be read two ways, and the other amounts do not settle it; pass "
            "--decimal-mark . or --decimal-mark ,"
        )
    return max(votes, key=votes.__getitem__)
