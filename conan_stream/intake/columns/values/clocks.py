"""A date in one column and the time of day in another, either of which may be a number."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial

import numpy as np
from msgspec.structs import replace

from conan_stream.intake.columns.name_columns import joined
from conan_stream.intake.columns.value_kernels import DECLINED, read_times
from conan_stream.intake.columns.values.date_numbers import from_compact, from_serial
from conan_stream.intake.decode import time_column
from conan_stream.intake.findings import (
    DOUBT,
    Finding,
)
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.table import Chunk
from conan_stream.model.batch import Texts

JOINED = "date and time"
MIDNIGHT = r"[T ]0?0:00(?::00(?:\.0+)?)?(?:Z|\+00:?00)?| 12:00(?::00)? AM"
NO_DAY = r"(?:1899-12-3[01]|19[07]0-01-01|0 days)[T ]"  # what programs put before a time of day
_DAY = "year, month and day"
_YEAR = re.compile("[0-9]{4}")
_DATE = re.compile(rf"(.*?)(?:{MIDNIGHT})?", re.DOTALL)
_NO_DAY = re.compile(f"^{NO_DAY}")
_WHOLE = re.compile(r"([0-9]{1,9})(?:\.0)?")
_SHARE_OF_DAY = re.compile(r"0[.,][0-9]{1,20}")
_DOTTED = re.compile(r"([0-9]{1,2})[.h]([0-9]{2})(?:\.([0-9]{2}))?")


def join_times(chunks: list[Chunk], form: PaymentFormat) -> Finding | None:
    """Give each chunk the column `JOINED`. Returns a note if that took a doubtful guess."""
    date, clock, *rest = parts = form.parts("time")
    if rest and any(map(_YEAR.fullmatch, chunks[0].rows.columns[date].take(np.s_[:9]).strings())):
        for rows, _ in chunks:
            year, month, day = (rows.columns[name] for name in parts[:3])
            rows.columns[_DAY] = joined(joined(year, month, ord("-")), day, ord("-"))
        if len(parts) == 3:
            for rows, _ in chunks:
                rows.columns[JOINED] = rows.columns[_DAY]
            return None
        date, clock = _DAY, parts[3]
        form = replace(form, fields=form.fields | {"time": [date, *parts[3:]]})
    as_written = [time_column(chunk.rows, form) for chunk in chunks]
    note = None
    if any((read_times(texts, 0, True) == DECLINED).any() for texts in as_written):
        clocks = set[str]().union(*(chunk.rows.columns[clock].strings() for chunk in chunks))
        if any(cell[:1].isdigit() for cell in clocks):  # or it is a zone
            as_clock, note = _clock_reader(clocks, clock)
            for chunk in chunks:
                columns = chunk.rows.columns
                dated = {date: _each(columns[date], _date), clock: _each(columns[clock], as_clock)}
                columns[JOINED] = time_column(chunk.rows._replace(columns=columns | dated), form)
    for chunk, texts in zip(chunks, as_written, strict=True):
        chunk.rows.columns.setdefault(JOINED, texts)
    return note


def _each(texts: Texts, rewrite: Callable[[str], str]) -> Texts:
    cells = texts.strings()
    rewritten = {cell: rewrite(cell) for cell in set(cells)}
    return Texts.of(list(map(rewritten.__getitem__, cells)))


def _date(cell: str) -> str:
    day = match[1] if len(cell) < 50 and (match := _DATE.fullmatch(cell)) else cell
    written = from_compact(day) or from_serial(day)
    return written[:10] if written and not written[11:19].strip("0:") else day


def _clock_reader(cells: set[str], name: str) -> tuple[Callable[[str], str], Finding | None]:
    """A number has lost its leading zeros, so the longest tells whether 1500 is 00:15:00."""
    numbers = [match[1] for match in map(_WHOLE.fullmatch, cells) if match]
    longest = max(map(len, numbers), default=0)
    width = 9 if longest > 6 else 6 if longest > 4 else 4
    if 0 < longest <= 2 and max(map(int, numbers)) < 24:
        width = 2
    shares = list(filter(_SHARE_OF_DAY.fullmatch, cells))
    are_shares = bool(shares) and len(shares) == len(cells - {"", "0"})
    form = "a share of a day" if are_shares else "HHMMSSmmm"[:width]
    is_doubtful = are_shares or 0 < longest < 4
    note = Finding(DOUBT, f"the numbers in `{name}` were read as a time of day, in the form {form}")
    return partial(_clock, width=width, are_shares=are_shares), note if is_doubtful else None


def _clock(cell: str, width: int, are_shares: bool) -> str:
    if are_shares and cell:
        seconds = min(round(Decimal(cell.replace(",", ".")) * 86_400), 86_399)
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if whole := _WHOLE.fullmatch(cell):
        digits = whole[1].zfill(width).ljust(9, "0")
        return f"{digits[:2]}:{digits[2:4]}" + f":{digits[4:6]}.{digits[6:]}" * (width > 4)
    if dotted := _DOTTED.fullmatch(cell):
        return ":".join(filter(None, dotted.groups()))
    return _NO_DAY.sub("", cell)
