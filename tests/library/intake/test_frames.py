"""Frames of pandas, polars and Arrow, and Parquet, which shares their columns."""

import subprocess
import sys
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from conan_stream import InputError, Window
from conan_stream.intake.decode import decode_rows, written_times
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources import arrow
from conan_stream.intake.sources.arrow_types import read_column
from conan_stream.intake.sources.objects import object_cells
from conan_stream.intake.sources.values import Use
from conan_stream.model.batch import Texts
from tests.support.samples import ROOT
from tests.support.stack import codes
from tests.support.windows import contents

TIMES = [datetime(2026, 3, 13, 10), datetime(2026, 3, 14, 9, 30, 15, 250)]
PLAIN = {"from": ["a", "mé"], "to": ["mé", "x"], "amount": [10.5, 12.0], "time": TIMES}
ADDRESSES = [bytes([byte]) * 20 for byte in (0x11, 0x22, 0x33)]


def micros(moment, zone=UTC):
    return (moment.replace(tzinfo=zone) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(0, 0, 1)


def expected(names=("a", "mé", "x"), times=TIMES, zone=UTC):
    first, second = (micros(moment, zone) for moment in times)
    return sorted([("", *names[:2], 1050, first), ("", *names[1:], 1200, second)])


def held(payments, **options):
    window = Window(**options)
    window.add(payments)
    return contents(window._window)


@pytest.fixture(params=["arrow", "pandas", "pandas on arrow", "polars", "parquet"])
def load(request, tmp_path):
    """Fills a window from Arrow's columns, by way of each library."""

    def load(columns, **options):
        table, window = pa.table(columns), Window(**options)
        if request.param == "parquet":
            pyarrow.parquet.write_table(table, tmp_path / "table")
            window.read(tmp_path / "table", strict=True)
        else:
            ways = {
                "arrow": lambda: table,
                "pandas": table.to_pandas,
                "pandas on arrow": lambda: table.to_pandas(types_mapper=pd.ArrowDtype),
                "polars": lambda: pl.from_arrow(table),
            }
            window.add(ways[request.param]())
        return window

    return load


def rows(window):
    return contents(window._window)


def accounts(names, kind=None):
    return {"from": pa.array(names[:2], kind), "to": pa.array(names[1:], kind)}


@pytest.mark.parametrize(
    "change",
    [
        {},
        accounts(["a", "mé", "x"], pa.large_string()),
        accounts(["a", "mé", "x"], pa.string_view()),
        accounts(["a", "mé", "x"], pa.binary()),
        accounts(["a", "mé", "x"], pa.dictionary(pa.int8(), pa.string())),
        {"from": pa.array(["z", "a", "mé", "y"])[1:3], "amount": pa.array([1, 10.5, 12])[1:]},
        {"to": pa.chunked_array([["mé"], [], ["x"]], pa.string())},
        {"amount": pa.array([10.5, 12], pa.float32())},
        {"amount": pa.array([Decimal("10.5"), Decimal(12)], pa.decimal128(38, 18))},
        {"amount": ["10.50", "12"]},
        {"time": pa.array(TIMES, pa.timestamp("ns"))},
        {"time": pa.array(TIMES, pa.timestamp("us", "UTC")).cast(pa.timestamp("us", "Asia/Tokyo"))},
        {"time": [micros(moment) for moment in TIMES]},
        {
            "wait": [timedelta(days=3), None],
            "tags": [[1], []],
            "blob": [b"\xff", None],
            "nothing": [None, None],
            "far": pa.array([2**62, None], pa.timestamp("us")),
            "extra": pa.array([[("k", 1)], None], pa.map_(pa.string(), pa.int8())),
        },
    ],
)
def test_types_of_column(load, change):
    assert rows(load(PLAIN | change)) == expected()


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint64(), pa.float64(), pa.decimal128(20, 2)])
def test_numbers_as_accounts(load, kind):
    columns = PLAIN | accounts([0, 410000000002, 2**53 - 1], kind)
    assert rows(load(columns)) == expected(("0", "410000000002", "9007199254740991"))


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (pa.array([1, 2.0**53]), "too large to have kept all its digits"),
        (pa.array([1, 2.0**24], pa.float32()), "too large to have kept all its digits"),
        (pa.array([1, 1.5]), "must be a string or an integer"),
        (pa.array([1, float("nan")]), "is missing"),
        (pa.array([1, None]), "is missing"),
        (pa.array(["a", None]).dictionary_encode(), "is missing"),
    ],
)
def test_accounts_that_name_nobody_for_sure(load, column, cause):
    with pytest.raises(InputError, match=f"(row 1, column `from`|line 2): `from` .*{cause}"):
        load(PLAIN | {"from": column})


