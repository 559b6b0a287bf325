"""Protobuf, as Confluent's serializer writes it."""

import uuid
from contextlib import suppress

import pytest
from confluent_kafka.schema_registry.confluent import meta_pb2
from confluent_kafka.schema_registry.confluent.type import decimal_pb2 as confluent_decimal
from google.protobuf import (
    descriptor_pb2,
    descriptor_pool,
    message_factory,
    timestamp_pb2,
    wrappers_pb2,
)
from google.type import date_pb2, datetime_pb2, decimal_pb2, money_pb2, timeofday_pb2
from hypothesis import given, settings
from hypothesis import strategies as st

from conan_daemon.cli.check import run_check
from conan_daemon.config.file import load_config
from conan_daemon.ingest.decoder import binary_format
from conan_stream import InputError
from tests.support.stack import eventually
from tests.support.topics import example

Field = descriptor_pb2.FieldDescriptorProto
KNOWN = [
    module.DESCRIPTOR.name
    for module in (
        *(timestamp_pb2, wrappers_pb2, meta_pb2, confluent_decimal),
        *(date_pb2, datetime_pb2, decimal_pb2, money_pb2, timeofday_pb2),
    )
]
NINE = 1_772_355_600  # 2026-03-01T09:00:00Z
DAY = {"year": 2026, "month": 3, "day": 1}
ROW = {"id": "1", "from": "a", "to": "b", "amount": "5", "time": "2026-03-01T09:00:00Z"}
PAID = ("1", "a", "b", "5.00", "2026-03-01T09:00:00Z")


def message(name, inner=(), **types):
    """A type is as in a .proto file. After it may come its name in Connect."""
    result = descriptor_pb2.DescriptorProto(name=name, nested_type=inner)
    for number, (key, written) in enumerate(types.items(), 1):
        kind, _, connect_name = (
            written.removeprefix("repeated ").removeprefix("optional ").partition(" ")
        )
        field = result.field.add(name=key, number=number, label=Field.LABEL_OPTIONAL)
        if kind.islower():
            field.type = Field.Type.Value(f"TYPE_{kind.upper()}")
        else:
            field.type_name = kind
        if connect_name:
            field.options.Extensions[meta_pb2.field_meta].params["connect.name"] = connect_name
        if written.startswith("repeated "):
            field.label = Field.LABEL_REPEATED
        elif written.startswith("optional "):
            field.proto3_optional, field.oneof_index = True, len(result.oneof_decl)
            result.oneof_decl.add(name=f"_{key}")
    return result


def compiled(*messages, imports=(), package=None, syntax="proto3"):
    """Returns a function from a name to its class."""
    package, pool = package or f"p{uuid.uuid4().hex}", descriptor_pool.Default()
    file = descriptor_pb2.FileDescriptorProto(
        name=f"{package}.proto",
        package=package,
        syntax=syntax,
        dependency=[*KNOWN, *imports],
        message_type=messages,
    )
    states = [{"name": name, "number": n} for n, name in enumerate(("PENDING", "SETTLED"))]
    file.enum_type.add(name="Status", value=states)
    pool.AddSerializedFile(file.SerializeToString())
    return lambda name: message_factory.GetMessageClass(
        pool.FindMessageTypeByName(f"{package}.{name}")
    )


def payment(syntax="proto3", **types):
    fields = dict.fromkeys(ROW, "string") | types
    return compiled(message("Payment", **fields), syntax=syntax)("Payment")


@pytest.fixture(scope="module")
def transfer():
    compiled(message("Party", account_id="bytes", parent="Party"), package="parties")
    kind = message(
        "Transfer",
        reference="string",
        debtor="parties.Party",
        creditor="parties.Party",
        amount="google.type.Money",
        booked_at="google.protobuf.Timestamp",
        status="Status",
    )
    file = compiled(
        message("Other"), message("Ledger", [message("Note"), kind]), imports=["parties.proto"]
    )
    fields = {
        "reference": "r1",
        "debtor": {"account_id": b"\xa1\0", "parent": {"account_id": b"p"}},
        "creditor": {"account_id": b"\xb2"},
        "amount": {"currency_code": "EUR", "units": 90071992547409, "nanos": 930_000_000},
        "booked_at": {"seconds": NINE, "nanos": 1999},
        "status": "SETTLED",
    }
    return lambda **changes: file("Ledger.Transfer")(**fields | changes)


