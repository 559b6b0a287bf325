"""Avro and JSON as Confluent's serializers write them, and a registry's ways of failing."""

import base64
import json
from contextlib import suppress
from datetime import UTC, date, datetime, time
from decimal import Decimal
from time import monotonic
from uuid import UUID

import pytest
from confluent_kafka.schema_registry import SchemaReference
from confluent_kafka.serialization import MessageField

from conan_daemon.ingest.topics import TopicReader
from conan_daemon.kafka.clients import BrokerError
from tests.support.registry import Registry, avro
from tests.support.topics import Sent, example

ROW = {"id": "1", "from": "a", "to": "b", "amount": "5", "time": "2026-03-01T09:00:00Z"}
PAID = ("1", "a", "b", "5.00", "2026-03-01T09:00:00Z")
TEN = datetime(2026, 3, 1, 10)  # in Berlin, which is 09:00 in UTC
DAYS = (TEN - datetime(1970, 1, 1)).days
LOCAL = DAYS * 86_400 + 36_000
MIDNIGHT = "2026-02-28T23:00:00Z"
DEBEZIUM, CONNECT = "io.debezium.time.", "org.apache.kafka.connect.data."
TRANSFER = {
    "reference": "1",
    "debtor": {"bank": 1, "number": "s"},
    "creditor": {"bank": 2, "number": "t"},
    "amount": Decimal("5.00"),
    "booked": TEN.replace(tzinfo=UTC),
}


def record(name="Payment", **types):
    types = dict.fromkeys(ROW, "string") | types
    return struct(name, **types)


def struct(name, **types):
    fields = [{"name": key, "type": kind} for key, kind in types.items()]
    return {"type": "record", "name": name, "fields": fields}


def reference(topics, schema):
    topics.registry.register(schema["name"], {"schema": json.dumps(schema)})
    return SchemaReference(schema["name"], schema["name"], 1)


def in_every_format(topics, columns):
    """An insert, as each of Connect's converters writes it. A column is (name, value, more)."""
    row = ROW | {key: value for key, (_, value, _) in columns.items()}
    text = {k: base64.b64encode(v).decode() if isinstance(v, bytes) else v for k, v in row.items()}
    in_avro, in_json, in_registry = {}, [], {}
    for key, (name, value, parameters) in columns.items():
        kind = {int: "long", str: "string", bytes: "bytes"}[type(value)]
        in_avro[key] = [
            "null",
            {"type": kind, "connect.name": name, "connect.parameters": parameters},
        ]
        in_json.append({"field": key, "name": name, "parameters": parameters})
        marked = {"title": name, "connect.parameters": parameters}
        in_registry[key] = {"oneOf": [{"type": "null"}, marked]}
    envelope = struct(
        "Envelope", before=["null", record(**in_avro)], after=["null", "Payment"], op="string"
    )
    event = {"before": None, "after": text, "op": "c"}
    wrapper = {"fields": [{"field": "after", "fields": in_json}, {"field": "op"}]}
    registered = {"title": "Envelope", "properties": {"after": {"properties": in_registry}}}
    return [
        ("avro", topics.avro(envelope, event | {"after": row})),
        ("json", json.dumps({"schema": wrapper, "payload": event}).encode()),
        ("json", topics.json(registered, event)),
    ]