def test_ids_that_became_floats_because_one_is_missing(load):
    assert [row[0] for row in rows(load(PLAIN | {"id": [7.0, None]}))] == ["", "7"]


@pytest.mark.filterwarnings("ignore:.*some payments are dated in")
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/St_Johns", "Africa/Monrovia"])
def test_naive_times_are_in_the_windows_zone_and_others_keep_their_own(load, zone):
    steps = [timedelta(minutes=97 * step) for step in range(40)]
    starts = (
        datetime(2026, 3, 7),
        datetime(2026, 3, 28),
        datetime(2026, 10, 24),
        datetime(1960, 1, 1),
    )
    times = sorted(start + step for start in starts for step in steps)
    columns = {"from": ["a"] * 160, "to": ["b"] * 160, "amount": range(1, 161), "time": times}
    naive = rows(load(columns, timezone=zone))
    assert [row[4] for row in naive] == [micros(moment, ZoneInfo(zone)) for moment in times]
    aware = columns | {"time": pa.array(times, pa.timestamp("us", "UTC"))}
    assert [row[4] for row in rows(load(aware, timezone=zone))] == list(map(micros, times))


def test_dates(load):
    days = [datetime(2026, 3, 13), datetime(2026, 3, 14)]
    window = load(PLAIN | {"time": [day.date() for day in days]}, timezone="Asia/Tokyo")
    assert rows(window) == expected(times=days, zone=ZoneInfo("Asia/Tokyo"))


@pytest.mark.parametrize("as_day", [datetime.date, lambda t: datetime.combine(t, time())])
@pytest.mark.parametrize(
    "as_clock",
    [
        datetime.time,
        lambda t: str(t.time()),
        lambda t: t - datetime.combine(t, time()),
        lambda t: datetime.combine(date(1900, 1, 1), t.time()),
    ],
)
def test_a_date_column_with_a_time_column(load, as_day, as_clock):
    columns = PLAIN | {"date": list(map(as_day, TIMES)), "time": list(map(as_clock, TIMES))}
    window = load(columns, timezone="Asia/Tokyo")
    assert rows(window) == expected(zone=ZoneInfo("Asia/Tokyo"))
    assert held(pa.table(columns).to_pylist(), timezone="Asia/Tokyo") == rows(window)


def test_paths_through_structs_and_lists(load):
    columns = {
        "debtor": [{"ids": [{"id": "a"}, {"id": "other"}]}, {"ids": [{"id": "mé"}]}, None],
        "parties": [["a", "mé"], ["mé", "x"], ["short"]],
        "sum": [{"amount": 10.5}, {"amount": 12.0}, None],
        "time": [*TIMES, None],
        "take": [True, True, False],
    }
    fields = {"from": "debtor.ids.0.id", "to": "parties.1"}
    assert rows(load(columns, fields=fields, filter={"take": True})) == expected()
    with pytest.raises(InputError, match=r"`debtor\.ids\.0\.id` is missing"):
        load(columns, fields=fields)


@pytest.mark.parametrize("width", [20, 32])
def test_binary_addresses_even_if_some_read_as_text(load, width):
    names = [b"\xa1" * width, b"\x22" * width, b"\x33" * width]
    window = load(PLAIN | accounts(names))
    assert rows(window) == expected(["0x" + name.hex() for name in names])
    assert window.ask(sources=names[:1], sinks=names[2:]).flow == "10.50"


def test_bytes_of_a_fixed_width_are_bare_hex_unless_the_other_side_has_any_width():
    fixed, window = accounts(ADDRESSES, pa.binary(20)), Window()
    window.add(pa.table(PLAIN | fixed))
    assert rows(window) == expected([name.hex() for name in ADDRESSES])
    assert window.ask(sources=ADDRESSES[:1], sinks=ADDRESSES[2:]).flow == "10.50"
    mixed = pa.table(PLAIN | fixed | {"to": ADDRESSES[1:]})
    assert held(mixed) == expected(["0x" + name.hex() for name in ADDRESSES])


