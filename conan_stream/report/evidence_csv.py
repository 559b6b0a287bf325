"""An alert's paths as CSV, one row for each payment of each path."""

import csv
import io
import re
from decimal import Decimal

from conan_stream.model.alert import Alert
from conan_stream.model.summary import visible
from conan_stream.report.names import NO_NAMES, Names

# What a spreadsheet would take for neither a formula, a number, a date nor a truth value.
_STAYS_TEXT = re.compile(
    r"0x|(?!true$|false$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d)[^\W\d]",
    re.IGNORECASE,
)


def evidence_csv(alert: Alert, names: Names = NO_NAMES) -> str:
    """Write it as UTF-8 with a byte-order mark, which spreadsheets need."""
    output = io.StringIO()
    writer = csv.writer(output, quoting=csv.QUOTE_NONNUMERIC)
    headers = ["query_id", "path", "carries", "hop", "id", "from", "to", "amount", "time"]
    writer.writerow(headers + ["from_name", "to_name"] * bool(names))
    for number, path in enumerate(alert.paths, 1):
        for step, hop in enumerate(path.payments, 1):
            head = _text(alert.query_id), number, Decimal(path.amount), step
            keys = map(_text, (hop.id or "", hop.payer, hop.payee))
            called = [_text(names.of(account)) for account in (hop.payer, hop.payee) if names]
            writer.writerow([*head, *keys, Decimal(hop.amount), _time(hop.time), *called])
    return output.getvalue()


def _text(value: str) -> str:
    value = visible(value)
    return value if not value or _STAYS_TEXT.match(value) else "'" + value


def _time(value: str) -> str:
    return value if re.fullmatch(r"\d[\d:.TZ-]+", value) else _text(value)
