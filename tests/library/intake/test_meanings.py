"""What a row means, in frames and records; the relatives of each kind; and what is no doubt."""

from datetime import datetime

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from conan_stream import InputError, Window
from tests.support.meanings import BERLIN, DOUBT, MEANINGS, NAMES, STATEMENTS
from tests.support.samples import pay, window_of
from tests.support.stack import codes

ENDS = {"sources": ["orla"], "sinks": ["vance"]}
T = 1_773_653_400


def ask(payments, query=None, **options):
    return window_of(payments, **options).ask(**(query or ENDS))


@pytest.mark.parametrize("make", [list, pd.DataFrame, pl.DataFrame, pa.Table.from_pylist])
@pytest.mark.parametrize("case", MEANINGS, ids=NAMES)
def test_frames(case, make):
    window = Window(**case.payments)
    for records in case.records():
        window.add(make(records))
    case.check(window.ask(**ENDS, **case.query))


def with_column(name, *values, place=3):
    """Two payments of mule's own account, and as many more as there are further values."""
    rows = [("mule", "orla"), ("mule", "vance"), ("kit", "lee"), ("ann", "bo")]
    records = []
    for (payer, payee), value in zip(rows, values, strict=False):
        cells = [("from", payer), ("to", payee), ("amount", 9), ("time", T + len(records))]
        records.append(dict([*cells[:place], (name, value), *cells[place:]]))
    return records


@pytest.mark.parametrize(
    "records",
    [
        with_column("借贷", "贷", "借"),
        with_column("Приход/расход", "приход", "расход", place=2),
        with_column("B/A", "A", "B", "A", "-"),
        with_column("x", "+1", "-1"),
        with_column("CdtDbtInd", "CRDT", "DBIT", place=0),
        with_column("Af Bij", "Bij", "Af", place=0),
        with_column("is_incoming", True, False, place=0),
        with_column("Buchungsart", "Rückerstattung", "Zahlung", place=0),
        with_column("transaction_type", "Chargeback", "Sale", place=0),
    ],
)
def test_a_column_that_may_turn_payments_round_forbids_an_all_clear(records):
    alert = ask(records)
    assert (alert.status, codes(alert)) == ("inconclusive", [DOUBT])


@pytest.mark.parametrize(
    "records",
    [
        with_column("memo", "rent", "loan"),
        with_column("kanal", "web", "mobile"),
        with_column("type", "wire", "ach"),
        with_column("type", "charge", "charge"),
        with_column("fee", "0", "0.5"),
        with_column("x", "A", "A"),
        with_column("x", "A", "B", "C", "D"),
        with_column("x", "A", "B", place=0),
        with_column("country", "IN", "IN", place=0),
        with_column("status", "settled", "booked"),
        with_column("decimals", 0, 0),
        with_column("fees", [{"amount": 1}], []),
        with_column("removed", True, False),
        [
            pay("kit", "mule", 9, T) | {"direction": "IN"},
            pay("mule", "lee", 8, T) | {"direction": "OUT"},
        ],
    ],
)
def test_other_columns_are_no_doubt(records):
    alert = ask(records)
    assert (alert.status, codes(alert)) == ("no_flow", [])


def test_a_refund_touches_only_the_answers_that_come_near_it():
    payments = [pay("orla", "mule", 9, T), pay("ann", "bo", 9, T), pay("vance", "mule", 8, T + 1)]
    kinds = [{"type": kind} for kind in ("payment", "payment", "refund")]
    window = window_of(map(dict.__or__, payments, kinds))
    assert (window.ask(**ENDS).status, codes(window.ask(**ENDS))) == ("inconclusive", [DOUBT])
    for sink, status in (("vance", "no_flow"), ("bo", "found")):
        alert = window.ask(sources=["ann"], sinks=[sink])
        assert (alert.status, codes(alert)) == (status, [])
    window.add(pay(f"x{n}", "y", 1, T) | kinds[2] for n in range(300))  # too many to keep
    assert window.ask(sources=["ann"], sinks=["vance"]).status == "inconclusive"