def test_uuids():
    names = [UUID(int=2**127 + n) for n in range(3)]
    raw = [name.bytes for name in names]
    typed = pa.table(PLAIN | accounts(raw, pa.uuid()))
    objects = pd.DataFrame(PLAIN | {"from": names[:2], "to": names[1:]})
    assert held(typed) == held(objects) == expected(list(map(str, names)))
    for kind in (pa.binary(16), pa.binary()):
        window = Window()
        window.add(pa.table(PLAIN | accounts(raw, kind)))
        assert rows(window) == expected([name.hex for name in names])
        assert window.ask(sources=names[:1], sinks=names[2:]).flow == "10.50"


@pytest.mark.parametrize(
    ("name", "source", "sink"),
    [
        ("float-ids.parquet", 11, 13),
        ("binary-address.parquet", "0x" + "a1" * 20, "0x" + "c3" * 20),
        ("spark", "a", "x"),
    ],
)
def test_the_parquet_inputs(name, source, sink):
    window = Window()
    window.read(ROOT / f"tests/inputs/{name}")
    assert window.ask(sources=[source], sinks=[sink]).flow == "10.50"


def test_parquet_with_empty_row_groups_and_repeated_names(tmp_path):
    table = pa.table(PLAIN).append_column("note", [[1, 2]]).append_column("note", [[3, 4]])
    with pyarrow.parquet.ParquetWriter(tmp_path / "parts", table.schema) as writer:
        for part in (table[:0], table[:1], table[:0], table[1:]):
            writer.write_table(part)
    window = Window(fields={"amount": 6})
    window.read(tmp_path / "parts")
    assert [row[3] for row in rows(window)] == [300, 400]


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype("category"),
        lambda frame: frame.astype({"from": "string[python]", "amount": "Sparse[float]"}),
        lambda frame: frame.set_index("time"),
        lambda frame: frame.set_index("time", drop=False),
        lambda frame: frame.set_index("time").rename_axis(None).tz_localize("UTC"),
        lambda frame: frame.set_index(["from", "to"]),
        lambda frame: frame.set_axis(range(4), axis=1),
        lambda frame: frame.set_axis([("p", name) for name in PLAIN], axis=1),
        lambda frame: frame.assign(amount=[Decimal("10.5"), 12], time=[TIMES[0], str(TIMES[1])]),
        lambda frame: frame.assign(span=pd.interval_range(0, 2), any=[object(), {1: {2}}], z=1j),
        lambda frame: pd.concat([frame, frame])[2::-1][1:],
    ],
)
def test_what_only_pandas_has(change):
    assert held(change(pd.DataFrame(PLAIN))) == expected()


def test_periods():
    frame = pd.DataFrame(PLAIN | {"time": pd.period_range("2026-03-13", periods=2)})
    days = [datetime(2026, 3, 13), datetime(2026, 3, 14)]
    assert held(frame) == held(pa.table(frame)) == expected(times=days)


def test_nullable_integers_keep_every_digit():
    ids = pd.array([2**63 - 1, None], "Int64")
    for column in (ids, pd.Categorical(ids)):
        assert [row[0] for row in held(pd.DataFrame(PLAIN | {"id": column}))] == [
            "",
            str(2**63 - 1),
        ]


def test_one_account_as_several_types_in_a_column_of_objects():
    frame = pd.DataFrame(PLAIN | {"from": ["1", 2.0], "to": [np.int8(2), "x"]})
    assert held(frame) == expected(("1", "2", "x"))


def test_what_only_polars_has():
    frame = pl.DataFrame(PLAIN | {"to": ["2", "x"]})
    frame = frame.with_columns(
        pl.Series("from", [2**100, 2], pl.Int128),
        pl.col("to").cast(pl.Enum(["x", "2"])),
        pl.Series("any", [object(), None], pl.Object),
    )
    assert held(frame) == expected((str(2**100), "2", "x"))
    with pytest.raises(InputError, match=r"collect\(\)"):
        held(frame.lazy())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("change", "options", "flow", "warned"),
    [
        ({"isError": [0.0, 1.0]}, {}, "0.00", "not_payments"),
        ({"status": ["settled", "pending"]}, {}, "10.50", "maybe_not_payments"),
        ({"time": [20260313, 20260314]}, {}, "10.50", "doubtful_reading"),
        ({"legs": [[3, 4], [5]]}, {"fields": {"amount": "legs.0"}}, "3.00", "doubtful_reading"),
    ],
)
def test_the_checks_of_files_reach_the_alert(load, change, options, flow, warned):
    records = Window(**options)
    records.add(pa.table(PLAIN | change).to_pylist())
    for window in (load(PLAIN | change, **options), records):
        alert = window.ask(sources=["a"], sinks=["x"])
        assert (alert.flow, codes(alert)) == (flow, [warned])