def test_the_example_through_a_daemon(embedded, topics, transfer):
    url = {"url": topics.registry.url}
    daemon = embedded.start(payments=example("protobuf.toml"), schema_registry=url)
    value, headers, _ = topics.protobuf(transfer(), in_header=True)
    embedded.send("payments", [bytes.fromhex("008000000000")], partition=0)
    embedded.send("payments", [value], headers=headers, partition=0)
    [hop] = embedded.ask(sources=["a100"], sinks=["b2"]).paths[0].payments
    assert (hop.id, hop.amount, hop.time) == (
        "r1",
        "90071992547409.93",
        "2026-03-01T09:00:00.000001Z",
    )
    eventually(lambda: daemon.metric("conan_payments_total", outcome="refused") == 1)


def test_what_is_missing_or_wrong_is_refused(topics, transfer):
    changes = {
        "`booked_at` is missing": {"booked_at": None},
        "`amount` is missing": {"amount": None},
        "`debtor.account_id` is missing": {"debtor": {}},
        "not a valid google.type.Money": {"amount": {"units": 1, "nanos": -1}},
        "outside the years": {"booked_at": {"seconds": 2**60}},
        "has no rate": {"amount": {"currency_code": "USD", "units": 1}},
    }
    sent = [topics.protobuf(transfer(**change)).value for change in changes.values()]
    good = topics.protobuf(transfer()).value
    assert good[5:8] == b"\4\2\2"  # two indexes: the second message in the second
    broken = {
        "no message at the indexes [1, 5]": good[:7] + b"\x0a" + good[8:],
        "does not fit": good[:-3],
        "wire format": good[:5],
        "is AVRO, not Protobuf": b"\0\0\0\0\1\0",
    }
    pending = topics.protobuf(transfer(status="PENDING"))
    payments, verdicts = topics.read(
        [*sent, *broken.values(), good, pending], **example("protobuf.toml")
    )
    assert (len(payments), verdicts.skipped) == (1, {"filtered": 1})
    for row, cause in enumerate([*changes, *broken]):
        assert cause in verdicts.refused[row]


@pytest.mark.parametrize(
    "columns",
    [
        {"amount": ("confluent.type.Decimal", {"value": (500).to_bytes(2), "scale": 2})},
        {"amount": ("google.type.Decimal", {"value": "0.5e1"})},
        {"amount": ("google.protobuf.DoubleValue", {"value": 5.0})},
        {"id": ("google.protobuf.Int64Value", {"value": 1}), "amount": ("uint64", 5)},
        {"to": ("google.protobuf.StringValue", {"value": "b"})},
        {"time": ("int64", NINE * 1000)},
        {"time": ("int64 io.debezium.time.MicroTimestamp", (NINE + 3600) * 10**6)},
        {"time": ("google.type.DateTime", DAY | {"hours": 10})},
        {"time": ("google.type.DateTime", DAY | {"hours": 11, "utc_offset": {"seconds": 7200}})},
        {"time": ("google.type.DateTime", DAY | {"hours": 18, "time_zone": {"id": "Asia/Tokyo"}})},
        {"time": ("google.type.Date", DAY), "clock": ("google.type.TimeOfDay", {"hours": 10})},
    ],
)
def test_well_known_types(topics, columns):
    kind = payment(**{name: written for name, (written, _) in columns.items()})
    sent = topics.protobuf(kind(**ROW | {name: value for name, (_, value) in columns.items()}))
    fields = {"time": ["time", "clock"]} if "clock" in columns else {}
    found = topics.read([sent], format="protobuf", timezone="Europe/Berlin", fields=fields)
    assert found[0] == [PAID]


