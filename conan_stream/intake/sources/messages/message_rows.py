"""From a batch of messages to rows: find the columns, classify the events, read before-images."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from conan_stream.errors import InputError
from conan_stream.intake.cdc.before_images import BeforeImageReader
from conan_stream.intake.cdc.envelope import Envelope, HeaderMarks, rows_of_changes
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rows import Rows, Verdicts
from conan_stream.intake.sources.messages.contract import Encoded, Records
from conan_stream.intake.sources.messages.fields import Messages
from conan_stream.intake.sources.messages.json import ConnectJson, PlainJson, PlainShape
from conan_stream.intake.sources.messages.logical_types import Converter

_NO_HEADERS: HeaderMarks = {}


class MessageReader:
    """It can `also` give fields that the format does not name, which refuse no message. `tables`
    is the number of tables whose events come together."""

    def __init__(self, form: PaymentFormat, also: Sequence[str] = (), tables: int = 1) -> None:
        self._form, self._envelope = form, Envelope(form, also)
        self._before_images = BeforeImageReader(form, tables)
        is_plain = (form.format, form.envelope, form.decimal_scale) == ("json", "none", None)
        self._shape = PlainShape(form, self._envelope.marks) if is_plain else None

    def __call__(
        self,
        messages: Messages,
        headers: HeaderMarks = _NO_HEADERS,
        keys: Encoded | None = None,
        converters: Mapping[int, Converter] = {},
    ) -> Rows:
        """Reads JSON messages."""
        if self._shape:
            return self.read(PlainJson(messages, converters, self._shape, headers), headers, keys)
        return self.read(ConnectJson(messages, converters), headers, keys)

    def read(
        self, values: Encoded, headers: HeaderMarks = _NO_HEADERS, keys: Encoded | None = None
    ) -> Rows:
        """A key decodes to None if it is missing or cannot be read."""
        found, verdicts = self._envelope.find(values), Verdicts(len(values))
        for row, record in found.decoded.items():
            if isinstance(record, InputError):
                verdicts.refuse(row, str(record))
        changes = self._envelope.classify(found, headers)
        rows = rows_of_changes(changes, self._form, verdicts)
        verdicts.before_images = self._before_images(changes, rows, keys)
        return rows


def rows_of_flattened(rows: Rows, form: PaymentFormat) -> Rows:
    """Reads a table of flattened change events, in which an update is not one more payment."""
    values = zip(*(texts.strings() for texts in rows.columns.values()), strict=True)
    records = Records([dict(zip(rows.columns, row, strict=True)) for row in values])
    envelope = Envelope(form := replace(form, decimal_scale=None), list(rows.columns))
    return rows_of_changes(envelope.classify(envelope.find(records), {}), form, rows.verdicts)