def test_a_statement_with_a_column_for_each_direction(load):
    columns = {"own": ["mé"] * 2, "other": ["a", "x"], "out": [None, 12.0], "in": [10.5, None]}
    fields = {"from": "own", "to": "other", "amount": "out", "credit": "in"}
    assert rows(load(columns | {"time": TIMES}, fields=fields)) == expected()


def test_flattened_change_events(load):
    columns = {name: values * 2 for name, values in PLAIN.items()}
    columns |= {"__op": ["c", "r", "u", "d"], "__deleted": ["false"] * 3 + ["true"]}
    assert rows(load(columns)) == held(pa.table(columns).to_pylist()) == expected()


def test_arrows_batches_and_readers():
    table = pa.table(PLAIN)
    assert held(table.to_batches()[0]) == held(table.to_reader(1)) == expected()


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_empty_frames(make):
    assert Window().add(make({})) == Window().add(make(PLAIN)[:0]) == {"kept": 0}


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_an_error_names_the_column_and_the_row_and_leaves_nothing_behind(make, monkeypatch):
    monkeypatch.setattr(arrow, "ROWS_IN_A_PART", 2)
    columns = {"sender": ["a"] * 5, "receiver": ["x"] * 5, "ts": [1] * 5}
    columns |= {"value": [1.0, 0.001, 1, -1, 1], "currency": ["EUR", "USD", "JPY", "EUR", "EUR"]}
    window = Window()
    with pytest.raises(InputError, match="row 3, column `value`: amount '-1' is negative"):
        window.add(make(columns))
    alert = window.ask(sources=["a"], sinks=["x"])
    assert (len(window), alert.window.left_out, codes(alert)) == (0, {}, [])
    assert window.add(make(columns)[:3]) == {"kept": 2, "zero_amount": 1}
    alert = window.ask(sources=["a"], sinks=["x"])
    assert alert.window.left_out == {"rounded_to_zero": 1}
    assert "mixed_currencies" in codes(alert)


def test_an_error_gives_the_index_too_and_advises_arguments():
    frame = pd.DataFrame(PLAIN | {"time": [TIMES[0], pd.NaT]}, index=["p", "q"])
    with pytest.raises(InputError, match=r"row 1 \(index 'q'\), column `time`"):
        held(frame)
    with pytest.raises(InputError, match=r'fields=\{"to": COLUMN\}'):
        held(frame.rename(columns={"to": "whom"}))


DECIMALS = st.builds(lambda n, p: n / 10**p, st.integers(0, 10**17), st.integers(0, 9))


@settings(max_examples=60)
@given(st.lists(DECIMALS | st.floats(-1e30, 1e30), min_size=1), st.sampled_from("fd"))
def test_floats_get_the_fewest_digits_that_give_them_back(values, kind):
    values = np.array(values, kind)
    texts = read_column(pa.array(values), Use("amount")).texts.strings()
    assert list(map(Decimal, texts)) == [Decimal(str(value)) for value in values]


@settings(max_examples=30)
@given(st.lists(st.integers(-(2**63), 2**63 - 1)))
def test_integers_are_spelt_as_python_spells_them(values):
    texts = read_column(pa.array(values, pa.int64()), Use("name")).texts
    assert texts.strings() == list(map(str, values))


@settings(max_examples=20, deadline=None)
@given(st.lists(st.datetimes(), min_size=1), st.sampled_from(["s", "ms", "us"]))
def test_times_of_any_year(times, unit):
    column = np.array(times, f"M8[{unit}]")
    frame = pd.DataFrame({"from": "a", "to": "b", "amount": 1, "time": column})
    assert [row[4] for row in held(frame)] == sorted(map(micros, column.tolist()))


def outcome(columns, **options):
    window = Window(**options)
    try:
        return window.add(pa.table(columns)), rows(window)
    except InputError as error:
        return str(error)


