"""Dates that arrive as numbers: 20220628, or a spreadsheet's count of days."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np

from conan_stream.errors import quoted
from conan_stream.intake.findings import (
    DOUBT,
    Blank,
    Finding,
    Settings,
)
from conan_stream.intake.table import Chunk

_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:\.0)?"
    r"(?:(?:[T ]|(?=\d{4}))([0-2]?\d):?([0-5]\d)(?::?([0-5]\d)\.?(\d{3})?)?(?:\.0)?)?"
)
_NUMBER = re.compile(r"[0-9]+([.,][0-9]*)?")
_SERIAL_DAYS = (32_874, 73_051)  # a spreadsheet's numbers for the years 1990 and 2100


def rewrite_date_numbers(chunks: list[Chunk], field: str, may_count_days: bool) -> Finding | None:
    """If the column's numbers are dates in disguise, rewrite them and return a note."""
    if not any(from_compact(cell) or from_serial(cell) for cell in _numbers(chunks, field, 30)):
        return None
    numbers = _numbers(chunks, field, 1000)
    for rewrite, least_share, what in (
        (from_compact, 0.6, "20220628 were read as dates"),
        (from_serial, 0.99, "44740.5 were read as spreadsheet dates"),
    )[: 1 + may_count_days]:
        dated = [rewrite(cell) is not None for cell in numbers]
        if dated and sum(dated) >= least_share * len(dated):
            for chunk in chunks:
                _rewrite_all(chunk, field, rewrite)
            text = f"times such as {what}; to confirm that, or if they are epoch numbers,"
            remedy: list[Settings] = [{"date_order": "ymd"}, {"time_unit": Blank("UNIT")}]
            return Finding(DOUBT, text, remedy, columns=[field])
    return None


def _numbers(chunks: list[Chunk], field: str, about: int) -> list[str]:
    sample = []
    for chunk in chunks:
        texts = chunk.rows.columns[field]
        step = 1 + len(chunks) * len(texts.starts) // about
        sample += (texts.take(np.s_[::step]) if step > 1 else texts).strings()
    return [c for c in sample if c.strip("0") and (_NUMBER.fullmatch(c) or _COMPACT.fullmatch(c))]


def _rewrite_all(chunk: Chunk, field: str, rewrite: Callable[[str], str | None]) -> None:
    texts, dates = chunk.rows.columns[field], {}
    for row, cell in enumerate(texts.strings()):
        if date := rewrite(cell):
            dates[row] = date
        elif _NUMBER.fullmatch(cell):
            chunk.rows.verdicts.refuse(
                row, f"time {quoted(cell)} is not a date like the others", field
            )
    chunk.rows.columns[field] = texts.patched(list(dates), list(dates.values()))


def from_compact(cell: str) -> str | None:
    match = _COMPACT.fullmatch(cell)
    if not match:
        return None
    layout = "{}-{}-{}" + " {}:{}" * bool(match[4]) + ":{}.{}" * bool(match[6])  # no more precise
    return layout.format(*match.groups("00"))


def from_serial(cell: str) -> str | None:
    days = Decimal(cell.replace(",", ".")) if len(cell) < 40 and _NUMBER.fullmatch(cell) else 0
    if not _SERIAL_DAYS[0] <= days < _SERIAL_DAYS[1]:
        return None
    moment = datetime(1899, 12, 30) + timedelta(milliseconds=round(days * 86_400_000))
    return str(moment if days % 1 else moment.date())
