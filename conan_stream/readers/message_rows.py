"""Messages to rows, by the quickest way that the format allows."""

from collections.abc import Callable, Sequence

from conan_stream.errors import InputError
from conan_stream.readers.debezium import read_connect_json, rows_of_changes
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.json_rows import JsonRows
from conan_stream.readers.record_rows import Record, rows_of_records
from conan_stream.readers.rows import Rows, Verdicts

RecordReader = Callable[[bytes], Record | None]
MessageReader = Callable[[Sequence[bytes | None]], Rows]


def message_reader(
    form: PaymentFormat, read_record: RecordReader | None = None, also: Sequence[str] = ()
) -> MessageReader:
    """Messages are JSON, unless there is a `read_record` for something else. Plain JSON can `also`
    give fields that the format does not name."""
    if read_record is None and form.envelope == "none" and form.decimal_scale is None:
        return JsonRows(form, also)
    read = read_record or read_connect_json
    to_rows = rows_of_changes if form.envelope == "debezium" else rows_of_records

    def read_all(messages: Sequence[bytes | None]) -> Rows:
        verdicts, records = Verdicts(len(messages)), [Record(None)] * len(messages)
        for row, message in enumerate(messages):
            try:
                if message is None or (record := read(message)) is None:
                    verdicts.skip(row, "tombstone")
                else:
                    records[row] = record
            except InputError as error:
                verdicts.refuse(row, str(error))
        return to_rows(records, form, verdicts)

    return read_all