@settings(max_examples=60, deadline=None)
@given(
    st.lists(st.integers(0, 999) | st.integers(0, 2**63 - 1), min_size=2, max_size=2),
    st.sampled_from([None, 0, 1, 3, 18, 30]),
    st.lists(st.integers(10**8, 10**12) | st.integers(10**8, 2**63 - 1), min_size=2, max_size=2),
    st.sampled_from([{}, {"unit": "0.25"}, {"decimals": 0, "time_unit": "s"}, {"time_unit": "ns"}]),
)
def test_typed_amounts_and_epochs_are_read_as_their_text_is(digits, scale, epochs, options):
    amounts = pa.array(digits)
    if scale is not None:
        amounts = pa.array([Decimal(n).scaleb(-scale) for n in digits], pa.decimal128(38, scale))
    typed = {"amount": amounts, "time": pa.array(epochs)}
    printed = {name: column.cast(pa.string()) for name, column in typed.items()}
    assert outcome(PLAIN | typed, **options) == outcome(PLAIN | printed, **options)


@pytest.mark.parametrize("amounts", [[7, 8], [Decimal("7.00"), Decimal("8.00")]])
def test_sound_amounts_and_times_are_decoded_without_being_printed(amounts):
    form, columns = PaymentFormat(), PLAIN | {"amount": amounts}
    places = {name: place for place, name in enumerate(columns)}
    [chunk] = arrow.arrow_table(pa.table(columns), form).read(form, places)
    chunk.rows.columns["id"] = Texts.blank(2)
    batch = decode_rows(chunk.rows, form).batch
    assert (batch.amounts.tolist(), batch.times.tolist()) == ([700, 800], list(map(micros, TIMES)))
    assert not any("texts" in vars(chunk.rows.typed(name)) for name in ("amount", "time"))
    assert chunk.rows.columns["time"].string(1) == "2026-03-14T09:30:15.000250"


@pytest.mark.parametrize("kind", ["name", "amount"])
@pytest.mark.parametrize("odd", [7, -7.0, 0.5, 1e-7, float("nan"), float("inf"), 2.0**53, 10**30])
def test_many_numbers_among_objects_are_spelt_as_a_few_are(kind, odd):
    def spelt(values):
        texts, faults = object_cells(values, Use(kind))
        return [text and Decimal(text) for text in texts.strings()[:3]], faults

    assert spelt([1.0, odd, 20] + [3] * 300) == spelt([1.0, odd, 20])


def test_a_typed_time_is_counted_under_the_text_that_it_would_have():
    form = PaymentFormat(timezone="Europe/Berlin")
    times = [datetime(2026, 3, 13)] * 2 + [datetime(2026, 10, 25, 2, 30), datetime(2026, 10, 25, 4)]
    table = pa.table({"from": ["a"] * 5, "to": ["b"] * 5, "time": [*times, TIMES[0]]})
    [chunk] = arrow.arrow_table(table, form).read(form, {"from": 0, "to": 1, "time": 2})
    assert written_times(chunk.rows, form, np.arange(5)) == {
        "2026-03-13": 2,
        "2026-03-13T10:00:00+01:00": 1,
        "2026-10-25T02:30:00": 1,  # the clocks change on that day, so it has no one offset
        "2026-10-25T04:00:00": 1,
    }


def test_a_partition_folder_may_be_part_of_an_account(tmp_path):
    (folder := tmp_path / f"bank={'b' * 60}").mkdir()
    names = [f"a{n}" for n in range(500)]
    columns = {"from": names, "to": ["x"] * 500, "amount": [1] * 500, "time": TIMES[:1] * 500}
    pyarrow.parquet.write_table(pa.table(columns), folder / "part.parquet")
    window = Window(fields={"from": ["bank", "from"]})
    window.read(tmp_path)
    assert {row[1] for row in rows(window)} == {f"{'b' * 60}:{name}" for name in names}


ONLY_WHEN_USED = """
import sys
from conan_stream import Window
record = {"from": "a", "to": "m", "amount": 10.5, "time": 1773396000}
Window().add([record] * 500)
Window().read(sys.argv[1])
assert not {"pandas", "polars", "pyarrow"} & sys.modules.keys()
import polars
print(Window().add(polars.DataFrame([record])), "pyarrow" in sys.modules)
"""


def test_pyarrow_is_imported_only_for_a_frame(tmp_path):
    (tmp_path / "p.csv").write_text("from,to,amount,time\na,m,1,1773396000\n")
    command = [sys.executable, "-c", ONLY_WHEN_USED, tmp_path / "p.csv"]
    assert subprocess.check_output(command, text=True) == "{'kept': 1} True\n"
