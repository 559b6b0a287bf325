"""The records that `Window.add` takes, and the accounts that `Window.ask` takes."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from enum import Enum
from types import MappingProxyType
from uuid import UUID

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from conan_stream import InputError, QueryError, Window
from tests.support.samples import pay, window_of
from tests.support.stack import codes
from tests.support.windows import contents

CHAIN = pd.DataFrame({"from": [1, 2], "to": [2, 3], "amount": [10.5, 12], "time": [1, 2]})
JUNK = {
    "wait": pd.Timedelta("1D"),
    "note": pd.NA,
    "flag": np.True_,
    "when": pd.NaT,
    "vector": np.arange(3),
    "any": object(),
    7: 1j,
}


def held(payments, **options):
    return contents(window_of(payments, **options)._window)


@pytest.mark.parametrize(
    "nobody",
    [None, np.nan, np.float64("nan"), np.float32("nan"), pd.NaT, pd.NA, Decimal("nan"), "", b""],
)
@pytest.mark.parametrize("others", [1, 300])
def test_a_missing_account_is_refused(nobody, others):
    window = Window()
    with pytest.raises(InputError, match=f"payment at index {others}: `to` is missing or empty"):
        window.add([pay(1, 2, 1, 1)] * others + [pay(1, nobody, 1, 1)])
    assert len(window) == 0


@pytest.mark.parametrize("account", [1.5, 2.0**53, np.float32(2**24), True, [1], np.inf, "\ud800"])
def test_what_names_no_account_for_sure_is_refused(account):
    with pytest.raises(InputError, match=r"payment at index 0: `from` (must|holds|is not valid)"):
        held([pay(account, "b", 1, 1)])


@pytest.mark.parametrize(
    "records",
    [
        lambda: (dict(row) for _, row in CHAIN.iterrows()),
        lambda: (row.to_dict() for _, row in CHAIN.iterrows()),
        lambda: (row for _, row in CHAIN.iterrows()),
        CHAIN.iterrows,
        CHAIN.to_records,
        lambda: map(MappingProxyType, CHAIN.to_dict("records")),
        lambda: CHAIN.rename(columns={"from": "sender"}).itertuples(),
        lambda: [record | JUNK for record in CHAIN.to_dict("records")],
    ],
)
def test_ways_to_get_records(records):
    assert held(records()) == [("", "1", "2", 1050, 10**6), ("", "2", "3", 1200, 2 * 10**6)]


@pytest.mark.parametrize("payments", [pay("a", "b", 1, 1), "payments.csv", 5, [5], [None]])
def test_what_is_not_records(payments):
    with pytest.raises(InputError, match="mapping"):
        held(payments)


def test_many_records_are_read_as_each_is_alone():
    moment = datetime(2026, 3, 13, 10, 0, 0, 5)
    for id, amount, time in [
        (7, 0.07, 1.5),
        (UUID(int=5), Decimal("1E+2"), moment),
        (None, 2**60 // 100, moment.replace(tzinfo=UTC)),
        (np.int64(7), np.float32(0.07), date(2026, 3, 13)),
        (10**30, np.float64(1e-2), pd.Timestamp(moment, tz="Asia/Tokyo")),
        (7.0, "5", np.datetime64(moment, "ns")),
    ]:
        [alone] = held([pay("a", "b", amount, time, id)], timezone="Asia/Kolkata")
        many = [pay(f"a{n}", "b", amount, time, id) for n in range(250)]
        assert {(row[0], *row[2:]) for row in held(many, timezone="Asia/Kolkata")} == {
            (alone[0], *alone[2:])
        }


def test_nested_values():
    @dataclass
    class Party:
        ids: tuple

    class State(Enum):
        DONE = "done"

    record = {"d": Party(("x", "a")), "c.id": "b", 5: 1, "time": 1, "state": State.DONE, "v": 1.0}
    options = {"fields": {"from": "d.ids.1", "to": "c.id", "amount": 5}}
    for version in (1, "1.0"):
        kept = held([record], **options, filter={"state": "done", "v": version})
        assert kept == [("", "a", "b", 100, 10**6)]


def test_records_with_the_usual_keys_are_not_guessed_at():
    record = {"from": "a", "to": "b", "amount": 1, "time": 1, "tx_id": 5, "Amount (USD)": 2}
    record |= {"_time": 9, "ID": 3}
    assert held([record] * 2) == [("", "a", "b", 100, 10**6)] * 2
    assert held([record] * 300 + [record | {"id": "late"}])[-1][0] == "late"


def test_a_whole_time_is_not_replaced_by_a_date_and_a_time_of_day():
    others = {"date": "2026-03-13", "booking_time": "11:00", "op": "send", "after": 0}
    assert held([pay("a", "b", 1, 1_700_000_000) | others])[0][4] == 1_700_000_000 * 10**6


@pytest.mark.parametrize("make", [list, pd.DataFrame])
@pytest.mark.parametrize("day", ["2026-03-13", "2026-03-13T00:00:00"])
def test_a_filter_that_nothing_has_passed_is_warned_of(make, day):
    window = Window(filter={"run": day})
    for number, warned in ((12, ["doubtful_reading"]), (13, []), (14, [])):
        window.add(make([pay("a", "b", 1, 10**9) | {"run": datetime(2026, 3, number)}]))
        assert codes(window.ask(sources=["a"], sinks=["b"])) == warned


def test_a_field_may_be_part_of_the_id_as_well():
    kept = held([pay("a", "b", 1, 7)], fields={"id": ["from", "time"]})
    assert kept == [("a:7", "a", "b", 100, 7 * 10**6)]


def test_a_status_that_only_a_late_record_has_is_looked_at():
    window = window_of([pay("p", "q", 1, 1)] * 300 + [pay("a", "b", 1, 1) | {"status": "pending"}])
    assert codes(window.ask(sources=["a"], sinks=["b"])) == ["maybe_not_payments"]


def test_change_events():
    def event(op, amount):
        row = pay(np.int64(1), "b", amount, pd.Timestamp(5, unit="s")) | JUNK
        return {"op": op, "before": None, "after": row}

    events = [event("c", "BAg="), event("r", b"\x04\x09"), event("c", np.float64(2)), event("d", 1)]
    kept = held([*events, None], envelope="debezium", decimal_scale=2)
    assert kept == [("", "1", "b", units, 5 * 10**6) for units in (200, 1032, 1033)]
    assert held(pd.DataFrame(events), envelope="debezium", decimal_scale=2) == kept
    with pytest.raises(InputError, match='envelope="debezium"'):
        held(events)


def test_paths_into_change_events_need_no_envelope():
    events = [{"op": op, "after": pay("a", "b", 1, 1)} for op in "cu"]
    fields = {role: f"after.{role}" for role in ("from", "to", "amount", "time")}
    assert held(events, fields=fields) == [("", "a", "b", 100, 10**6)]


def test_a_record_with_its_schema():
    schema = {"fields": [{"field": "time", "name": "io.debezium.time.Date"}]}
    wrapped = {"schema": schema, "payload": pay("a", "b", 1, 2)}
    assert held([wrapped]) == [("", "a", "b", 100, 2 * 86_400 * 10**6)]


def test_currencies_inside_change_events_are_warned_of():
    rows = [pay("a", "b", 1, n) | {"currency": code} for n, code in enumerate(("EUR", "USD"))]
    window = window_of([{"op": "c", "after": row} for row in rows], envelope="debezium")
    assert codes(window.ask(sources=["a"], sinks=["b"])) == ["mixed_currencies"]


@pytest.mark.parametrize(
    "listed",
    [
        np.array,
        lambda accounts: np.array(accounts, float),
        lambda accounts: np.array(accounts, str),
        lambda accounts: np.array(accounts, "S"),
        lambda accounts: pd.Series(accounts, dtype="Int64"),
        lambda accounts: pd.Series(accounts, dtype="category"),
        lambda accounts: list(map(float, accounts)),
        pd.Index,
        pl.Series,
        pa.array,
    ],
)
def test_lists_of_accounts(listed):
    alert = window_of(CHAIN).ask(sources=listed([1]), sinks=listed([3]), skip_direct=np.False_)
    assert (alert.flow, alert.sources[0].account) == ("10.50", "1")


@pytest.mark.parametrize(
    "accounts",
    [[np.nan], [pd.NA], [1.5], [2.0**53], [True], pd.Series([2**24], dtype="f4"), b"1", 1, CHAIN],
)
def test_lists_that_name_nobody_for_sure(accounts):
    with pytest.raises(QueryError, match="`sources` "):
        window_of(CHAIN).ask(sources=accounts, sinks=[3])


def times_after(window, *calls):
    for times in calls:
        window.add([pay("a", "b", 1, time) for time in times])
    return [row[4] / 10**6 for row in contents(window._window)]


@pytest.mark.parametrize("make", [list, pd.DataFrame])
@pytest.mark.parametrize("kind", [int, float, str])
@pytest.mark.parametrize(("number", "hour"), [(20260313, 0), (20260313100000, 10)])
def test_numbers_that_are_dates(make, kind, number, hour):
    window = window_of(make([pay("a", "b", 1, kind(number))]))
    assert times_after(window) == [datetime(2026, 3, 13, hour, tzinfo=UTC).timestamp()]
    assert "read as dates" in window.ask(sources=["a"], sinks=["b"]).warnings[0].message


@pytest.mark.parametrize(
    "steps", [(46094, 46095, 80000), (5, 46094), (20260299, 20260301, 20260332)]
)
def test_a_counter_is_read_the_same_from_call_to_call(steps):
    assert times_after(Window(), *([step] for step in steps)) == list(steps)


def test_a_counter_that_began_like_a_date_is_refused_when_that_shows():
    with pytest.raises(InputError, match=r"not a date like those .*time_unit="):
        times_after(Window(), [20260331], [20260340])
    assert times_after(Window(time_unit="s"), [20260331], [20260340]) == [20260331, 20260340]


def test_a_refused_call_settles_nothing():
    window = Window()
    with pytest.raises(InputError):
        window.add([pay("a", "b", 1, 5), pay("a", None, 1, 6)])
    assert times_after(window, [20260313]) == [datetime(2026, 3, 13, tzinfo=UTC).timestamp()]


def test_dates_that_can_be_read_two_ways():
    window, payments = Window(), [pay("a", "b", 1, "03/04/2026")]
    with pytest.raises(InputError, match='date_order="dmy"'):
        window.add(payments)
    window.add(payments, date_order="dmy")
    assert times_after(window) == [datetime(2026, 4, 3, tzinfo=UTC).timestamp()]