@pytest.mark.parametrize(
    ("parts", "moment"),
    [
        ({DEBEZIUM + "Timestamp": LOCAL * 10**3}, PAID[-1]),
        ({DEBEZIUM + "MicroTimestamp": LOCAL * 10**6 + 1}, "2026-03-01T09:00:00.000001Z"),
        ({DEBEZIUM + "NanoTimestamp": LOCAL * 10**9}, PAID[-1]),
        ({CONNECT + "Timestamp": LOCAL * 10**3}, PAID[-1]),
        ({DEBEZIUM + "IsoTimestamp": "2026-03-01T10:00:00Z"}, PAID[-1]),
        ({DEBEZIUM + "ZonedTimestamp": "2026-03-01T09:00:00Z"}, PAID[-1]),
        ({DEBEZIUM + "Date": DAYS}, MIDNIGHT),
        ({DEBEZIUM + "IsoDate": "2026-03-01Z"}, MIDNIGHT),
        ({DEBEZIUM + "Date": DAYS, DEBEZIUM + "Time": 36_000 * 10**3}, PAID[-1]),
        ({DEBEZIUM + "Date": DAYS, DEBEZIUM + "MicroTime": 36_000 * 10**6}, PAID[-1]),
        ({DEBEZIUM + "Date": DAYS, DEBEZIUM + "NanoTime": 0}, MIDNIGHT),
        ({DEBEZIUM + "Date": DAYS, DEBEZIUM + "ZonedTime": "09:00:00Z"}, PAID[-1]),
        ({CONNECT + "Date": DAYS, CONNECT + "Time": 36_000 * 10**3}, PAID[-1]),
        ({DEBEZIUM + "IsoDate": "2026-03-01Z", DEBEZIUM + "IsoTime": "10:00:00Z"}, PAID[-1]),
    ],
)
def test_connects_types_read_alike_in_every_format(topics, parts, moment):
    columns = {f"t{n}": (name, value, {}) for n, (name, value) in enumerate(parts.items())}
    form = {"envelope": "debezium", "timezone": "Europe/Berlin", "fields": {"time": list(columns)}}
    columns["amount"] = CONNECT + "Decimal", (5000).to_bytes(2), {"scale": "3"}
    for name, sent in in_every_format(topics, columns):
        assert topics.read([sent], format=name, **form)[0] == [(*PAID[:-1], moment)]


def logical(name, kind="long", /, **more):
    return {"type": kind, "logicalType": name, **more}


@pytest.mark.parametrize(
    "parts",
    [
        [(logical("date", "int"), date(2026, 3, 1)), (logical("time-millis", "int"), time(10))],
        [(logical("date", "int"), date(2026, 3, 1)), (logical("time-micros"), time(10))],
        [(logical("local-timestamp-millis"), TEN)],
        [(logical("local-timestamp-micros"), TEN)],
        [(logical("local-timestamp-nanos"), LOCAL * 10**9)],
        [(logical("timestamp-millis"), datetime(2026, 3, 1, 9, tzinfo=UTC))],
        [(logical("timestamp-nanos"), (LOCAL - 3600) * 10**9)],
        [(logical("timestamp-millis") | {"connect.name": CONNECT + "Timestamp"}, LOCAL * 1000)],
    ],
)
def test_avros_own_times(topics, parts):
    types, values = ({f"t{n}": part[side] for n, part in enumerate(parts)} for side in (0, 1))
    schema = record(until=logical("timestamp-micros"), **types)
    sent = topics.avro(schema, ROW | values | {"until": 2**63 - 1})  # unused, and out of range
    form = {"format": "avro", "timezone": "Europe/Berlin", "fields": {"time": list(types)}}
    assert topics.read([sent], **form)[0] == [PAID]


@pytest.mark.parametrize("form", [{}, {"decimal_scale": 2}])
def test_a_big_decimal_has_its_own_scale(topics, form):
    schema = record(amount=logical("big-decimal", "bytes"))
    # By Avro's specification: two bytes, which hold 12,345, and then a scale of 2, or of -1.
    amounts = [b"\x04\x30\x39\x04", b"\x04\x30\x39\x01", b"\x04\x30", b"\x04\x30\x39\x04\x00"]
    sent = [topics.avro(schema, ROW | {"amount": amount}) for amount in amounts]
    paid, verdicts = topics.read(sent, format="avro", **form)
    assert [payment[3] for payment in paid] == ["123.45", "123450.00"]
    assert ["not a big-decimal" in why for why in verdicts.refused.values()] == [True, True]


