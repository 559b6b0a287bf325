import json
import random

import pytest

from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.messages import fields as kinds
from conan_stream.intake.sources.messages.fields import Paths
from conan_stream.intake.sources.messages.json import PlainJson
from conan_stream.intake.sources.messages.json_fields import find_fields
from conan_stream.intake.sources.messages.message_rows import MessageReader

KEYS = ["id", "from", "to", "amount", "time"]
FLAT = [
    b'{"id":"7","from":"a b","to":12,"amount":-0.50e+10,"time":null,"to2":true,"":false}',
    b' {\t"time" : 0 ,\r\n"from": "", "amount": 10.25, "from": "x", "id": true, "t": "}"} \n',
]
NESTED = [
    rb'{"a":{"id":1,"b":{"id":"x","c":[]},"z":{"id":2}},"id":3,"s":["\"\u00e9",{"id":[4,{}]}]}',
    '{"b":5,"a":null,"a":{"b":[{"id":6}],"id":"é€😀"},"to":{}, "from": {"id" :7} }'.encode(),
]
PATHS = [*KEYS, "a", "a.id", "a.b", "a.b.id"]
PIECES = [
    *(bytes([byte]) for byte in b'{}[]":,\\ 01-+.eE\0\n\x1f\x7f\xc3\xed\xe0\xf4\x80\xa0'),
    b"",
    b"null",
    b"\xc3\xa9",
    rb"\ud800",
]


def mutants(count, seeds=FLAT + NESTED):
    rng = random.Random(0)
    for _ in range(count):
        message = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(0, 2)):
            at = rng.randrange(len(message) + 1)
            message[at : at + rng.choice([0, 1, 1, 2, 5])] = rng.choice(PIECES)
        yield bytes(message)


def as_written(message):
    """Each path's kind and text, by the standard library, which raises if the JSON is broken."""
    record = json.loads(
        message.decode(),
        parse_int=lambda text: (kinds.INTEGER, text),
        parse_float=lambda text: (kinds.NUMBER, text),
    )
    json.dumps(record, ensure_ascii=False).encode()  # which raises for half of a pair
    literals = {
        None: (kinds.NULL, ""),
        True: (kinds.BOOLEAN, "true"),
        False: (kinds.BOOLEAN, "false"),
    }
    for path in PATHS:
        value = record
        for key in path.split("."):
            value = value.get(key) if isinstance(value, dict) else None
        if isinstance(value, dict | list):
            yield kinds.OBJECT if value and isinstance(value, dict) else kinds.COMPOSITE, ""
        else:
            yield (kinds.STRING, value) if isinstance(value, str) else literals.get(value, value)


@pytest.mark.parametrize("seeds", [FLAT, NESTED])
def test_what_the_kernel_accepts_is_valid_json_with_those_values(seeds):
    messages, paths = list(mutants(30_000, seeds)), Paths(zip(PATHS))
    fields, keys = find_fields(messages, paths), list(map(paths.key, PATHS))
    columns = {key: fields.texts(key).only(~fields.declined).strings() for key in keys}
    accepted = (~fields.declined).nonzero()[0]
    assert 0.3 < len(accepted) / len(messages) < 0.7
    for row in accepted:
        found = [(fields.kinds[key, row], texts[row]) for key, texts in columns.items()]
        assert found == list(as_written(messages[row])), messages[row]


def test_deep_nesting_is_declined_and_never_misread():
    messages = [b'{"a":%b1%b}' % (b"[" * depth, b"]" * depth) for depth in range(100)]
    messages += [message[:-2] + b"}}" for message in messages]
    accepted = (~find_fields(messages, Paths(zip(KEYS))).declined).nonzero()[0]
    assert accepted.tolist() == list(range(59))


@pytest.mark.parametrize("count", [0, 1, 5000])
def test_rows_are_the_same_with_the_kernel_and_without(count, monkeypatch):
    messages = [*mutants(count), *[None, b"", b"{}"] * count][:: 1 + (count > 1)]
    quick = MessageReader(PaymentFormat())(messages)
    monkeypatch.setattr(PlainJson, "find", lambda *_: None)
    slow = MessageReader(PaymentFormat())(messages)
    assert quick.verdicts == slow.verdicts
    for name in KEYS:
        assert quick.columns[name].strings() == slow.columns[name].strings()
