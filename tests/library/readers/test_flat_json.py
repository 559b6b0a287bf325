import json
import random

import pytest

from conan_stream.payments.batch import Texts
from conan_stream.readers import flat_json
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.json_rows import JsonRows

KEYS = ["id", "from", "to", "amount", "time"]
SEEDS = [
    b'{"id":"7","from":"a b","to":12,"amount":-0.50e+10,"time":null,"to2":true,"":false}',
    b' {\t"time" : 0 ,\r\n"from": "", "amount": 10.25, "from": "x", "id": true, "t": "}"} \n',
]
PIECES = [
    *(bytes([byte]) for byte in b'{}[]":,\\ 01-+.eE\0\n\x1f\x7f\xc3'),
    b"",
    b"null",
    b"\xc3\xa9",
]


def mutants(count):
    rng = random.Random(0)
    for _ in range(count):
        message = bytearray(rng.choice(SEEDS))
        for _ in range(rng.randint(0, 2)):
            at = rng.randrange(len(message) + 1)
            message[at : at + rng.choice([0, 1, 1, 2, 5])] = rng.choice(PIECES)
        yield bytes(message)


def as_written(message):
    """Each key's kind and text, by the standard library, which raises if the JSON is broken."""
    record = json.loads(
        message.decode("ascii"),
        parse_int=lambda text: (flat_json.INTEGER, text),
        parse_float=lambda text: (flat_json.NUMBER, text),
    )
    literals = {
        None: (flat_json.NULL, ""),
        True: (flat_json.BOOLEAN, "true"),
        False: (flat_json.BOOLEAN, "false"),
    }
    values = map(record.get, KEYS)
    return [(flat_json.STRING, v) if isinstance(v, str) else literals.get(v, v) for v in values]


def test_what_the_kernel_accepts_is_valid_json_with_those_values():
    messages = list(mutants(30_000))
    fields = flat_json.find_fields(messages, Texts.of(KEYS))
    columns = [fields.texts(key).strings() for key in range(len(KEYS))]
    accepted = (~fields.declined).nonzero()[0]
    assert 0.3 < len(accepted) / len(messages) < 0.7
    for row in accepted:
        found = [(fields.kinds[key, row], texts[row]) for key, texts in enumerate(columns)]
        assert found == as_written(messages[row]), messages[row]


@pytest.mark.parametrize("count", [0, 1, 5000])
def test_rows_are_the_same_with_the_kernel_and_without(count):
    messages = [*mutants(count), *[None, b"", b"{}"] * count][:: 1 + (count > 1)]
    form = PaymentFormat()
    quick, slow = JsonRows(form)(messages), JsonRows(form, also=["a.nested.field"])(messages)
    assert quick.verdicts == slow.verdicts
    for name in KEYS:
        assert quick.columns[name].strings() == slow.columns[name].strings()
