"""The step that every source shares: from columns of text to a batch of valid payments."""

from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from conan_stream.arrays import Bools, Int64s
from conan_stream.errors import InputError
from conan_stream.limits import MAX_AMOUNT, MAX_NAME_BYTES
from conan_stream.payments.batch import Batch, Texts
from conan_stream.payments.format import PaymentFormat
from conan_stream.payments.money import EXACT, to_units
from conan_stream.payments.scan import DECLINED, equal_rows, scan_amounts, scan_times
from conan_stream.payments.time import LATEST, NANOSECONDS_IN, format_time, parse_time


@dataclass
class Verdicts:
    """Why rows are left out. The first verdict on a row stands."""

    size: int
    refused: dict[int, str] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self.open: Bools = np.ones(self.size, np.bool_)

    def refuse(self, row: int, reason: str) -> None:
        if self.open[row]:
            self.open[row] = False
            self.refused[row] = reason

    def refuse_all(self, rows: Bools, reason: str) -> None:
        for row in self.among(rows):
            self.refuse(row, reason)

    def skip(self, row: int, outcome: str) -> None:
        if self.open[row]:
            self.open[row] = False
            self.skipped[outcome] += 1

    def skip_all(self, rows: Bools, outcome: str) -> None:
        if count := int(np.count_nonzero(rows & self.open)):
            self.open &= ~rows
            self.skipped[outcome] += count

    def among(self, rows: Bools) -> list[int]:
        """Those of `rows` that have no verdict yet."""
        return (rows & self.open).nonzero()[0].tolist()


class Rows(NamedTuple):
    """Records as text, one column for each role. A missing value is empty."""

    columns: dict[str, Texts]
    verdicts: Verdicts


class Decoded(NamedTuple):
    batch: Batch
    verdicts: Verdicts  # `open` marks the rows that are in the batch
    rounded: int


def decode_rows(rows: Rows, form: PaymentFormat, latest: int = LATEST) -> Decoded:
    """Check and convert the rows. One dated after `latest` is refused."""
    columns, verdicts = rows
    for role in ("from", "to", "amount", "time"):
        empty = columns[role].starts == columns[role].ends
        verdicts.refuse_all(empty, f"`{role}` is missing or empty")
    for role in ("id", "from", "to"):
        too_long = columns[role].ends - columns[role].starts > MAX_NAME_BYTES
        verdicts.refuse_all(too_long, f"`{role}` is longer than {MAX_NAME_BYTES} bytes")
    amounts, rounded = _amounts(columns["amount"], form, verdicts)
    times = _times(columns["time"], form, verdicts)
    for row in verdicts.among(times > latest):
        verdicts.refuse(row, f"time {format_time(int(times[row]))} is in the future")
    rounded_count = int(np.count_nonzero(rounded & verdicts.open))
    verdicts.skip_all(amounts == 0, "zero_amount")
    verdicts.skip_all(equal_rows(columns["from"], columns["to"]), "self_payment")
    batch = Batch(columns["id"], columns["from"], columns["to"], amounts, times)
    if verdicts.refused or verdicts.skipped:
        batch = batch.take(verdicts.open)
    return Decoded(batch, verdicts, rounded_count)


def _amounts(texts: Texts, form: PaymentFormat, verdicts: Verdicts) -> tuple[Int64s, Bools]:
    factor = form.factor
    multiplier, exponent = _split(factor)
    size = verdicts.size
    amounts, rounded = scan_amounts(texts, np.full(size, multiplier), np.full(size, exponent))
    for row in verdicts.among(amounts == DECLINED):
        try:
            amounts[row], rounded[row] = to_units(texts.string(row).strip(), factor)
        except InputError as error:
            verdicts.refuse(row, str(error))
    return amounts, rounded


def _split(factor: Decimal) -> tuple[int, int]:
    """The factor as multiplier * 10^exponent. A multiplier of 0 makes the kernel decline."""
    exponent = int(EXACT.normalize(factor).as_tuple().exponent)
    multiplier = int(EXACT.scaleb(factor, -exponent))
    return (multiplier if multiplier <= MAX_AMOUNT else 0), exponent


def _times(texts: Texts, form: PaymentFormat, verdicts: Verdicts) -> Int64s:
    times = scan_times(texts, NANOSECONDS_IN.get(form.time_unit, 0), True)
    for row in verdicts.among(times == DECLINED):
        try:
            times[row] = parse_time(texts.string(row).strip(), form.time_unit)
        except InputError as error:
            verdicts.refuse(row, str(error))
    return times
