"""A layout that is kept from one call of `add` to the next, against one that is made anew."""

import random

import pytest

from conan_stream.errors import InputError
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.sources.in_memory import PaymentsReader
from tests.support.windows import rows_of

COLUMNS = {
    "from": ["a", "USD"],
    "to": ["b", "settled"],
    "amount": [5, "1,50", "2 EUR"],
    "time": [1_700_000_000, "2026-03-01 10:00", "2026-03-01"],
}
OPTIONAL = {
    "id": ["7", "NOTPROVIDED"],
    "txid": ["7", "f" * 64],
    "x": ["EUR", "failed", "debit", "a long note, 7"],
    "status": ["failed", "ok"],
    "tz": ["CET", "?"],
    "op": ["c", "other"],
    "after": [None],
}


def outcome(reader, records):
    try:
        read = reader.read(records, FileFormat())
    except InputError as error:
        return str(error)
    return rows_of(read.batches), read.notes, read.skipped, [t.sightings for t in read.taken]


@pytest.mark.parametrize("options", [{}, {"filter": {"status": "failed"}}])
def test_earlier_records_do_not_change_how_later_ones_are_read(options):
    rng, form = random.Random(0), PaymentFormat(**options)
    reader = PaymentsReader(form)
    for _ in range(100):
        columns = COLUMNS | dict(rng.sample(list(OPTIONAL.items()), rng.randrange(4)))
        for _ in range(6):
            records = [{name: rng.choice(values) for name, values in columns.items()}]
            assert outcome(reader, records) == outcome(PaymentsReader(form), records), records
