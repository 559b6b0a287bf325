"""Change events: their logical types, their flattened forms, and what they take back."""

import json
from datetime import UTC, datetime

import pytest
from msgspec.structs import replace

from conan_stream.intake.cdc.reversals import TakenBack
from conan_stream.intake.decode import decode_rows
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.messages.contract import Records
from conan_stream.intake.sources.messages.message_rows import MessageReader
from conan_stream.rtfn.window import SlidingWindow
from tests.support.windows import contents, rows_of

ROW = {"id": 1, "from": "a", "to": "b", "amount": "5", "time": 7, "state": "ok"}
KEY_ONLY = {"id": 1, "from": "", "to": 0, "amount": "0.00", "time": 0, "state": "new"}
PLAIN = PaymentFormat()
REVERSING = PaymentFormat(envelope="debezium", reversals=True, filter={"state": "ok"})


def read(form, messages, **context):
    encoded = [m if m is None else json.dumps(m).encode() for m in messages]
    return MessageReader(form)(encoded, **context)


def outcome(form, messages, **context):
    batch, verdicts, _ = decode_rows(read(form, messages, **context), form)
    return rows_of([batch]), verdicts.skipped, sorted(verdicts.refused)


def change(op, before=None, after=None):
    return {"op": op, "before": before, "after": after}


def wrapped(row, *fields):
    return {"schema": {"type": "struct", "fields": list(fields)}, "payload": row}


@pytest.mark.parametrize("envelope", ["none", "debezium"])
@pytest.mark.parametrize("filtered", [{}, {"state": "ok"}])
@pytest.mark.parametrize("marked_in", ["fields", "wrapped fields", "headers"])
def test_flattened_events_count_as_their_unflattened_forms(envelope, filtered, marked_in):
    form = PaymentFormat(envelope=envelope, filter=filtered)
    rows = [ROW, ROW | {"state": "new"}, ROW | {"id": None}]
    events = [(op, row) for op in "crud" for row in rows]
    whole = [change(op, row) if op == "d" else change(op, None, row) for op, row in events]
    marks = [{"__op": op, "__deleted": str(op == "d").lower()} for op, _ in events]
    flat, headers = [row for _, row in events], dict(enumerate(marks))
    if marked_in != "headers":
        flat, headers = [row | mark for row, mark in zip(flat, marks, strict=True)], {}
    if marked_in == "wrapped fields":
        flat = list(map(wrapped, flat))
    found = outcome(form, flat, headers=headers)
    assert found == outcome(replace(form, envelope="debezium"), whole)
    assert (len(found[0]), found[1]["delete"]) == (5 if filtered else 6, 3)


def test_marked_and_plain_messages_keep_their_places():
    messages = [
        ROW | {"id": 0, "schema": "public"},
        ROW | {"__deleted": True},
        None,
        ROW | {"id": 3, "__deleted": "false", "amount": {"scale": 1, "value": "Mg=="}},
        ROW | {"id": None, "__deleted": False},
        ROW | {"amount": None},
        ROW | {"id": 6, "__op": "wire", "schema": "public"},
        wrapped(ROW | {"id": 7}),
    ]
    assert outcome(PLAIN, messages) == (
        [(name, "a", "b", 500, 7 * 10**6) for name in "0367"],
        {"delete": 1, "tombstone": 1},
        [4, 5],
    )


@pytest.mark.parametrize("path", ["after.", "payload.after.", "payload."])
def test_paths_into_an_event_do_not_make_payments_of_updates(path):
    form = PaymentFormat(fields={role: path + role for role in ROW if role != "state"})
    events = [change(op, ROW, ROW) if "after" in path else ROW | {"__op": op} for op in "cud"]
    rows, skipped, _ = outcome(form, list(map(wrapped, events)) if "payload" in path else events)
    assert (len(rows), skipped) == (1, {"update": 1, "delete": 1})


def test_an_iso_date_is_read_with_no_schema():
    form = PaymentFormat(timezone="Europe/Berlin")
    [kept], _, _ = outcome(form, [ROW | {"time": "2026-03-01Z"}])
    assert kept[-1] == datetime(2026, 2, 28, 23, tzinfo=UTC).timestamp() * 10**6


def test_types_are_found_inside_arrays_and_an_unused_bad_value_does_no_harm():
    day = {"name": "io.debezium.time.Date"}
    fields = {"field": "days", "items": day}, day | {"field": "until"}
    form = PaymentFormat(fields={"time": "days.1"}, decimal_scale=0)
    rows = [ROW | {"amount": 5, "days": [0, days], "until": 2**31} for days in (20513, 2**31)]
    [kept], _, refused = outcome(form, [wrapped(row, *fields) for row in rows])
    assert (kept[-1], refused) == (datetime(2026, 3, 1, tzinfo=UTC).timestamp() * 10**6, [1])