def test_amounts_that_have_their_point_need_no_scale():
    assert codes(ask([pay("orla", "vance", "2.50", T) | {"decimals": 6}])) == []


@pytest.mark.parametrize("id", ["N/A", "NONREF", "null", "-", "0x" + "0" * 64, "not provided"])
def test_a_placeholder_id_joins_no_payments(id):
    assert ask([pay("orla", "vance", 5, T, id)] * 3).flow == "15.00"


@pytest.mark.parametrize("id", ["0", "0000", "abc", "t1"])
def test_any_other_id_does(id):
    alert = ask([pay("orla", "vance", 5, T, id)] * 3)
    assert (alert.flow, codes(alert)) == ("5.00", [])


def test_nor_does_it_in_change_events():
    row = pay("orla", "vance", 5, T, "NOTPROVIDED")
    events = [{"op": "c", "after": row}] * 3 + [{"op": "d", "before": row}]
    assert ask(events, envelope="debezium", reversals=True).flow == "10.00"


def test_an_unknown_word_for_an_id_is_warned_of():
    alert = ask([pay("orla", "vance", 5, T, "NIEPODANO")] * 3, ENDS | {"min_density": 4})
    assert (alert.status, codes(alert)) == ("inconclusive", [DOUBT])


@pytest.mark.parametrize(
    ("first", "second", "warned"),
    [
        ((T, "p1"), (T, None), True),
        ((T, "p1"), (T + 86_400, "p1"), True),
        ((T, "p1"), (T, "p2"), False),
        ((T, None), (T + 1, None), False),
    ],
)
def test_what_looks_repeated(first, second, warned):
    alert = ask([pay("orla", "vance", 5, *first), pay("orla", "vance", 5, *second)])
    assert (alert.flow, codes(alert)) == ("10.00", ["maybe_repeated"] * warned)


def test_a_repeat_off_the_flow_is_no_doubt():
    assert codes(ask([pay("orla", "vance", 5, T)] + [pay("orla", "kit", 5, T)] * 2)) == []


def test_equal_rows_that_are_a_sliver_of_the_flow_are_chance_unless_they_share_an_id():
    large = [pay("orla", "vance", 1000, T)]
    assert codes(ask(large + [pay("orla", "vance", 5, T)] * 2)) == []
    retried = [pay("orla", "vance", 5, time, "p1") for time in (T, T + 1)]
    assert codes(ask(large + retried)) == ["maybe_repeated"]


def test_two_banks_may_book_one_payment_on_different_days():
    def line(own, other, day, debit, credit):
        values = own, other, f"2026-03-{day}", debit, credit
        return dict(
            zip(("Account", "Counterparty", "Date", "Debit", "Credit"), values, strict=True)
        )

    paid = line("orla", "vance", 16, 9, "")
    assert codes(ask([paid, line("vance", "orla", 17, "", 9)], **STATEMENTS)) == ["maybe_repeated"]
    assert codes(ask([paid, line("orla", "vance", 17, 9, "")], **STATEMENTS)) == []


@pytest.mark.parametrize(
    ("name", "is_nobody"),
    [(name, True) for name in ("n/a", "NULL", "Unbekannt", "BANK:unknown", "0000000000", "?")]
    + [("0x" + "0" * 36 + "dEaD", True), ("T9yD14Nj9j7xAB4dbGeiX9h8unkKHxuWwb", True)]
    + [(name, False) for name in ("0", "nana", "0x" + "a" * 40, "unknown-7", "000001")],
)
def test_names_for_nobody(name, is_nobody):
    payments = [pay("orla", name, 5, T), pay(name, "vance", 5, T + 1)]
    assert codes(ask(payments)) == ["placeholder_account"] * is_nobody
    assert codes(ask(payments, {"sources": ["orla"], "sinks": [name]})) == []


