"""Rows inside something else: an API's page, a folder of parts, a workbook, an array."""

import json
import sys
from datetime import date, datetime, time

import pytest

from conan_stream import InputError
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.sources.files import read_file
from tests.support.tables import KINDS, warned, write_table, write_workbook
from tests.support.windows import rows_of

FIRST = {"from": "a", "to": "m", "amount": 5, "time": 1}
SECOND = {"from": "m", "to": "x", "amount": 4, "time": 2}
BOTH = [("", "a", "m", 500, 10**6), ("", "m", "x", 400, 2 * 10**6)]
HEADER = list(FIRST)


def read(path, form=None, **options):
    return read_file(path, PaymentFormat(**(form or {})), FileFormat(**options))


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "file").write_text(text if isinstance(text, str) else json.dumps(text))
        return tmp_path / "file"

    return saved


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"status": "1", "result": [FIRST, SECOND]}),
        json.dumps({"data": {"tags": [{"name": "x"}], "items": [FIRST, SECOND]}}, indent=2),
        json.dumps({"from": "2026-01-01", "to": "2026-02-01", "rows": [FIRST, SECOND]}, indent=0),
        f'{{"has_more": false, "data": [\n{json.dumps(FIRST)},\n{json.dumps(SECOND)}\n]}}',
        "\n".join(json.dumps({"result": rows}) for rows in ([], [FIRST], [SECOND])),
        "\n".join(json.dumps(row | {"fees": [FIRST]}) for row in (FIRST, SECOND)),
    ],
)
def test_rows_under_a_key(saved, text):
    result = read(saved(text))
    assert (rows_of(result.batches), result.refused, warned(result)) == (BOTH, [], "")


def test_what_a_page_leaves_open_is_said(saved):
    path = saved({"booked": [FIRST, SECOND], "pending": [SECOND], "next_cursor": "abc"})
    with pytest.raises(InputError, match="'booked' or 'pending'; pass --rows-key"):
        read(path)
    result = read(path, rows_key="booked")
    assert (rows_of(result.batches), "there are more" in warned(result)) == (BOTH, True)
    pages = json.dumps({"result": [FIRST]}) + '\n{"result": "rate limit reached"}'
    assert [refusal.row for refusal in read(saved(pages)).refused] == [2]


@pytest.mark.parametrize("kind", ["json", "parquet"])
def test_paths_through_arrays_and_the_items_that_they_pass_over(tmp_path, kind):
    legs = [[{"to": "m", "sum": 5}], [{"to": "x", "sum": 4}, {"to": "y", "sum": 1}], []]
    records = [{"ids": [p], "legs": legs[n], "time": n + 1} for n, p in enumerate("amq")]
    form = {"fields": {"from": "ids.0", "to": "legs.0.to", "amount": "legs.0.sum"}}
    result = read(write_table(tmp_path / "file", kind, records), form)
    assert (rows_of(result.batches), len(result.refused)) == (BOTH, 1)
    assert "`legs.1.sum`" in warned(result)


def test_fields_that_come_late_or_never(saved):
    path = saved([FIRST] * 300 + [SECOND | {"status": "failed", "kind": "wire"}])
    assert "`status` is 'failed'" in warned(read(path))
    assert "field" not in warned(read(path, {"filter": {"kind": "wire"}}))
    assert "no record has the field 'knd'" in warned(read(path, {"filter": {"knd": "wire"}}))


@pytest.mark.parametrize("kind", KINDS)
def test_a_folder_of_parts(tmp_path, kind):
    for name, record in (("status=done/part-0", FIRST), ("status=failed/n=1/part-0", SECOND)):
        write_table(tmp_path / name, kind, [record])
    write_table(tmp_path / "_temporary/part-0", kind, [FIRST])
    for name, text in {"_SUCCESS": "{}", ".part-0.crc": "crc", "a": "", "b": "[]"}.items():
        (tmp_path / name).write_text(text)
    result = read(tmp_path)
    assert (rows_of(result.batches), "--filter status=done" in warned(result)) == (BOTH, True)
    assert rows_of(read(tmp_path, {"filter": {"status": "done"}}).batches) == BOTH[:1]


@pytest.mark.parametrize("kind", ["csv", "json", "parquet"])
def test_a_folders_name_can_be_the_account(tmp_path, kind):
    for record in (FIRST, SECOND):
        rest = {key: value for key, value in record.items() if key != "from"} | {"memo": "rent"}
        write_table(tmp_path / f"from={record['from']}/part", kind, [rest])
    assert rows_of(read(tmp_path).batches) == BOTH


def test_parts_are_judged_together_and_named_in_faults(tmp_path):
    with pytest.raises(InputError, match="no row"):
        read(tmp_path)
    (tmp_path / "0.csv").write_text("from,to,amount,time\na,m,5,01/02/2026\n")
    (tmp_path / "1.csv").write_text("to,from,amount,time\nx,m,4,13/02/2026\nx,m,?,13/02/2026")
    (tmp_path / "2.csv").write_text("from,to,amount,time\n")
    result = read(tmp_path)
    first, second = rows_of(result.batches)
    assert (second[1], second[4] - first[4]) == ("m", 12 * 86_400 * 10**6)
    assert result.first_refusal == "line 3: amount '?' is not a number (in 1.csv)"
    (tmp_path / ".hoodie").mkdir()
    assert "log" in warned(read(tmp_path))
    (tmp_path / "3.csv").write_text("x,m,4,13/02/2026\n")
    with pytest.raises(InputError, match=r"3\.csv: some parts have a header"):
        read(tmp_path)


def test_a_workbooks_cells(tmp_path):
    rows = [
        ["Payments in March"],
        [],
        [None, "From", "To", "Amount", "Date", "Time"],
        [None, 410000000002, "007", 0.1 + 0.2, date(2026, 3, 13), time(9, 30)],
        [None, "007", 13.0, 1.234, datetime(2026, 3, 14), time(0, 0)],
        [None, "007", 13, "$1,000.50", "2026-03-14", "00:01"],
        [None, 4111111111111111111, 13, 1, date(2026, 3, 14), time(1)],
    ]
    result = read(write_workbook(tmp_path / "book", {"March": rows}), {"decimals": 15})
    assert [(*row[1:4], row[4] // 10**6) for row in rows_of(result.batches)] == [
        ("410000000002", "007", 3 * 10**14, 1773394200),
        ("007", "13", 1234 * 10**12, 1773446400),
        ("007", "13", 10005 * 10**14, 1773446460),
    ]
    assert result.first_refusal.startswith("line 7: a spreadsheet has rounded the account")


def test_a_workbooks_sheets(tmp_path):
    one, two = ([HEADER, list(record.values())] for record in (FIRST, SECOND))
    sheets = {"Notes": [["Exported in March"]], "Empty": [], "One": one}
    assert warned(read(write_workbook(tmp_path / "book", sheets))) == ""
    path = write_workbook(tmp_path / "book", sheets | {"Two": two, "Old": two}, hidden=["Old"])
    result = read(path)
    assert rows_of(result.batches) == BOTH
    assert "'One' and 'Two' were all read, and not 'Old'" in warned(result)
    assert rows_of(read(path, sheet="Old").batches) == BOTH[1:]
    with pytest.raises(InputError, match="the sheets are 'Notes'"):
        read(path, sheet="Three")


def test_a_workbook_that_cannot_be_read_says_why(tmp_path, monkeypatch):
    path = write_table(tmp_path / "book", "xlsx", [FIRST])
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read(path)
    monkeypatch.delitem(sys.modules, "conan_stream.intake.sources.xlsx")
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match="`xlsx` extra"):
        read(path)
