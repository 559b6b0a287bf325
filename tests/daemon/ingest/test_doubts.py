import pytest

from tests.support.samples import pay
from tests.support.stack import codes

A_TO_X = {"sources": ["a"], "sinks": ["x"]}


@pytest.mark.heavy
def test_the_daemon_says_what_other_fields_hold_while_those_payments_are_in_the_window(kafka):
    tables, day = {"window": {"span": "1h"}}, 20_000  # as Debezium's `Date` comes with no schema
    daemon = kafka.start(**tables)
    fine = {"status": "settled", "currency": "EUR", "__deleted": "false"}
    kafka.send("payments", [pay("a", "x", 1, day, f"p{n}") | fine for n in range(500)], partition=0)
    odd = pay("a", "x", 1, day) | {"status": "declined", "currency": "USD"}
    kafka.send("payments", [odd | {"amount": "0.014"}] * 9, partition=0)
    alert = kafka.ask(**A_TO_X)
    assert codes(alert) == [
        "mixed_currencies",
        "maybe_not_payments",
        "doubtful_reading",
        "amounts_rounded",
        "doubtful_reading",
    ]
    for warning, text in zip(
        alert.warnings, ("'USD'", '{"status" = "settled"}', "__op", "9 of 509", "1970"), strict=True
    ):
        assert text in warning.message
    assert daemon.stop() == 0
    kafka.start(**tables)
    assert kafka.ask(**A_TO_X).warnings == alert.warnings
    kafka.send(
        "payments",
        [pay("a", "x", n + 1, "2026-03-01T10:00:00Z") | {"status": "settled"} for n in range(10)],
    )
    assert codes(kafka.ask(**A_TO_X)) == []


def test_no_field_stops_ingest_or_hides_a_later_doubt(kafka):
    kafka.start()
    odd = [{"Payment\tStatus": "paid"}, {'a"b': "USD"}, {"C:\\state": "x"}]
    odd += [{"k" * 50_000: dict.fromkeys(map(str, range(10_000)), 1)}]
    odd += [{"meta": {f"{n}-{m}": 1 for m in range(150)}} for n in range(2)]
    for n, fields in enumerate(odd):
        kafka.send("payments", [pay("a", "x", 1, 1, n) | fields], partition=0)
        assert codes(kafka.ask(**A_TO_X)) == []
    states = [f"region {n}" for n in range(99)]
    states[77] = "declined"
    kafka.send("payments", [pay("p", "q", 1, 1) | {"state": s} for s in states], partition=0)
    assert codes(kafka.ask(**A_TO_X)) == ["maybe_not_payments"]
    kafka.send("payments", [pay("p", "q", 1, 1) | {"outcome": "failed"}], partition=0)
    warnings = kafka.ask(**A_TO_X).warnings
    assert [w.message.partition(" in ")[0] for w in warnings] == [
        "`outcome` is 'failed'",
        "`state` is 'declined'",
    ]