def test_money_that_went_to_nobody_is_still_traced():
    payments = [pay("orla", "unknown", 5, T), pay("Unknown", "vance", 5, T + 1)]
    alert = ask(payments, {"sources": ["orla"]}, not_accounts=["UNKNOWN"], fold_case=True)
    assert (alert.flow, [sink.account for sink in alert.sinks]) == ("5.00", ["unknown"])


def test_dust_is_counted_and_leaves_the_window_complete():
    window = Window(min_amount="0.5")
    counts = window.add([pay("a", "b", amount, T) for amount in ("0.001", "0.49", "0.5", "0")])
    assert counts == {"kept": 1, "below_min_amount": 2, "zero_amount": 1}
    assert window.ask(**ENDS).status == "no_flow"
    with pytest.raises(InputError, match="`min_amount` '-1' is negative"):
        Window(min_amount="-1")


@pytest.mark.parametrize(
    ("amount", "payee", "status"),
    [("0.01", "vance", "inconclusive"), ("50", "vance", "no_flow"), ("0.01", "kit", "no_flow")],
)
def test_only_dust_on_a_route_is_a_doubt(amount, payee, status):
    payments = [pay("orla", "m", 9000, T), pay("m", "n", 9000, T), pay("n", payee, 9000, T)]
    payments += [pay(f"s{n}", hub, amount, T) for n in range(5) for hub in "mn"]
    window, query = window_of(payments), ENDS | {"max_counterparties": 4}
    assert window.ask(**query).status == status
    assert window.ask(**query, hubs=["m"]).status == "no_flow"


# From each chain's own documentation.
ADDRESSES = [
    ("TR7NHqjeKQxGTCi8q8ZY4pL8otSzgjLj6t", "41a614f803b6fd780986a42c78ec9c7f77e6ded13c"),
    ("TR7NHqjeKQxGTCi8q8ZY4pL8otSzgjLj6t", "0xa614f803B6FD780986A42c78Ec9c7f77e6DeD13C"),
    (
        "1BpEi6DfDAUFd7GtittLSdBeYJvcoaVggu",
        "bitcoincash:qpm2qsznhks23z7629mms6s4cwef74vcwvy22gdx6a",
    ),
    ("3CWFddi6m4ndiGyKqzYvsFYagqDLPVMTzC", "ppm2qsznhks23z7629mms6s4cwef74vcwvn0h829pq"),
    (
        "EQDKbjIcfM6ezt8KjKJJLshZJJSqX7XOA4ff-W72r5gqPrHF",
        "0:ca6e321c7cce9ecedf0a8ca2492ec8592494aa5fb5ce0387dff96ef6af982a3e",
    ),
]


@pytest.mark.parametrize(("one", "other"), ADDRESSES + [pair[::-1] for pair in ADDRESSES])
def test_one_address_in_two_encodings(one, other):
    paid = pay("orla", one, 5, T)
    alert = ask([paid, pay(other, "vance", 5, T + 1)])
    assert (alert.status, codes(alert)) == ("inconclusive", ["two_spellings"])
    assert ask([paid], {"sources": ["orla"], "sinks": [other]}).status == "inconclusive"
    assert ask([paid, pay(other, "kit", 5, T + 1)]).status == "no_flow"


def test_a_last_full_stop_makes_another_spelling():
    for one, other, is_twin in ("Acme Ltd.", "acme ltd", True), ("1.23", "12.3", False):
        alert = ask([pay("orla", one, 5, T), pay(other, "vance", 5, T + 1)])
        assert codes(alert) == ["two_spellings"] * is_twin


def relay(received, paid, **options):
    payments = [pay("orla", "mule", 9, received), pay("mule", "vance", 8, paid)]
    return ask(payments, **options)