def taken_back(rows):
    if rows.verdicts.before_images is None:
        return [None] * rows.verdicts.size
    columns, verdicts, _ = rows.verdicts.before_images
    assert verdicts.size == rows.verdicts.size
    return [
        {name: text for name, texts in columns.items() if (text := texts.string(row))}
        if verdicts.open[row]
        else None
        for row in range(verdicts.size)
    ]


WHOLE, ID = {name: str(value) for name, value in ROW.items()}, {"id": "1"}


@pytest.mark.parametrize(
    ("event", "key", "old", "is_payment"),
    [
        (change("c", None, ROW), None, None, True),
        (change("d", ROW), None, WHOLE, False),
        (change("u", ROW, ROW | {"amount": "6"}), None, WHOLE, True),
        (change("u", ROW, ROW | {"state": "void"}), None, WHOLE, False),
        (change("u", ROW | {"state": "new"}, ROW), None, WHOLE | {"state": "new"}, True),
        (change("u", ROW, ROW | {"note": "seen"}), None, None, False),
        (change("u", None, ROW), None, ID, True),
        (change("u", None, ROW | {"id": None}), None, {}, False),
        (change("d", KEY_ONLY), None, ID, False),
        (change("d", KEY_ONLY | {"amount": 1}), None, ID, False),
        (change("d", {"id": 1}), None, ID, False),
        (change("d", KEY_ONLY | {"id": 0}), {"serial": 9}, {}, False),
        (change("d", KEY_ONLY | {"id": 0}), {"id": 0}, {"id": "0"}, False),
        (change("d"), {"id": 1}, ID, False),
        (change("t"), {"id": 1}, {}, False),
        (ROW | {"__op": "u"}, None, ID, True),
        (ROW | {"__deleted": "false"}, None, ID, True),
        (ROW | {"__deleted": "true"}, None, WHOLE, False),
        (None, {"id": 1}, ID, False),
        (None, "1", ID, False),
        (None, None, None, False),
        (ROW, None, None, False),
    ],
)
def test_what_an_event_takes_back(event, key, old, is_payment):
    rows = read(REVERSING, [change("c", None, ROW), event], keys=Records([None, key]))
    assert taken_back(rows) == [None, old]
    assert decode_rows(rows, REVERSING).verdicts.open.tolist() == [True, is_payment]


def test_rows_dated_by_their_records_cannot_be_taken_back():
    with pytest.raises(ValueError, match="a column for `time`"):
        PaymentFormat(envelope="debezium", reversals=True, fields={"time": "kafka:timestamp"})


def after_events(events, size):
    """The amounts that stand, and the events that did not say what they take back."""
    window, to_rows = SlidingWindow(), MessageReader(REVERSING)
    for start in range(0, len(events), size):
        values, keys = zip(*events[start : start + size], strict=True)
        messages = [value and json.dumps(value).encode() for value in values]
        rows = to_rows(messages, keys=Records(keys))
        batch, old = decode_rows(rows, REVERSING).batch, TakenBack.of(rows, REVERSING)
        window.add(batch, old and old.reversals(REVERSING, rows.verdicts.open))
    return [row[3] for row in contents(window)], window.change_doubts.total


FIRST, FEE = ROW | {"amount": "9"}, ROW | {"to": "fee", "amount": "1"}
INSERT, CORRECTION = change("c", None, FIRST), change("u", None, FIRST | {"amount": "2"})
KEY, LEG_1, LEG_2 = {"id": 1}, {"id": 1, "leg": 1}, {"id": 1, "leg": 2}


@pytest.mark.parametrize("size", [1, 9])
@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([(INSERT, LEG_1), (change("u", None, FEE), LEG_2)], ([100, 900], 1)),
        (
            [
                (INSERT, LEG_1),
                (change("c", None, FEE), LEG_2),
                (change("d", FEE), LEG_2),
                (None, LEG_2),
            ],
            ([900], 0),
        ),
        ([(INSERT, {"pk": 7}), (None, {"pk": 7})], ([900], 1)),
        ([(INSERT, KEY), (None, KEY)], ([], 0)),
        ([(INSERT, KEY), (CORRECTION, KEY)] * 2, ([200], 0)),
    ],
    ids=["another leg", "its tombstone", "another key", "only a tombstone", "delivered again"],
)
def test_an_id_alone_takes_back_only_if_it_is_the_key(events, expected, size):
    amounts, doubts = after_events(events, size)
    assert (sorted(amounts), doubts) == expected


def test_nothing_is_taken_back_unless_asked():
    assert taken_back(read(REVERSING, [])) == []
    assert (
        read(replace(REVERSING, reversals=False), [change("d", ROW)]).verdicts.before_images is None
    )
