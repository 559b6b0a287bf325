"""Undoing what people, banks and spreadsheets do to values, where that can be done."""

from msgspec.structs import replace

from conan_stream.intake.columns.values.accounts import rewrite_accounts
from conan_stream.intake.columns.values.amounts import currency_signs, rewrite_amounts
from conan_stream.intake.columns.values.clocks import JOINED, join_times
from conan_stream.intake.columns.values.date_numbers import rewrite_date_numbers
from conan_stream.intake.columns.values.dates import rewrite_dates
from conan_stream.intake.findings import DOUBT, Finding
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.table import Chunk, Writer

_SIGNS = "the amount's currency"
_ONLY_CREDITS = Finding(
    DOUBT, "some amounts are marked CR and none DR, so all were taken for credits"
)


def rewrite(
    chunks: list[Chunk], writer: Writer, form: PaymentFormat, options: FileFormat, is_all: bool
) -> tuple[PaymentFormat, list[Finding]]:
    """Returns a format with the fields that now hold each role, and the doubtful guesses."""
    doubts, time = [], form.parts("time")[0]
    if len(form.parts("time")) > 1:
        doubts.append(join_times(chunks, form))
        time = JOINED
    elif form.time_unit == "auto":
        # A program's counter passes through the numbers of days, a batch at a time.
        note = rewrite_date_numbers(chunks, time, may_count_days=is_all)
        doubts.append(None if options.date_order == "ymd" else note)
    rewrite_dates(chunks, time, options.date_order, form.zone, writer == "program")
    for name in form.parts("from") + form.parts("to") if writer != "program" else ():
        for rows, _ in chunks:
            rewrite_accounts(rows, name, form)
    fields = {} if form.parts("time") == [time] else {"time": time}
    if form.parts("currency") == form.parts("amount"):
        fields["currency"] = _SIGNS
        for rows, _ in chunks:
            rows.columns[_SIGNS] = currency_signs(rows.columns[form.amount_fields[0]])
    marks = rewrite_amounts(chunks, form.amount_fields, options.decimal_mark, writer)
    chunks[0].rows.verdicts.signs = marks.currencies
    if marks.directions == {"credit"} and form.negative == "reverse":
        doubts.append(_ONLY_CREDITS)
    return replace(form, fields=form.fields | fields) if fields else form, list(
        filter(None, doubts)
    )