@pytest.mark.parametrize(
    ("received", "paid", "status", "is_unknown"),
    [
        ("2026-03-16 09:30:00", "2026-03-15", "no_flow", False),
        ("2026-03-16 09:30:00", "2026-03-16 00:00:00", "no_flow", False),
        ("2026-03-16 09:30:20", "2026-03-16 09:30:00", "no_flow", False),
        ("2026-03-16 09:31:00", "2026-03-16 09:30", "no_flow", False),
        ("2026-03-16 09:30:20.5", "2026-03-16 09:30:20", "inconclusive", True),
        ("16.03.2026 23:59:59", "16.03.2026", "inconclusive", True),
        ("20260316093020", "202603160930", "inconclusive", True),
        ("2026-03-16", "2026-03-17", "found", False),
        ("2026-03-16", "2026-03-16 09:30:00", "found", True),
        ("2026-03-16 00:00:00", "2026-03-16 00:00:00", "found", True),
        ("2026-03-16 09:30:00", "2026-03-16 09:30:00", "found", False),
        ("2026-10-25 02:10:00", "2026-10-25 02:50:00", "found", True),
        ("2026-10-25 02:50:00+02:00", "2026-10-25 02:10:00+02:00", "no_flow", False),
        ("2026-10-25 03:00:00", "2026-10-25 02:10:00", "no_flow", False),
        ("2026-10-25 23:30:00", "2026-10-25", "inconclusive", True),  # a day of 25 hours
        ("2026-03-30 00:30:00", "2026-03-29", "no_flow", False),  # and one of 23
    ],
)
def test_coarse_times(received, paid, status, is_unknown):
    alert = relay(received, paid, **BERLIN)
    assert (alert.status, "order_unknown" in codes(alert)) == (status, is_unknown)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.Table.from_pylist])
def test_a_date_in_a_column_of_typed_times(make):
    payments = [
        pay("orla", "m", 9, datetime(2026, 3, 16, 9)),
        pay("m", "vance", 8, datetime(2026, 3, 16)),
    ]
    assert codes(ask(make(payments))) == ["order_unknown"]


def test_a_date_may_be_within_a_timespan_that_starts_that_day():
    payments = [pay("orla", "vance", 9, "2026-03-16")]
    assert ask(payments, ENDS | {"start": "2026-03-16T10:00:00Z"}).status == "inconclusive"
    assert ask(payments, ENDS | {"start": "2026-03-17T00:00:00Z"}).status == "no_flow"


@pytest.mark.parametrize("query", [{"sources": ["orla"]}, {"sinks": ["vance"]}])
def test_a_trace_that_ends_at_a_coarse_time_says_so(query):
    payments = [pay("orla", "m", 9, "2026-03-16 09:30:00"), pay("m", "vance", 8, "2026-03-16")]
    assert "order_unknown" in codes(ask(payments, query))


def test_what_is_noted_stays_small_whatever_a_column_holds():
    window = Window(span="1h")
    for n in range(600):
        word = "".join(chr(97 + int(digit)) for digit in str(n))
        window.add([{"from": "a", "to": "b", "amount": 1, "shop": word, "time": T + 10 * n}])
    assert len({key for _, key, _ in window._store.finding_counts.entries}) < 40
    assert codes(window.ask(sources=["a"], sinks=["b"])) == []


def test_doubts_expire_with_their_payments():
    window = window_of(with_column("D/K", "K", "D"), span="1h")
    assert window.ask(**ENDS).status == "inconclusive"
    window.add([pay("kit", "lee", 1, T + 60 * n) for n in range(70)])
    assert (window.ask(**ENDS).status, codes(window.ask(**ENDS))) == ("no_flow", [])


@pytest.mark.parametrize("column", ["id", "booked"])
def test_only_an_unread_column_may_be_the_day_of_a_time(column):
    rows = [pay("orla", "vance", n, 900 + n) | {column: f"1-2-{n}"} for n in (24, 25)]
    assert codes(ask(rows)) == ([] if column == "id" else [DOUBT])