def test_a_uuid_reads_alike_however_it_is_written_and_matters_only_if_it_is_used(topics):
    name, text = UUID(int=0xABC << 100), logical("uuid", "string")
    fixed = logical("uuid", "fixed", name="Id", size=16)
    payees = [(text, str(name)), (text, name.hex.upper()), (fixed, name.bytes), (text, "")]
    sent = [
        topics.avro(record(to=kind, trace=text), ROW | {"to": payee, "trace": ""})
        for kind, payee in payees
    ]
    paid, verdicts = topics.read(sent, format="avro")
    assert [payment[2] for payment in paid] == [str(name)] * 3
    assert "`to`" in verdicts.refused[3] and "not a UUID" in verdicts.refused[3]


@pytest.mark.parametrize("broken", [rb"\ud83d", rb"\uDE00x", rb"\\\ud83d\ud83d\ude00", b"\xf0\x9f"])
@pytest.mark.parametrize("shape", ["plain", "wrapped", "event"])
def test_half_a_character_matters_only_in_a_field_that_is_used(topics, shape, broken):
    def message(**more):
        row = ROW | {"to": "😀\\ud83d"} | more
        wrapped = {"schema": {"fields": []}, "payload": row}
        whole = {"plain": row, "wrapped": wrapped, "event": {"op": "c", "after": row}}[shape]
        return json.dumps(whole).encode().replace(b"HALF", broken)

    sent = [message(memo="HALF"), message(notes=[{"HALF": "HALF"}], HALF=1), message(to="HALF")]
    paid, verdicts = topics.read(sent, envelope="debezium" if shape == "event" else "none")
    assert paid == [("1", "a", "😀\\ud83d", *PAID[3:])] * 2
    assert "`to`" in verdicts.refused[2] and "not valid UTF-8" in verdicts.refused[2]


def test_avros_decimals(topics):
    amounts = [
        (logical("decimal", "fixed", name="Sum", size=9, precision=20, scale=4), Decimal(5)),
        (struct("VariableScaleDecimal", scale="int", value="bytes"), {"scale": 1, "value": b"2"}),
    ]
    sent = [topics.avro(record(amount=kind), ROW | {"amount": value}) for kind, value in amounts]
    assert topics.read(sent, format="avro")[0] == [PAID] * 2


def test_a_union_of_referenced_records(topics):
    kinds = record("bank.Wire"), record("bank.Card", time=logical("timestamp-millis"))
    references = [reference(topics, kind) for kind in kinds]
    events = ("bank.Wire", ROW), ("bank.Card", ROW | {"time": (LOCAL - 3600) * 1000})
    sent = [topics.avro(["bank.Wire", "bank.Card"], event, references) for event in events]
    assert topics.read(sent, format="avro")[0] == [PAID] * 2


def test_records_of_one_name_in_two_namespaces(topics):
    inner = record("bank.Payment")
    outer = struct("Payment", all={"type": "array", "items": "bank.Payment"}, last="bank.Payment")
    event = {"all": [ROW], "last": ROW}
    sent = topics.avro(outer | {"namespace": "events"}, event, [reference(topics, inner)])
    fields = {role: f"all.0.{role}" for role in ROW} | {"to": "last.to"}
    assert topics.read([sent], format="avro", fields=fields)[0] == [PAID]


def test_the_schemas_id_in_a_header(topics):
    schema = struct("Padded", pad=["null", "int"], row=record())  # so that it starts with a zero
    event, form = {"pad": None, "row": ROW}, {"fields": {role: f"row.{role}" for role in ROW}}
    by_guid, prefixed = topics.avro(schema, event, in_header=True), topics.avro(schema, event).value
    stale = ("__value_schema_id", b"\0\0\0\0\2")
    sent = [
        by_guid,
        Sent(prefixed[5:], [("trace", None), stale, ("__value_schema_id", prefixed[:5])]),
        Sent(prefixed, [("__value_schema_id", prefixed[:5])]),
        Sent(prefixed, [("__value_schema_id", None)]),
        Sent(by_guid.value, [("__value_schema_id", b"\1" + bytes(16))]),
        Sent(by_guid.value, [("__value_schema_id", b"\7")]),
    ]
    payments, verdicts = topics.read(sent, format="avro", **form)
    assert (payments, sorted(verdicts.refused)) == ([PAID] * 4, [4, 5])


