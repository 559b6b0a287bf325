"""The kernel that reads Avro against fastavro, on seeded schemas and damaged records."""

import io
import json
import random
import uuid
from decimal import Decimal

import fastavro
import pytest

from conan_daemon.ingest.decoder import binary_format
from conan_stream.intake.sources.messages.fields import OBJECT, Paths
from conan_stream.intake.sources.messages.paths import at_path
from tests.support.registry import Registry, avro

NAMES = "abcd"
PATHS = [*NAMES, *(f"{outer}.{inner}" for outer in "ab" for inner in NAMES)]
MOMENTS = [f"{zone}timestamp-{unit}" for zone in ("", "local-") for unit in ("millis", "micros")]


def integer(rng):
    return rng.choice([1, 1, 1, -1]) * rng.getrandbits(rng.choice([0, 6, 7, 14, 35, 42, 51, 63]))


def drawn(rng, depth=0):
    """A type for the reader; the same with no logical types, for the writer; and its values."""
    name, size = f"t{rng.getrandbits(60)}", rng.choice([1, 4, 8, 16])
    decimal = {"logicalType": "decimal", "precision": 38, "scale": rng.choice([0, 2, 4, 9, 18])}
    kind = rng.choice(["record", "union", "array", "map", *["leaf"] * 3 * depth])
    if depth == 0 or kind == "record":
        inner = {key: drawn(rng, depth + 1) for key in rng.sample(f"{NAMES}xyz", 4)}
        fields = ([{"name": key, "type": one[n]} for key, one in inner.items()] for n in (0, 1))
        records = ({"type": "record", "name": name, "fields": some} for some in fields)
        return *records, lambda: {key: one[2]() for key, one in inner.items()}
    if kind != "leaf":
        *types, value = drawn(rng, depth + 1)
        if kind == "union":
            types = [one if isinstance(one, list) else ["null", one] for one in types]
            return *types, lambda: rng.choice([None, value()])
        types = [{"type": kind, "items" if kind == "array" else "values": one} for one in types]
        if kind == "map":
            return *types, lambda: {key: value() for key in "aé"[: rng.randrange(3)]}
        return *types, lambda: [value() for _ in range(rng.randrange(3))]
    plain, logical, value = rng.choice(
        [
            ({"type": "long"}, {}, lambda: integer(rng)),
            ({"type": "string"}, {}, lambda: "".join(rng.choices('a"é€😀\0', k=rng.randrange(4)))),
            ({"type": "boolean"}, {}, lambda: rng.random() < 0.5),
            ({"type": rng.choice(["float", "double"])}, {}, rng.random),
            ({"type": "enum", "name": name, "symbols": ["p", "qq"]}, {}, lambda: "qq"),
            ({"type": "string"}, {"logicalType": "uuid"}, lambda: str(uuid.UUID(int=size << 90))),
            ({"type": "long"}, {"logicalType": rng.choice(MOMENTS)}, lambda: integer(rng)),
            ({"type": "long"}, {"connect.name": "a.NanoTimestamp"}, lambda: integer(rng)),
            ({"type": "bytes"}, decimal, lambda: rng.randbytes(rng.choice([0, 1, 2, 3, 5, 8, 9]))),
            (
                {"type": "fixed", "name": name, "size": size},
                decimal,
                lambda: (integer(rng) >> max(0, 64 - 8 * size)).to_bytes(size, signed=True),
            ),
        ]
    )
    return plain | logical, plain, value


def messages_of(rng, registry):
    schema, plain, value = drawn(rng)
    number = registry.register("drawn", {"schema": json.dumps(schema)})
    parsed = fastavro.parse_schema(plain)
    for _ in range(60):
        fastavro.schemaless_writer(file := io.BytesIO(), parsed, value())
        body = bytearray(file.getvalue())
        if rng.random() < 0.4:
            at = rng.randrange(len(body))
            body[at : at + rng.choice([0, 1, 1, 99])] = rng.randbytes(rng.randrange(3))
        yield b"\0" + number.to_bytes(4) + bytes(body)


def as_text(value):
    if value is None or isinstance(value, dict):
        return ""
    return str(value).lower() if isinstance(value, bool) else str(value)


@pytest.mark.parametrize("seed", range(3))
def test_what_the_kernel_accepts_fastavro_reads_with_those_values(seed):
    rng, paths = random.Random(seed), Paths(zip(PATHS))
    with Registry() as registry:
        messages = [message for _ in range(80) for message in messages_of(rng, registry)]
        messages += [None, b"", b"\0", b"{}", b"\0\0\0\0\2\0"]
        rng.shuffle(messages)
        read = binary_format("avro", {"url": registry.url})(
            messages, ["t"] * len(messages), "value"
        )
        fields = read.find(paths)
        records = {row: read.record(row) for row in (~fields.declined).nonzero()[0]}
    assert len(records) > 500  # many schemas have a float or a list where a value is wanted
    for path in PATHS:
        key = paths.key(path)
        texts = fields.texts(key).only(~fields.declined).strings()
        for row, record in records.items():
            value = at_path(record, path)
            assert texts[row] == as_text(value), (path, record)
            assert (fields.kinds[key, row] == OBJECT) == isinstance(value, dict)


def test_a_usual_record_is_not_declined():
    party, names = {"bank": 7, "number": "é1"}, ["reference", "debtor.bank", "amount", "booked"]
    record = {"reference": None, "debtor": party, "creditor": party, "amount": Decimal("0.05")}
    paths, message = Paths(zip(names)), avro(record | {"booked": 951_782_400_000_001})
    with Registry() as registry:
        fields = binary_format("avro", {"url": registry.url})([message], ["t"], "value").find(paths)
    texts = [fields.texts(paths.key(name)).string(0) for name in names]
    assert texts == ["", "7", "0.05", "2000-02-29 00:00:00.000001+00:00"]
    assert not fields.declined.any()
