"""Undoing what people, banks and spreadsheets do to amounts, times and accounts."""

import re

import numpy as np
from msgspec.structs import replace

from conan_stream.intake.columns.amounts import currency_signs, rewrite_amounts
from conan_stream.intake.columns.name_columns import index_in
from conan_stream.intake.columns.times import (
    join_times,
    rewrite_date_numbers,
    rewrite_dates,
)
from conan_stream.intake.decode import JOINED
from conan_stream.intake.findings import DOUBT, Finding
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.rows import Rows
from conan_stream.intake.table import Chunk, Writer
from conan_stream.model.batch import Texts

_SIGNS = "the amount's currency"
_ONLY_CREDITS = Finding(
    DOUBT, "some amounts are marked CR and none DR, so all were taken for credits"
)

_NO_VALUE = ["NULL", "null", "\\N", "NaN", "nan", "None", "N/A", "n/a", "#N/A", "<NA>"]
_ROUNDED = re.compile(r"\d([.,]\d+)?[eE]\+\d\d")
_WRAPPED = re.compile(r"""="(.*)"|'([^']+)'|(\d+)\.0""")  # by a formula, quotes or a float


def rewrite(
    chunks: list[Chunk], writer: Writer, form: PaymentFormat, options: FileFormat, is_all: bool
) -> tuple[PaymentFormat, list[Finding]]:
    """Returns a format with the fields that now hold each role, and the doubtful guesses."""
    doubts, time = [], form.parts("time")[0]
    if len(form.parts("time")) > 1:
        doubts.append(join_times(chunks, form))
        time = JOINED
    elif form.time_unit == "auto":
        # One batch of a program's counter may happen to look like a spreadsheet's day numbers.
        note = rewrite_date_numbers(chunks, time, may_count_days=is_all)
        doubts.append(None if options.date_order == "ymd" else note)
    rewrite_dates(chunks, time, options.date_order, form.zone, writer == "program")
    for name in form.parts("from") + form.parts("to") if writer != "program" else ():
        for rows, _ in chunks:
            _rewrite_accounts(rows, name, form)
    fields = {} if form.parts("time") == [time] else {"time": time}
    if form.parts("currency") == form.parts("amount"):
        fields["currency"] = _SIGNS
        for rows, _ in chunks:
            rows.columns[_SIGNS] = currency_signs(rows.columns[form.amount_fields[0]])
    marks = rewrite_amounts(chunks, form.amount_fields, options.decimal_mark, writer)
    chunks[0].rows.verdicts.signs = marks.currencies
    if marks.directions == {"credit"} and form.negative == "reverse":
        doubts.append(_ONLY_CREDITS)
    form = replace(form, fields=form.fields | fields) if fields else form
    return form, list(filter(None, doubts))


def _rewrite_accounts(rows: Rows, field: str, form: PaymentFormat) -> None:
    """Refuse what would join different accounts into one, and undo what would split one."""
    texts, verdicts = rows.columns[field], rows.verdicts
    if (texts.ends - texts.starts).min() <= max(map(len, _NO_VALUE)):
        markers = Texts.of([marker for marker in _NO_VALUE if marker not in form.not_accounts])
        verdicts.refuse_all(index_in(texts, markers) >= 0, f"`{field}` holds a null marker")
    first, second, last = (
        texts.data[np.maximum(at, 0)] for at in (texts.starts, texts.ends - 3, texts.ends - 2)
    )
    is_wrapped = (first == ord("=")) | (first == ord("'"))
    odd = verdicts.among(is_wrapped | (second == ord("+")) | (last == ord(".")))
    names = list(map(texts.string, odd))
    for row, name in zip(odd, names, strict=True):
        if _ROUNDED.fullmatch(name):
            verdicts.refuse(row, f"a spreadsheet has rounded the account to {name}")
    plain = [
        "".join(match.groups("")) if (match := _WRAPPED.fullmatch(name)) else name for name in names
    ]
    rows.columns[field] = texts.patched(odd, plain)