@pytest.mark.parametrize("has_registry", [False, True])
@pytest.mark.parametrize("envelope", ["none", "debezium"])
def test_json_from_the_registrys_serializer(topics, has_registry, envelope):
    event = ROW if envelope == "none" else {"op": "c", "after": ROW}
    sent = [topics.json({"title": "Payment"}, event, in_header=flag) for flag in (False, True)]
    sent += [json.dumps(event).encode(), b"\0\0\0\7\7" + json.dumps(event).encode(), b"\0", None]
    payments, verdicts = topics.read(sent, has_registry=has_registry, envelope=envelope)
    assert (payments, list(verdicts.refused)) == ([PAID] * 4, [4])


@pytest.mark.parametrize("name", ["json", "avro"])
def test_flattened_events_marked_in_headers_or_fields(topics, name):
    def written(row):
        marks = dict.fromkeys(row.keys() - ROW.keys(), "string")
        return (
            topics.avro(record(**marks), row).value if name == "avro" else json.dumps(row).encode()
        )

    headers = [
        ("__op", b"c"),
        ("__op", b"u"),
        ("__op", b'"u"'),
        ("__op", b'{"schema":{"type":"string"},"payload":"d"}'),
        ("__deleted", b"true"),
    ]
    sent = [Sent(written(ROW), [header]) for header in headers]
    sent += [written(ROW | {"__op": op}) for op in "rud"]
    payments, verdicts = topics.read(sent, format=name)
    assert (payments, verdicts.skipped) == ([PAID] * 2, {"update": 3, "delete": 3})


def test_a_header_whose_name_is_not_text_costs_no_payment(topics):
    value, decode = json.dumps(ROW).encode(), topics.decoder()
    messages = topics.delivered([Sent(value, [("__op", b"d")]), value])
    for name in (b"\xff", b"\xc3"):
        messages += topics.delivered_with_header(value, name)
    for _ in range(2):  # as after an outage
        batch, verdicts, _ = TopicReader(decode).read(messages).decoded
        assert (batch.size, len(verdicts.refused)) == (3, 0)


def test_a_tombstone_names_its_row_by_its_key(topics):
    schema, key = struct("Key", id="long"), {"id": 7}
    in_header = topics.avro(schema, key, in_header=True, field=MessageField.KEY)
    keys = [topics.avro(schema, key).value, b'{"id":7}', b'"7"', b"7", b"Struct{id=7}", b"\0" * 8]
    sent = [Sent(None, in_header.headers, in_header.value), *(Sent(None, None, k) for k in keys)]
    _, verdicts = topics.read(sent, format="avro", envelope="debezium", reversals=True)
    assert verdicts.before_images.columns["id"].strings() == ["7"] * 6 + [""]


def framed(topics, schema, **more):
    number = topics.registry.register("odd", {"schema": json.dumps(schema), **more})
    return b"\0" + number.to_bytes(4) + b"\xfe\xff\xff\xff\xff\xff\xff\xff\x7f"


