"""JSON messages to rows. Only the fields that are used become Python objects."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import msgspec

from conan_stream.errors import InputError
from conan_stream.payments.batch import Texts
from conan_stream.payments.format import ROLES, PaymentFormat
from conan_stream.payments.json_text import ALWAYS_WITHIN_LIMITS, decode_json
from conan_stream.payments.rows import Rows, Verdicts


class Number(str):
    """A JSON number with a fraction or an exponent, as it was written."""

    __slots__ = ()


class JsonRows:
    def __init__(self, form: PaymentFormat) -> None:
        self._names = {role: form.field(role) for role in ROLES}
        attributes = {name: f"f{n}" for n, name in enumerate(dict.fromkeys(self._names.values()))}
        record = msgspec.defstruct(
            "Payment",
            [(attribute, Any, None) for attribute in attributes.values()],
            rename={attribute: name for name, attribute in attributes.items()},
            gc=False,
        )
        self._blank = record()
        self._decoder = msgspec.json.Decoder(record, float_hook=Number)
        self._getters = {role: attrgetter(attributes[name]) for role, name in self._names.items()}

    def __call__(self, messages: Sequence[bytes | None]) -> Rows:
        verdicts = Verdicts(len(messages))
        records = self._decode(messages, verdicts)
        columns = {
            role: text_column(list(map(getter, records)), role, verdicts)
            for role, getter in self._getters.items()
        }
        return Rows(columns, verdicts)

    def _decode(self, messages: Sequence[Any], verdicts: Verdicts) -> list[Any]:
        try:
            if max(map(len, messages), default=0) <= ALWAYS_WITHIN_LIMITS:
                return list(map(self._decoder.decode, messages))
        except (TypeError, ValueError, RecursionError, msgspec.DecodeError):
            pass  # one of them is bad: find out which
        records = [self._blank] * len(messages)
        for row, message in enumerate(messages):
            if message is None:
                verdicts.skip(row, "tombstone")
                continue
            try:
                records[row] = decode_json(self._decoder, message)
            except InputError as error:
                verdicts.refuse(row, str(error))
        return records


def text_column(values: list[Any], role: str, verdicts: Verdicts) -> Texts:
    allowed = {str, int, Number} if role in ("amount", "time") else {str, int}
    kinds = set(map(type, values))
    if kinds == {type(None)}:
        return Texts.blank(len(values))
    if kinds <= allowed:
        return Texts.of(list(map(str, values)) if int in kinds else values)
    wanted = "a number or a string" if Number in allowed else "a string or an integer"
    for row, value in enumerate(values):
        if type(value) not in allowed and value is not None:
            verdicts.refuse(row, f"`{role}` must be {wanted}")
    return Texts.of([str(value) if type(value) in allowed else "" for value in values])
