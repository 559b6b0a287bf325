import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from conan_daemon.config.file import load_config
from conan_stream.intake.decode import decode_rows
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.messages.contract import Records
from conan_stream.intake.sources.messages.message_rows import MessageReader
from conan_stream.intake.sources.messages.paths import at_path
from tests.support.samples import ROOT, pay, window_of
from tests.support.stack import codes
from tests.support.windows import rows_of

DEBEZIUM = load_config(ROOT / "config/debezium.toml").payments
NESTED = PaymentFormat(
    fields={"from": ["d.bank", "d.number"], "to": "c.a.b", "amount": "sum.value"}
)
ROW = {"id": 1, "debtor": "a", "creditor": "b", "amount": "BAg=", "booked_at": 5 * 10**6}
SETTLED, PENDING = ROW | {"status": "settled"}, ROW | {"status": "pending"}
COLUMNS = [
    {
        "field": "amount",
        "name": "org.apache.kafka.connect.data.Decimal",
        "parameters": {"scale": "4"},
    },
    {"field": "booked_at", "name": "io.debezium.time.MicroTimestamp"},
]
SCHEMA = {"fields": [{"field": "after", "type": "struct", "fields": COLUMNS}, {"field": "op"}]}


def decode(form, messages, reader=None):
    encoded = [json.dumps(m).encode() if isinstance(m, dict) else m for m in messages]
    to_rows = MessageReader(form)
    rows = to_rows.read(Records(list(map(reader, encoded)))) if reader else to_rows(encoded)
    batch, verdicts, _ = decode_rows(rows, form)
    return rows_of([batch]), verdicts


def change(op, before, after):
    return {"op": op, "before": before, "after": after}


def test_nested_fields_and_accounts_of_several_parts():
    good = {
        "d": {"bank": 7, "number": "007"},
        "c": {"a": {"b": "x"}},
        "sum": {"value": 0.1},
        "time": 1,
    }
    flat = {"d.bank": 7, "d.number": "007", "c": {"a.b": "x"}, "sum.value": "0.10", "time": 1}
    bad = [good | {"d": None}, good | {"d": 5}, good | {"d": {"bank": "1:2", "number": 3}}]
    rows, verdicts = decode(NESTED, [good, *bad, flat])
    assert rows == [("", "7:007", "x", 10, 10**6)] * 2
    assert sorted(verdicts.refused) == [1, 2, 3]


def test_paths_go_through_arrays():
    record = {"a": [{"id": "x"}, [7, {"b.c": 8}]], "m": {"0": "key"}}
    found = {"a.0.id": "x", "a.1.0": 7, "a.1.1.b.c": 8, "m.0": "key"}
    absent = dict.fromkeys(["a.2", "a.-1", "a.id", "a.0.id.0", "a.", "m.1"])
    assert {path: at_path(record, path) for path in found | absent} == found | absent


def test_only_the_fields_that_are_used_can_refuse_plain_json():
    form, start = PaymentFormat(fields={"id": "n.k"}), b'{"to":"b","time":1,'
    ends = [
        b'"from":"\\u00e9\\"","amount":1}',
        b'"from":"a","amount":1,"memo":"\xe9","\xe9":1}',
        b'"from":"\xe9","amount":1}',
        b'"from":"a","amount":1,"n":5}',
        b'"from":"a","amount":{"scale":2,"value":1}}',
    ]
    rows, verdicts = decode(form, [start + end for end in ends])
    assert [row[1] for row in rows] == ['é"', "a"]
    assert verdicts.refused == {
        2: "`from` is not valid UTF-8",
        3: "the JSON has the wrong shape: `n` must be an object",
        4: "`amount` must be a single value",
    }


def test_in_plain_json_a_nested_value_comes_before_a_key_with_dots():
    form = PaymentFormat(fields={"id": "n.k"})
    inners = {"k": "nested"}, {"other": 1}, None
    records = [pay("a", "b", 1, 1) | {"n.k": "dotted", "n": inner} for inner in inners]
    assert [row[0] for row in decode(form, records)[0]] == ["nested", "dotted", "dotted"]


