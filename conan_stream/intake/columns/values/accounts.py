"""What exports and spreadsheets do to the names of accounts."""

import re

import numpy as np

from conan_stream.intake.columns.name_columns import index_in
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows
from conan_stream.model.batch import Texts

_NO_VALUE = ["NULL", "null", "\\N", "NaN", "nan", "None", "N/A", "n/a", "#N/A", "<NA>"]
_ROUNDED = re.compile(r"\d([.,]\d+)?[eE]\+\d\d")
_DRESSED = re.compile(r'="(.*)"|(\d+)\.0')  # kept as text by a formula, or made a float


def rewrite_accounts(rows: Rows, field: str, form: PaymentFormat) -> None:
    """Refuse what would join different accounts into one, and undo what would split one."""
    texts, verdicts = rows.columns[field], rows.verdicts
    if (texts.ends - texts.starts).min() <= max(map(len, _NO_VALUE)):
        markers = Texts.of([marker for marker in _NO_VALUE if marker not in form.not_accounts])
        verdicts.refuse_all(index_in(texts, markers) >= 0, f"`{field}` holds a null marker")
    first, second, last = (
        texts.data[np.maximum(at, 0)] for at in (texts.starts, texts.ends - 3, texts.ends - 2)
    )
    odd = verdicts.among((first == ord("=")) | (second == ord("+")) | (last == ord(".")))
    names = list(map(texts.string, odd))
    for row, name in zip(odd, names, strict=True):
        if _ROUNDED.fullmatch(name):
            verdicts.refuse(row, f"a spreadsheet has rounded the account to {name}")
    plain = [
        match[1] or match[2] or "" if (match := _DRESSED.fullmatch(name)) else name
        for name in names
    ]
    rows.columns[field] = texts.patched(odd, plain)
