"""Rows that moved no money, and rows of different assets, in every kind of file."""

import json
import shlex

import pytest

from conan_daemon.cli.options import ReadingFlags
from conan_daemon.config.tables import Config
from conan_stream import Window
from conan_stream.intake.finding_counts import FindingCounts
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.files import read_file
from conan_stream.intake.sources.messages.message_rows import MessageReader
from conan_stream.intake.sources.messages.sampling import TopicLayout
from tests.support.tables import KINDS, warnings_of, write_table
from tests.support.windows import rows_of


@pytest.fixture(params=KINDS)
def read(request, tmp_path):
    """Payments of 1, 2, 3 and so on, with these further columns."""

    def read(columns, form=None):
        rows = enumerate(zip(*columns.values(), strict=True), 1)
        records = [
            {"from": "a", "to": "x", "value": n, "time": n, **dict(zip(columns, row, strict=True))}
            for n, row in rows
        ]
        path = write_table(tmp_path / "payments", request.param, records)
        result = read_file(path, form or PaymentFormat())
        return [row[3] // 100 for row in rows_of(result.batches)], result

    return read


def codes(result):
    return [notice.code for notice in warnings_of(result)]


HASH = {"Txhash": ["0x1", "0x2"]}


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        (HASH | {"Status": ["", "Error(0)"], "ErrCode": ["", "Out of gas"]}, "failed"),
        (HASH | {"Status": ["0", "1"], "ErrCode": ["", "Reverted"]}, "failed"),
        (HASH | {"Status": ["Success", "Fail"]}, "failed"),
        (HASH | {"Result": ["SUCCESS", "OUT_OF_ENERGY"], "Status": ["CONFIRMED"] * 2}, "failed"),
        ({"isError": ["0", "1"], "txreceipt_status": ["", "0"]}, "failed"),
        ({"receipt_status": [None, 0]}, "failed"),
        ({"receipt_status": [1.0, 0.0]}, "failed"),
        ({"call_type": ["call"] * 2, "status": [1, 0]}, "failed"),
        ({"trace_type": ["call"] * 2, "error": [None, "Reverted"]}, "failed"),
        ({"block_number": [7, 8], "success": [True, False]}, "failed"),
        ({"contractRet": ["SUCCESS", "REVERT"]}, "failed"),
        ({"call_type": ["call", "delegatecall"], "status": [1, 1]}, "delegated"),
        ({"type": ["CALL", "DELEGATECALL"]}, "delegated"),
    ],
)
def test_a_known_layout_has_them_skipped_and_counted(read, columns, reason):
    amounts, result = read(columns)
    assert (amounts, result.skipped, result.left_out) == ([1], {reason: 1}, [])
    [warning] = warnings_of(result)
    assert (warning.code, f"1 {reason}" in warning.message) == ("not_payments", True)


@pytest.mark.parametrize(
    "columns",
    [
        {"status": ["completed", "failed"]},
        {"State": ["COMPLETED", "PENDING"]},
        {"Payment Status": ["Paid out", "Declined"]},
        {"status": ["A", "R"]},
        {"status": [1, 0]},
        {"TxSts": ["ACSC", "RJCT"]},
        {"Errors?": ["", "Insufficient Balance"]},
        {"success": [True, False]},
        {"is_cancelled": [0, 1]},
        {"Ergebnis": ["OK", "declined"]},
    ],
)
def test_otherwise_the_warning_names_a_filter_that_works(read, columns):
    amounts, result = read(columns)
    assert (amounts, codes(result)) == ([1, 2], ["maybe_not_payments"])
    words = shlex.split(warnings_of(result)[0].message.partition(" pass ")[2])
    amounts, result = read(columns, ReadingFlags(filter=words[1::2]).applied_to(Config()).payments)
    assert (amounts, codes(result)) == ([1], [])


@pytest.mark.parametrize(
    "columns",
    [
        {"status": ["settled", "Booked"]},
        {"state": ["CA", "NY"]},
        {"memo": ["refund", "rent"]},
        {"error": [None, ""], "currency": ["EUR", "eur"]},
        {"call_type": ["call", None], "status": [1, 1], "contractAddress": ["", ""]},
    ],
)
def test_harmless_columns_raise_no_doubt(read, columns):
    amounts, result = read(columns)
    assert (amounts, codes(result)) == ([1, 2], [])


def test_a_filter_settles_its_own_column_only(read):
    traces = {"call_type": ["call", "delegatecall", "call"], "status": [1, 1, 0]}
    traces["error"] = ["", "", "Reverted"]
    assert read(traces, PaymentFormat(filter={"status": 1}))[0] == [1]
    assert read(traces, PaymentFormat(filter={"status": 0}))[0] == [3]
    assert read(traces, PaymentFormat(filter={"call_type": "delegatecall"}))[0] == [2]


@pytest.mark.parametrize(
    "columns",
    [
        {"contractAddress": ["0xaaa1", "0xbbb2"]},
        {"token_address": ["0xaaa1", None]},
        {"token_id": ["0.0.1", "0.0.2"]},
        {"mint": ["EPjF", "Es9v"]},
        {"asset_code": ["XLM", "yXLM"]},
    ],
)
def test_several_assets_are_warned_of(read, columns):
    assert codes(read(columns)[1]) == ["mixed_currencies"]


def test_two_contracts_under_the_one_currency_are_warned_of(read):
    form = PaymentFormat(fields={"currency": "tokenSymbol"}, currency="USDT")
    columns = {"tokenSymbol": ["USDT", "USDT"], "contractAddress": ["0xaaa1", "0xbbb2"]}
    assert codes(read(columns, form)[1]) == ["mixed_currencies"]


def test_messages_can_be_screened_with_no_file_and_nothing_in_them_is_refused_for_it():
    payment = {"from": "a", "to": "x", "amount": 1, "time": 1}
    extras = [{"isError": 0, "meta": {"state": "ok"}}, {"isError": 1}, {"meta": 5}, {"error": [7]}]
    records, form = [payment | extra for extra in extras], PaymentFormat()
    layout, counts = TopicLayout(form), FindingCounts(form)
    layout.learn_from(records[:1])
    rules = layout.rules
    rows = MessageReader(form, also=rules.fields)([json.dumps(r).encode() for r in records])
    counts.add(taken := rules.take(rules.sift(rows), form))
    assert (taken.decoded.batch.size, rows.verdicts.skipped) == (3, {"failed": 1})
    assert [finding.columns for finding in counts.findings()] == [(), ["error"]]


def test_response_codes_and_coarse_rounding_are_in_the_alert():
    window, row = Window(), {"from": "a", "to": "x", "time": 1, "response_code": "00"}
    window.add(
        [row | {"amount": "7.005", "id": n} for n in range(100)] + [row | {"amount": "0.014"}]
    )
    assert window.ask(sources=["a"], sinks=["x"]).warnings == []
    window.add([row | {"amount": "0.014", "response_code": "51", "time": 2}])
    status, rounding = window.ask(sources=["a"], sinks=["x"]).warnings
    assert (status.code, '{"response_code": "00"}' in status.message) == (
        "maybe_not_payments",
        True,
    )
    assert (rounding.code, rounding.message[:8]) == ("amounts_rounded", "2 of 102")
