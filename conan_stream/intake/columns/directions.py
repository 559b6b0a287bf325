"""Which way the money went, where a sign, a word or the choice of a column says so."""

import numpy as np

from conan_stream.errors import quoted
from conan_stream.intake.columns.name_columns import (
    canonical_names,
    equal_rows,
    index_in,
    trim_spaces,
)
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows, TypedColumn
from conan_stream.jit.arrays import Bools, Bytes
from conan_stream.model.batch import Texts

DEBIT_WORDS = ["d", "dr", "db", "debit", "dbit", "out", "outgoing", "withdrawal", "sent", "s", "af"]
CREDIT_WORDS = ["c", "cr", "credit", "crdt", "in", "incoming", "deposit", "received", "h", "bij"]
CREDIT_WORDS += ["k", "kredit", "haben"]
DEBIT_WORDS += ["debet", "soll"]
_NOTHING = ["", "-", "--", "\u2013", "\u2014", "n/a", "null", "nan", "none", "\\n"]
_WORDS = Texts.of(DEBIT_WORDS + CREDIT_WORDS + _NOTHING)
_ZERO, _ONE, _NINE, _MINUS, _POINT, _E = b"019-.e"


def directed_amounts(rows: Rows, form: PaymentFormat) -> tuple[Texts | TypedColumn, Bools]:
    """Each row's amount, and whether it went from `to` to `from`.

    A minus that `negative` does not allow for is left in place, to be refused.
    """
    names = form.amount_fields
    is_reversed = is_debit = np.zeros(rows.verdicts.size, np.bool_)
    if len(names) == 1 and (typed := rows.typed(names[0])):  # so none is negative
        return typed, is_reversed
    texts = rows.columns[names[0]]
    if len(names) > 1:
        texts, is_second, is_debit = _merged(rows, form)
        is_reversed = is_second & bool(form.parts("credit"))
    if form.negative == "refuse":
        debits = rows.verdicts.among(is_debit)
        negated = ["-" + texts.string(row).lstrip("-") for row in debits]
        return texts.patched(debits, negated), is_reversed
    texts = Texts(texts.data, texts.starts.copy(), texts.ends.copy())
    trim_spaces(texts)
    second = _byte(texts, 1)
    has_minus = (_byte(texts, 0) == _MINUS) & (_is_digit(second) | (second == _POINT))
    if form.negative == "reverse":
        is_reversed = is_reversed ^ (has_minus | is_debit)
    return texts._replace(starts=texts.starts + has_minus), is_reversed


def holds_money(texts: Texts) -> Bools:
    """Whether each is more than zero, however it is spelt. Decimal types write zero as 0E-18."""
    is_zero: Bools = (_byte(texts, 0) == _ZERO) & (_byte(texts, 1) | 32 == _E)
    return texts.rows_holding((texts.data >= _ONE) & (texts.data <= _NINE)) & ~is_zero


def _merged(rows: Rows, form: PaymentFormat) -> tuple[Texts, Bools, Bools]:
    """The amounts, which came from the second column, and which a word there calls debits."""
    first_name, second_name = form.amount_fields
    first, second = rows.columns[first_name], rows.columns[second_name]
    words = [index_in(canonical_names(texts, True), _WORDS) for texts in (first, second)]
    for name, word in zip((first_name, second_name), words, strict=True):
        texts = rows.columns[name]
        for row in rows.verdicts.among((word < 0) & ~texts.rows_holding(_is_digit(texts.data))):
            fault = "which is neither an amount nor a word for debit or credit"
            rows.verdicts.refuse(row, f"`{name}` holds {quoted(texts.string(row))}, {fault}", name)
    in_first, in_second = holds_money(first), holds_money(second)
    in_both = in_first & in_second
    if not form.parts("credit"):  # an explorer shows a payment to oneself in both
        in_both &= ~equal_rows(first, second)
    rows.verdicts.refuse_all(
        in_both, f"`{first_name}` and `{second_name}` both hold an amount", first_name
    )
    is_neither = (words[0] >= 0) & (words[1] >= 0)
    rows.verdicts.refuse_all(
        is_neither, f"`{first_name}` and `{second_name}` hold no amount", first_name
    )
    is_second = ~in_first & (in_second | ((words[0] >= 0) & (words[1] < 0)))
    is_debit = (words[1] >= 0) & (words[1] < len(DEBIT_WORDS))
    return first.unless(is_second, second), is_second, is_debit


def _byte(texts: Texts, place: int) -> Bytes:
    """Zero where the text is shorter."""
    found, at = np.zeros(len(texts.starts), np.uint8), texts.starts + place
    found[at < texts.ends] = texts.data[at[at < texts.ends]]
    return found


def _is_digit(data: Bytes) -> Bools:
    return (data >= _ZERO) & (data <= _NINE)