def test_no_message_is_taken_for_an_outage(topics, monkeypatch):
    def referring(subject, version):
        return framed(
            topics, "X", references=[{"name": "X", "subject": subject, "version": version}]
        )

    doubling = struct("D0")
    for n in range(1, 40):
        doubling = struct(f"D{n}", left=doubling, right=f"D{n - 1}")
    endless = ({"type": "array", "items": kind} for kind in ({"type": "null"}, struct("Empty")))
    bad = [
        bytes.fromhex("008000000000"),
        bytes(6),
        b"\0\0\0\x03\x84x",
        b"\0\0\0\x03\x85x",
        b"\1" + bytes(17),
        *(referring(*place) for place in (("gone", 1), ("party", 9), ("party", 0))),
        *(framed(topics, schema) for schema in (doubling, *endless, 7, {})),
        framed(topics, {}, schemaType="JSON"),
    ]
    faults = {"schemas/ids/900": 40301, "schemas/ids/901": 500, "schemas/guids": 404}
    monkeypatch.setattr(topics.registry, "faults", faults)
    payments, verdicts = topics.read([*bad, avro(TRANSFER)], **example("avro.toml"))
    assert (len(payments), sorted(verdicts.refused)) == (1, list(range(len(bad))))


def test_an_id_is_read_in_the_context_of_its_subject(topics):
    """The default context has a schema 1, and a subject `party`, of its own."""
    inner = {"schema": json.dumps(record())}
    party = {"name": "Payment", "subject": "party", "version": 1}
    outer = {"schema": json.dumps(struct("Outer", row=record()["name"])), "references": [party]}
    value = b"\0\0\0\0\1" + topics.avro(record(), ROW).value[5:]
    fields = {role: f"row.{role}" for role in ROW}
    with Registry() as registry:
        registry.register_in("eu", "payments-value", 1, outer)
        registry.register_in("eu", "party", 2, inner)
        decode = topics.decoder(registry, format="avro", fields=fields)
        batch = TopicReader(decode).read(topics.delivered([value])).decoded.batch
        assert batch.payers.strings() == [ROW["from"]]


def unknown(numbers):
    return [b"\0" + number.to_bytes(4) + b"x" for number in numbers]


def test_an_unknown_id_is_asked_for_once_and_again_later(topics, monkeypatch):
    messages = topics.delivered([*unknown([4] * 500), avro(TRANSFER)])
    with Registry() as registry:
        registry.most_a_second = 75
        decode = topics.decoder(registry, **example("avro.toml"))
        batch, verdicts, _ = TopicReader(decode).read(messages).decoded
        assert (batch.size, len(verdicts.refused)) == (1, 500)
        assert len(registry.asked_at) < 10
        registry.register("late", {"schema": '"long"'})
        monkeypatch.setattr("time.monotonic", lambda: monotonic() + 6)
        assert "has no schema" not in TopicReader(decode).read(messages).decoded.verdicts.refused[0]


def test_each_try_gets_further_through_many_unknown_ids(topics):
    messages = topics.delivered(unknown(range(100, 130)))
    with Registry() as registry:
        registry.most_a_second = 10
        decode, refused = topics.decoder(registry, **example("avro.toml")), {}
        for _ in range(8):
            registry.asked_at.clear()  # as after a pause
            with suppress(BrokerError):
                refused = TopicReader(decode).read(messages).decoded.verdicts.refused
    assert len(refused) == 30


def test_a_registry_that_hides_what_it_lacks_is_not_down(topics, monkeypatch):
    monkeypatch.setattr(topics.registry, "faults", {"schemas/ids/2": 40301})
    payments, verdicts = topics.read([b"\0\0\0\0\xc8x", avro(TRANSFER)], **example("avro.toml"))
    assert (len(payments), list(verdicts.refused)) == (1, [0])


@pytest.mark.parametrize(
    "faults",
    [{"": 401}, {"": 40301}, {"": 404}, {"": 50001}, {"schemas/ids/1": 429}, {"subjects": 503}],
)
def test_an_outage_refuses_nothing(topics, monkeypatch, faults):
    decode, messages = topics.decoder(**example("avro.toml")), topics.delivered([avro(TRANSFER)])
    with monkeypatch.context() as patch:
        patch.setattr(topics.registry, "faults", faults)
        with pytest.raises(BrokerError, match="does not answer"):
            TopicReader(decode).read(messages)
    assert TopicReader(decode).read(messages).decoded.batch.size == 1