def test_filters_are_counted_and_come_before_refusals():
    form = PaymentFormat(filter={"state": ["ok", 1], "real": True})
    passing = [pay("a", "b", 1, 1) | {"state": state, "real": True} for state in ("ok", 1, "1")]
    rows, verdicts = decode(form, [*passing, passing[0] | {"real": False}, {"state": "failed"}])
    assert (len(rows), verdicts.skipped, verdicts.refused) == (3, {"filtered": 2}, {})


@pytest.mark.parametrize("wrapped", [False, True])
def test_debezium(wrapped):
    events = [
        change("c", None, SETTLED),
        change("r", None, SETTLED),
        change("u", PENDING, SETTLED),
        change("u", None, SETTLED),
        change("c", None, SETTLED | {"amount": {"scale": 2, "value": "BAg="}}),
        change("c", None, PENDING),
        change("u", SETTLED, SETTLED),
        change("u", SETTLED, PENDING),
        change("d", SETTLED, None),
        change("c", None, SETTLED | {"amount": "+/g="}),
        change("u", None, SETTLED | {"id": None}),
        SETTLED,
    ]
    form = replace(DEBEZIUM, decimal_scale=None) if wrapped else replace(DEBEZIUM, time_unit="us")
    events = [{"schema": SCHEMA, "payload": event} for event in events] if wrapped else events
    rows, verdicts = decode(form, [*events, None])
    assert rows == [("1", "a", "b", units, 5 * 10**6) for units in [1032] * 4 + [103200]]
    assert verdicts.skipped == {"filtered": 1, "update": 2, "delete": 1, "tombstone": 1}
    for row, cause in {
        9: "negative",
        10: "neither `before` nor an id",
        11: "not a Debezium",
    }.items():
        assert cause in verdicts.refused[row]


def test_folding_case_applies_to_payments_and_queries_and_otherwise_there_is_a_hint():
    payments = [pay("0xAB", "ÉM", 5, 1), pay("ém", "DE89 37", 5, 2)]
    assert (
        window_of(payments, fold_case=True).ask(sources=["0xaB"], sinks=["de89 37"]).flow == "5.00"
    )
    alert = window_of(payments).ask(sources=["0xab"], sinks=["DE8937", "other"])
    assert (alert.status, codes(alert)) == (
        "inconclusive",
        ["similar_account"] * 2 + ["two_spellings"],
    )
    assert "'0xAB' is; `fold_case`" in alert.warnings[0].message


VALUES = st.none() | st.booleans() | st.integers() | st.text() | st.just([1]) | st.floats(0, 1e9)


@given(
    st.lists(st.fixed_dictionaries({}, optional=dict.fromkeys(pay(0, 0, 0, 0), VALUES))),
    st.booleans(),
)
def test_the_fast_reader_agrees_with_the_standard_librarys_json(changes, escape):
    messages = [json.dumps(pay("a", "b", 1, 1) | c, ensure_ascii=escape).encode() for c in changes]
    fast, fast_verdicts = decode(PaymentFormat(), messages)
    plain, verdicts = decode(PaymentFormat(), messages, json.loads)
    assert (fast, fast_verdicts.refused.keys()) == (plain, verdicts.refused.keys())


SEEDS = [
    (PaymentFormat(fold_case=True), pay("é", "b", "1.5", "2026-03-01T10:00:00Z", 7)),
    (
        NESTED,
        {"d": {"bank": 1, "number": 2}, "c": {"a": {"b": "x"}}, "sum": {"value": 1}, "time": 1},
    ),
    (DEBEZIUM, change("u", PENDING, SETTLED)),
    (DEBEZIUM, {"schema": SCHEMA, "payload": change("c", None, SETTLED)}),
]
NOISE = st.binary(max_size=4) | st.sampled_from(
    [b"[" * 2000, b"9" * 5000, b"e999999999999999999999", b"\\ud800", b"\\u0000", b"null", b"-"]
)


@settings(max_examples=2000)
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 3), NOISE), max_size=2),
)
def test_no_bytes_make_a_decoder_crash_or_cost_a_neighbour(seed, edits):
    form, good = seed
    damaged = json.dumps(good).encode()
    for place, length, noise in edits:
        place %= len(damaged)
        damaged = damaged[:place] + noise + damaged[place + length :]
    rows, verdicts = decode(form, [good, damaged, good])
    assert len(rows) + len(verdicts.refused) + verdicts.skipped.total() == 3
    assert rows[0] == rows[-1] == decode(form, [good])[0][0]
