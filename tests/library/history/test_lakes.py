"""Files as they really lie. A history of them, a window and a prepared folder all read alike."""

from datetime import date, datetime
from decimal import Decimal

import pyarrow
import pytest

from conan_stream import History, InputError, Window
from tests.support.histories import ZONE, at, finding, payment, prepare, table_of, write
from tests.support.stack import codes

SIDES = {"sources": ["orla"], "sinks": ["vance"]}
MORNING = {"start": "2026-03-01T08:00:00Z"}


def march(day, hour, zone=""):
    return datetime.fromisoformat(f"2026-03-{day:02}T{hour:02}:00:01{zone}")


def rows(*values, names=("from", "to", "amount", "time")):
    return pyarrow.Table.from_pylist([dict(zip(names, row, strict=True)) for row in values])


FIRST, SECOND = ("orla", "m", 9000, march(1, 9)), ("m", "vance", 8800, march(2, 10))
DATED = [(*FIRST[:3], date(2026, 3, 1)), (*SECOND[:3], date(2026, 3, 1))]
# The files, the options, the query, and the right flow or status.
LAKES = {
    "renamed": (
        {
            "a": rows(FIRST, ("p", "vance", 5, march(1, 9))),
            "b": rows(SECOND, names=("debtor_iban", "creditor_iban", "amount", "time")),
        },
        {},
        SIDES,
        "8800.00",
    ),
    "mixed types": (
        {
            "a": rows(("1001", "2002", *FIRST[2:]), ("77", "3003", 5, march(1, 9))),
            "b": rows((2002.0, 3003.0, *SECOND[2:])),
        },
        {},
        {"sources": ["1001"], "sinks": ["3003"]},
        "8800.00",
    ),
    "mixed zones": (
        {"a": rows((*FIRST[:3], march(1, 9, "Z"))), "b": rows((*SECOND[:3], march(1, 5)))},
        {"timezone": ZONE},
        SIDES,
        "8800.00",
    ),
    "a folder has the name of a column": (
        {
            "date=2026-03-01/a": rows(
                (*FIRST[:3], march(1, 15)),
                (*SECOND[:3], march(1, 10)),
                names=("from", "to", "amount", "date"),
            )
        },
        {},
        SIDES,
        "no_flow",
    ),
    "all before the start": ({"a": rows(*DATED)}, {}, SIDES | MORNING, "inconclusive"),
    "all days before the start": (
        {"a": rows(*DATED)},
        {},
        SIDES | {"start": "2026-03-02T08:00:00Z"},
        "no_flow",
    ),
    "the start cuts a date": (
        {"a": rows(DATED[0], (*SECOND[:3], date(2026, 3, 2)), ("orla", "k", 5, date(2026, 3, 3)))},
        {},
        SIDES | MORNING,
        "inconclusive",
    ),
    "int96": (
        {"int96": rows(FIRST, (*SECOND[:3], march(1, 10)))},
        {"timezone": ZONE},
        SIDES | MORNING | {"end": "2026-03-01T12:00:00Z"},
        "8800.00",
    ),
    "int96 in a list of structs, beside local times": (
        {
            "int96": rows((*FIRST[:3], [{"utc": march(1, 9)}])),
            "local": rows((*SECOND[:3], [{"utc": march(1, 5)}])),
        },
        {"timezone": ZONE, "fields": {"time": "time.0.utc"}},
        SIDES,
        "8800.00",
    ),
    "a float32 beside a decimal": (
        {
            "a": rows(FIRST).set_column(2, "amount", pyarrow.array([9e6], pyarrow.float32())),
            "b": rows((*SECOND[:2], Decimal("1234567.89"), SECOND[3])),
        },
        {},
        SIDES,
        "1234567.89",
    ),
    "an account that is NaN": (
        {
            "a": rows(
                (1.0, 2.0, *FIRST[2:]), (2.0, 3.0, *SECOND[2:]), (2.0, float("nan"), *FIRST[2:])
            )
        },
        {},
        {"sources": ["1"], "sinks": ["3"]},
        "8800.00",
    ),
    "folders that stand for the time and the filter": (
        {
            f"state={state}/date=2026-03-0{day}/a": rows(row[:3], names=("from", "to", "amount"))
            for state, day, row in [
                ("a", 2, FIRST),
                ("ok", 1, FIRST),
                ("ok", 2, SECOND),
                ("void", 3, SECOND),
            ]
        },
        {"filter": {"state": "ok"}},
        SIDES | {"start": "2026-03-01"},
        "8800.00",
    ),
    "a column that DuckDB has a meaning for": (
        {
            f"state={state}/a": rows(
                (*row, 0), names=("from", "to", "amount", "time", "file_index")
            )
            for state, row in [("new", FIRST), ("ok", SECOND), ("void", SECOND)]
        },
        {"filter": {"state": ["new", "ok"]}},
        SIDES,
        "8800.00",
    ),
}


