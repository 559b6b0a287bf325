"""Directions, tickers, and times in pieces or as numbers, in every kind of file."""

import json
import shlex
from datetime import UTC, datetime

import pandas
import pytest

from conan_daemon.cli.options import ReadingFlags
from conan_daemon.config.tables import Config
from conan_stream import InputError, Window
from conan_stream.intake.decode import decode_rows
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.files import read_file
from conan_stream.intake.sources.messages.message_rows import MessageReader
from tests.support.tables import KINDS, records_of, warned, write_table
from tests.support.windows import rows_of

PARTIES = {"from": ["a", "m"], "to": ["m", "x"]}
PAID = PARTIES | {"amount": [5, 4]}
TIMED = {"time": [1, 2]}
THROUGH = [("a", "m", 500), ("m", "x", 400)]


@pytest.fixture(params=KINDS)
def read(request, tmp_path):
    def read(columns, form=None, **keys):
        path = write_table(tmp_path / "payments", request.param, records_of(columns))
        return read_file(path, form or PaymentFormat(**keys))

    return read


def moved(result):
    return [row[1:4] for row in rows_of(result.batches)]


def times(result):
    moments = (datetime.fromtimestamp(row[4] / 10**6, UTC) for row in rows_of(result.batches))
    return [moment.strftime("%Y-%m-%d %H:%M:%S") for moment in moments]


@pytest.mark.parametrize(
    "amounts",
    [
        [5, -4],
        ["+ $5.00", "- $4.00"],
        ["5.00+", "4.00-"],
        ["5.00 CR", "4.00 DR"],
        ["5.00Cr", "4.00 Dr."],
        ["5 USDT", "(4 USDT)"],
        ["5,00 EUR", "4,00- EUR"],
    ],
)
def test_signed_amounts(read, amounts):
    columns = PARTIES | TIMED | {"amount": amounts}
    [(_, reason, *_)] = read(columns).refused
    assert "--negative" in reason
    absolute, reverse = (read(columns, negative=how) for how in ("absolute", "reverse"))
    assert (moved(absolute), warned(absolute)) == (THROUGH, "")
    assert moved(reverse) == [("a", "m", 500), ("x", "m", 400)]


def test_messages_follow_the_same_rule_for_signs():
    form = PaymentFormat(negative="reverse")
    amounts = [-1.5, " -2", "-3e0", "--4", "-", "-0"]
    messages = [json.dumps({"from": "a", "to": "b", "amount": n, "time": 1}) for n in amounts]
    batch, verdicts, _ = decode_rows(MessageReader(form)(list(map(str.encode, messages))), form)
    assert [row[1:4] for row in rows_of([batch])] == [("b", "a", n) for n in (150, 200, 300)]
    assert (list(verdicts.refused), verdicts.skipped) == ([3, 4], {"zero_amount": 1})


def test_tickers_are_told_apart_and_multiples_are_not_tickers(read):
    result = read(PARTIES | TIMED | {"amount": ["5 stETH", "4 USDC.e"]})
    assert (moved(result), "2 currencies" in warned(result)) == (THROUGH, True)
    keys = {"fields": {"currency": "amount"}, "currency": "USDT", "rates": {"ETH": 2000}}
    result = read(PARTIES | TIMED | {"amount": ["5 USDT", "0.002 ETH"]}, **keys)
    assert (moved(result), warned(result)) == (THROUGH, "")
    for amount in ("4 MILLION", "4M", "4 MIO", "4 bn"):
        assert len(read(PARTIES | TIMED | {"amount": ["5", amount]}).refused) == 1


@pytest.mark.parametrize(
    "amounts",
    [
        {"Value_IN(BNB)": [5.0, 0.0], "Value_OUT(BNB)": [0.0, 4.0]},
        {"Money In": [5.0, None], "Money Out": [None, 4.0]},
        {"Deposit": ["$5.00", "-"], "Withdrawal": ["$0.00", "$4.00"]},
    ],
)
def test_a_column_for_each_direction(read, amounts):
    result = read(PARTIES | TIMED | amounts)
    assert (moved(result), warned(result)) == (THROUGH, "")


@pytest.mark.parametrize(("debit", "cause"), [("3", "both hold"), ("soon", "neither")])
def test_a_row_whose_direction_is_unclear_is_refused(read, debit, cause):
    [(_, reason, *_)] = read(PARTIES | TIMED | {"Debit": ["5", debit], "Credit": ["", "4"]}).refused
    assert cause in reason


@pytest.mark.parametrize(
    "amounts",
    [
        {"Debit Amount": [None, 4.0], "Credit Amount": [5.0, None]},
        {"Paid out": ["", "-4,00"], "Paid in": ["5,00", ""]},
        {"Amount": [5, -4]},
        {"Amount": [5, 4], "CdtDbtInd": ["CRDT", "DBIT"]},
    ],
)
def test_the_flags_that_a_statements_error_suggests_read_it(read, amounts):
    columns = {"Account No": ["m", "m"], "Counterparty": ["a", "x"]} | TIMED | amounts
    with pytest.raises(InputError, match="statement") as error:
        read(columns)
    words = shlex.split(str(error.value).partition(" pass ")[2])
    flags = ReadingFlags(field=[word for word in words if "=" in word])
    flags.negative = words[-1] if "--negative" in words else None
    result = read(columns, flags.applied_to(Config()).payments)
    assert (moved(result), warned(result)) == (THROUGH, "")


