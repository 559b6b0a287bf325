"""Undoing what people, banks and spreadsheets do to values, where that can be done."""

import re
from typing import Any

from conan_stream.errors import quoted
from conan_stream.readers.doubts.currencies import Currencies
from conan_stream.readers.files.accounts import null_marker, rewrite_accounts
from conan_stream.readers.files.amounts import currency_signs, rewrite_amounts
from conan_stream.readers.files.clocks import JOINED, join_times
from conan_stream.readers.files.date_numbers import rewrite_date_numbers
from conan_stream.readers.files.dates import rewrite_dates
from conan_stream.readers.files.table import Chunk, Table
from conan_stream.readers.format import FileFormat, PaymentFormat

_SIGNS = "the amount's currency"
_TICKER_IN_HEADING = re.compile(r"\(([A-Z]{3,5})\)")


def rewrite(
    chunks: list[Chunk],
    table: Table,
    form: PaymentFormat,
    options: FileFormat,
    currencies: Currencies,
) -> tuple[dict[str, Any], list[str | None]]:
    """Returns the fields that now hold each role, and the guesses that were doubtful."""
    doubts, time = [], form.parts("time")[0]
    if len(form.parts("time")) > 1:
        doubts.append(join_times(chunks, form))
        time = JOINED
    elif form.time_unit == "auto":
        # A program's counter passes through the numbers of days, a batch at a time.
        note = rewrite_date_numbers(chunks, time, table.is_file or not table.is_typed)
        doubts.append(None if options.date_order == "ymd" else note)
    rewrite_dates(chunks, time, options.date_order, form.zone, table.is_typed)
    for name in form.parts("from") + form.parts("to"):
        for rows, _ in chunks:
            if not table.is_typed:
                rewrite_accounts(rows, name)
            elif marker := null_marker(rows, name):
                doubts.append(
                    f"`{name}` holds the text {quoted(marker)}, which was taken for one account; "
                    "if it means that there is none, `exclude` it"
                )
    fields = form.fields | {"time": time}
    if form.parts("currency") == form.parts("amount"):
        fields["currency"] = _SIGNS
        for rows, _ in chunks:
            rows.columns[_SIGNS] = currency_signs(rows.columns[form.amount_fields[0]])
    marks = rewrite_amounts(chunks, form.amount_fields, options.decimal_mark, table)
    if not form.rates:
        currencies.note(form.amount_fields[0], marks.currencies)
        currencies.note("amount", _TICKER_IN_HEADING.findall(form.amount_fields[0]))
    if marks.directions == {"credit"} and form.negative == "reverse":
        doubts.append("some amounts are marked CR and none DR, so all were taken for credits")
    return fields, doubts