def lake(folder, files):
    for name, table in files.items():
        write(folder / f"{name}.parquet", table, int96=name == "int96")
    return folder


def window_of(path, **options):
    window = Window(**options)
    window.read(path)
    return window


@pytest.mark.filterwarnings("ignore:.*refused")
@pytest.mark.parametrize("name", LAKES)
def test_the_right_answer_by_every_way(tmp_path, name):
    files, options, query, right = LAKES[name]
    folder = lake(tmp_path / "lake", files)
    prepare(folder, tmp_path / "prepared", **options)
    askers = (
        window_of(folder, **options),
        History(folder, **options),
        History(tmp_path / "prepared"),
    )
    alerts = [asker.ask(**query, max_counterparties=100) for asker in askers]
    assert [one.flow if one.status == "found" else one.status for one in alerts] == [right] * 3
    assert codes(alerts[1]) == codes(alerts[0])


@pytest.mark.parametrize("newer", ["new", "status=ok/new"])
def test_files_that_lack_the_filters_column_are_named(tmp_path, newer):
    table = rows(SECOND) if "=" in newer else rows(SECOND).append_column("status", [["ok"]])
    lake(tmp_path, {"old-1": rows(FIRST), "old-2": rows(FIRST), newer: table})
    with pytest.raises(InputError, match=r"old-1\.parquet and 1 file like it: no column.*'status'"):
        History(tmp_path, filter={"status": "ok"}).ask(**SIDES)


def test_a_glob_leaves_out_what_a_folder_does(tmp_path):
    lake(tmp_path, {"day=1/a": rows(FIRST, SECOND), "_temporary/0/a": rows(FIRST, SECOND)})
    for asker in (History, window_of):
        assert asker(tmp_path / "**/*.parquet").ask(**SIDES).flow == "8800.00"
        assert asker(tmp_path / "day=1/*", filter={"day": "1"}).ask(**SIDES).flow == "8800.00"


def test_a_folder_above_what_is_given_is_no_column_to_guess(tmp_path):
    folder = lake(tmp_path / "id=7", {"a": rows(FIRST, SECOND, SECOND)})
    assert Window().read(folder / "a.parquet") == {"kept": 3}
    assert History(folder).ask(**SIDES).flow == "9000.00"


def test_a_hub_is_counted_over_all_schemas(tmp_path):
    crowd = table_of(
        [payment(f"c{n}", "m", 5, 1.1) for n in range(8)] + [payment("a", "m", 9, 2.1)]
    )
    lake(tmp_path, {"a": crowd[:4], "b": crowd[4:].rename_columns({"from": "debtor"})})
    query = {"sources": ["a"], "max_counterparties": 6}
    alert = History(tmp_path).ask(**query)
    assert ([stop.account for stop in alert.stopped_at], alert.stats.rows_fetched) == (["m"], 1)
    assert finding(alert) == finding(window_of(tmp_path).ask(**query))


def test_by_payee_is_paired_by_schema_or_refused(tmp_path):
    files, options, _, right = LAKES["mixed zones"]
    first = lake(tmp_path / "first", files)
    same = lake(tmp_path / "same", {"y": files["b"], "z": files["a"]})
    assert History(first, by_payee=same, **options).ask(**SIDES).flow == right
    with pytest.raises(InputError, match=r"`by_payee` must have.*b\.parquet"):
        History(first, by_payee=same / "z.parquet", **options).ask(**SIDES)


def test_a_decimal_that_would_become_a_float_is_refused(tmp_path):
    wide = pyarrow.array([Decimal("9007199254740993.01")], pyarrow.decimal256(76, 38))
    table = rows(("orla", "vance", 1, at(1.1))).set_column(2, "amount", wide)
    with pytest.raises(InputError, match=r"a\.parquet: 'amount' has too many digits"):
        History(lake(tmp_path, {"a": table})).ask(**SIDES)


@pytest.mark.parametrize("url", ["s3://bucket/lake", "abfss://me:hunter2@lake/a", "gs://a/*"])
def test_a_url_of_files_says_what_to_do(url):
    with pytest.raises(InputError, match="cannot be read; copy the files") as raised:
        History(url)
    assert "hunter2" not in str(raised.value)
    with pytest.raises(InputError, match="cannot be read; copy the files"):
        Window().read(url)