def test_a_single_float_is_read_as_it_was_meant(topics):
    sent = topics.protobuf(payment(amount="float")(**ROW | {"amount": 0.1}))
    assert topics.read([sent], format="protobuf", decimals=12)[0][0][3] == "0.100000000000"


def test_a_default_is_a_value_unless_the_field_can_be_missing(topics):
    types = {"to": "int64", "amount": "int64", "time": "int64", "void": "bool", "state": "Status"}
    bare, optional = payment(**types), payment(**types | {"to": "optional int64"})
    old = payment("proto2", **types)
    row = ROW | {"to": 0, "amount": 5, "time": NINE}
    sent = [
        bare(**row),
        optional(**row),
        optional(**row | {"to": None}),
        old(**row | {"to": None, "void": False, "state": 0}),
        bare(**row | {"time": None}),
        bare(**row | {"amount": None}),
    ]
    form = {"format": "protobuf", "filter": {"void": False, "state": "PENDING"}}
    payments, verdicts = topics.read(list(map(topics.protobuf, sent)), **form)
    assert (payments, verdicts.skipped) == ([("1", "a", "0", *PAID[3:])] * 2, {"zero_amount": 1})
    assert verdicts.refused == {
        row: f"`{name}` is missing or empty" for row, name in {2: "to", 3: "to", 4: "time"}.items()
    }


def test_paths_through_lists_and_maps(topics):
    entry = message("TagsEntry", key="int32", value="string")
    entry.options.map_entry = True
    types = dict.fromkeys(ROW, "string") | {
        "payeeIds": "repeated string",
        "tags": "repeated TagsEntry",
    }
    kind = compiled(message("Payment", [entry], **types))("Payment")
    sent = topics.protobuf(kind(**ROW, payeeIds=["x", "y"], tags={7: "z"}))
    payments, _ = topics.read(
        [sent], format="protobuf", fields={"from": "tags.7", "to": "payeeIds.1"}
    )
    assert payments == [("1", "z", "y", *PAID[3:])]


def test_change_events(topics):
    types = dict.fromkeys(ROW, "string") | {"amount": "VariableScaleDecimal"}
    inner = message("VariableScaleDecimal", scale="int32", value="bytes"), message("Value", **types)
    kind = compiled(message("Envelope", inner, before="Value", after="Value", op="string"))(
        "Envelope"
    )
    row = ROW | {"amount": {"value": b"\5"}}
    events = kind(op="c", after=row), kind(op="d", before=row), kind(op="d", before={"id": "2"})
    form = {"format": "protobuf", "envelope": "debezium", "reversals": True}
    payments, verdicts = topics.read(list(map(topics.protobuf, events)), **form)
    old = verdicts.before_images.columns
    assert (payments, old["id"].strings(), old["amount"].strings()) == (
        [PAID],
        ["", "1", "2"],
        ["", "5", ""],
    )


def test_no_bytes_make_the_reader_crash(topics, transfer):
    read = binary_format("protobuf", {"url": topics.registry.url})
    good = topics.protobuf(transfer()).value

    @settings(max_examples=500)
    @given(st.integers(5, len(good)), st.binary(max_size=12))
    def damaged(place, noise):
        with suppress(InputError):
            message = good[:place] + noise + good[place + 1 :]
            assert isinstance(read([message], ["t"], "value").record(0), dict)

    damaged()


def test_check_sees_money_in_two_currencies(embedded, topics, transfer, capsys):
    amounts = ({"currency_code": code, "units": 1} for code in ("EUR", "USD"))
    embedded.send("payments", [topics.protobuf(transfer(amount=one)).value for one in amounts])
    form = example("protobuf.toml")
    del form["currency"], form["fields"]["currency"]
    config = embedded.config(payments=form, schema_registry={"url": topics.registry.url})
    assert not run_check(load_config(config))
    assert "`amount.currency_code` holds 2 currencies" in capsys.readouterr().out