def test_a_statement_is_not_read_one_way_in_silence(read):
    columns = {
        "Account": ["m", "m"],
        "Payee": ["a", "x"],
        "Debit": [0, 4],
        "Credit": [5, 0],
    } | TIMED
    with pytest.raises(InputError, match="credit=Credit"):
        read(columns, fields={"from": "Account"})
    columns["Text"] = columns.pop("Payee")
    with pytest.raises(InputError, match="credit=Credit"):
        read(columns, fields={"from": "Account", "to": "Text"})
    columns["Payee"] = columns.pop("Text")
    for amount in ("Debit", ["Debit", "Credit"]):
        assert "credit=Credit" in warned(
            read(columns, fields={"from": "Account", "amount": amount})
        )


DAYS = ["2026-03-13", "2026-03-14"]


@pytest.mark.parametrize(
    "columns",
    [
        {"time": [20260313090000, 20260314001500]},
        {"time": [202603130900.0, 202603140015.0]},
        {"Posting Date": DAYS, "Time": ["0900", "0015"]},
        {"Value Date": ["13.03.2026", "14.03.2026"], "Time": ["09:00", "00:15"]},
        {"date": [20260313, 20260314], "time": [900, 15]},
        {"TRX_DT": [20260313, 20260314], "TRX_TM": [90000, 1500]},
        {"Date": [46094, 46095], "Time": [0.375, 0.010416666666667]},
        {"Date": [day + " 00:00:00" for day in DAYS], "Posting Time": ["9.00", "0.15"]},
        {"Year": [2026, 2026], "Month": [3, 3], "Day": [13, 14], "Time": ["0900", "0015"]},
        {"Fecha valor": DAYS, "Time": ["9:00 AM", "12:15 AM"]},
        {"block_date": DAYS, "block_time": ["2026-03-13 09:00 UTC", "2026-03-14 00:15 UTC"]},
        {"time": ["03/13/2026 02:00:00 PDT", "03/13/2026 7:15 PM EST"]},
        {"time": ["2026-03-13 10:00 Europe/Paris", "2026-03-14 05:45:00 GMT+5:30"]},
        {"Date": DAYS, "Time": ["01:00:00", "01:15:00"], "TimeZone": ["PST", "CET"]},
    ],
)
def test_times_in_pieces_as_numbers_or_with_a_named_zone(read, columns):
    assert times(read(PAID | columns)) == ["2026-03-13 09:00:00", "2026-03-14 00:15:00"]


def test_a_row_of_totals_does_not_hide_the_date(read):
    columns = {"from": ["a", "m", ""], "to": ["m", "x", ""], "amount": [5, 4, 9]}
    result = read(columns | {"Posting Date": [*DAYS, "Total"], "Time": ["0900", "0015", ""]})
    assert times(result) == ["2026-03-13 09:00:00", "2026-03-14 00:15:00"]


def test_an_ambiguous_zone_is_an_error_that_the_timezone_settles(read):
    columns = PAID | {"time": ["2026-03-13 14:30 IST", "2026-03-13 15:30 IST"]}
    with pytest.raises(InputError, match="'IST' is ambiguous; pass --timezone"):
        read(columns)
    assert times(read(columns, timezone="Asia/Kolkata"))[0] == "2026-03-13 09:00:00"


def test_two_dates_for_one_clock_are_an_error_that_names_them(read):
    with pytest.raises(InputError, match="'Posting Date' or 'Value Date' or 'Time'"):
        read(PAID | {"Posting Date": DAYS, "Value Date": DAYS, "Time": ["0900", "1000"]})


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"time": [20260313, 20260314]}, "read as dates"),
        ({"time": [46094, 46095]}, "spreadsheet dates"),
        ({"time": [260313, 260314]}, "1970"),
        ({"time": ["0900", "1000"]}, "time of day"),
        ({"time": [0, 1773396000]}, "1970"),
        ({"time": [9, 10], "Posting Date": DAYS}, "time=Posting Date+time"),
    ],
)
def test_a_doubt_about_times_is_a_warning_that_the_unit_settles(read, columns, cause):
    assert cause in warned(read(PAID | columns))
    assert warned(read(PAID | columns, time_unit="s")) == ""


def test_whole_floats_are_ids(read):
    columns = {"from": [11.0, 410000000002.0], "to": [410000000002, 13], "amount": [5, 4]}
    assert moved(read(columns | TIMED)) == [
        ("11", "410000000002", 500),
        ("410000000002", "13", 400),
    ]


@pytest.mark.parametrize("as_table", [list, pandas.DataFrame])
def test_the_api_judges_rows_as_files_are_judged(as_table):
    window = Window(negative="absolute")
    columns = PARTIES | {"amount": [5, -4], "time": [20260313, 20260314]}
    window.add(as_table(records_of(columns | {"status": ["done", "pending"]})))
    alert = window.ask(sources=["a"], sinks=["x"], start="2026-03-13")
    assert (alert.flow, [notice.code for notice in alert.warnings]) == (
        "4.00",
        ["maybe_not_payments", "doubtful_reading"],
    )
